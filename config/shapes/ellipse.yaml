# Ham's similarity solution (1958), whose half-axes are a sqrt(t) and b sqrt(t).
# The temperature is an integral over the minor half-axes w of confocal ellipses, by Gauss's rule.
title: An ellipse grows into a supercooled melt
domain: {x: [-4, 4], y: [-4, 4], t: [1, 2]}
constants: {a: 2, b: 1, gap: a^2 - b^2}
formulas:
  half: ((x^2 + y^2) / t - gap) / 2
  reach: sqrt(half + sqrt(half^2 + gap * y^2 / t)) - b
  w0: b + 0.00685809565159379 * reach
  w1: b + 0.0357825581682132 * reach
  w2: b + 0.0863993424651175 * reach
  w3: b + 0.156353547594157 * reach
  w4: b + 0.242375681820923 * reach
  w5: b + 0.340443815536055 * reach
  w6: b + 0.445972525646328 * reach
  w7: b + 0.554027474353672 * reach
  w8: b + 0.659556184463945 * reach
  w9: b + 0.757624318179077 * reach
  w10: b + 0.843646452405843 * reach
  w11: b + 0.913600657534883 * reach
  w12: b + 0.964217441831787 * reach
  w13: b + 0.993141904348406 * reach
  melt: >-
    -a * b / 2 * exp(b^2 / 4) * reach * (
    0.0175597301658759 * exp(-w0^2 / 4) / sqrt(w0^2 + gap) +
    0.04007904357988 * exp(-w1^2 / 4) / sqrt(w1^2 + gap) +
    0.0607592853439517 * exp(-w2^2 / 4) / sqrt(w2^2 + gap) +
    0.0786015835790968 * exp(-w3^2 / 4) / sqrt(w3^2 + gap) +
    0.0927691987389689 * exp(-w4^2 / 4) / sqrt(w4^2 + gap) +
    0.102599231860648 * exp(-w5^2 / 4) / sqrt(w5^2 + gap) +
    0.107631926731579 * exp(-w6^2 / 4) / sqrt(w6^2 + gap) +
    0.107631926731579 * exp(-w7^2 / 4) / sqrt(w7^2 + gap) +
    0.102599231860648 * exp(-w8^2 / 4) / sqrt(w8^2 + gap) +
    0.0927691987389689 * exp(-w9^2 / 4) / sqrt(w9^2 + gap) +
    0.0786015835790968 * exp(-w10^2 / 4) / sqrt(w10^2 + gap) +
    0.0607592853439517 * exp(-w11^2 / 4) / sqrt(w11^2 + gap) +
    0.04007904357988 * exp(-w12^2 / 4) / sqrt(w12^2 + gap) +
    0.0175597301658759 * exp(-w13^2 / 4) / sqrt(w13^2 + gap))
phases:
  - {state: solid, passive: true}
  - {state: liquid, conductivity: 1, diffusivity: 1, initial: melt}
front:
  temperature: 0
  latent_heat: 1
  initial: {level_set: (x / a)^2 + (y / b)^2 - 1}
boundaries:
  x_min: {temperature: melt}
  x_max: {temperature: melt}
  y_min: {temperature: melt}
  y_max: {temperature: melt}
exact:
  temperature: [melt]
  front: {level_set: (x / a)^2 + (y / b)^2 - t}
