# Frank's similarity solution (1950), whose radius is S sqrt(t).
title: A disc grows into a supercooled melt
domain: {x: [-4, 4], y: [-4, 4], t: [1, 2]}
constants: {S: 1.5, cooling: S^2 / 4 * exp(S^2 / 4) * exp1(S^2 / 4)}
formulas:
  melt: -cooling * (1 - exp1((x^2 + y^2) / (4 * t)) / exp1(S^2 / 4))
phases:
  - {state: solid, passive: true}
  - {state: liquid, conductivity: 1, diffusivity: 1, initial: melt}
front:
  temperature: 0
  latent_heat: 1
  initial: {level_set: x^2 + y^2 - S^2}
boundaries:
  x_min: {temperature: melt}
  x_max: {temperature: melt}
  y_min: {temperature: melt}
  y_max: {temperature: melt}
exact:
  temperature: [melt]
  front: {level_set: x^2 + y^2 - S^2 * t}
