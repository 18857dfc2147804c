# Frank's similarity solution (1950) in three dimensions, whose radius is S sqrt(t).
title: A ball grows into a supercooled melt
domain: {x: [-3.5, 3.5], y: [-3.5, 3.5], z: [-3.5, 3.5], t: [1, 1.5]}
constants:
  S: 2
  at_front: exp(-S^2 / 4) / S - sqrt(pi) / 2 * erfc(S / 2)
formulas:
  s: sqrt((x^2 + y^2 + z^2) / t)
  melt: S^3 / 2 * exp(S^2 / 4) * (exp(-s^2 / 4) / s - sqrt(pi) / 2 * erfc(s / 2) - at_front)
phases:
  - {state: solid, passive: true}
  - {state: liquid, conductivity: 1, diffusivity: 1, initial: melt}
front:
  temperature: 0
  latent_heat: 1
  initial: {level_set: x^2 + y^2 + z^2 - S^2}
boundaries:
  x_min: {temperature: melt}
  x_max: {temperature: melt}
  y_min: {temperature: melt}
  y_max: {temperature: melt}
  z_min: {temperature: melt}
  z_max: {temperature: melt}
exact:
  temperature: [melt]
  front: {level_set: x^2 + y^2 + z^2 - S^2 * t}
