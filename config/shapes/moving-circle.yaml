# Manufactured after Nochetto, Paolini and Verdi (1991): a unit circle whose centre moves along y.
title: A circle that melts on one side and freezes on the other
domain: {x: [-2, 2], y: [-1, 3], t: [0, 1.25]}
formulas:
  speed: 5 / 4 * cos(5 * t / 4)
  acceleration: -25 / 16 * sin(5 * t / 4)
  above: y - 1 / 2 - sin(5 * t / 4)
  r: sqrt(x^2 + above^2)
  solid: 3 / 4 * (x^2 + above^2 - 1)
  liquid: (3 / 2 - speed * above / r) * (r - 1)
  warming: >-
    speed^2 * (1 - x^2 / r^3) - 3 / 2 * speed * above / r - acceleration * above * (1 - 1 / r)
phases:
  - state: solid
    conductivity: 1
    diffusivity: 1
    initial: solid
    source: -3 / 2 * speed * above - 3
  - state: liquid
    conductivity: 1
    diffusivity: 1
    initial: liquid
    source: warming - 3 / (2 * r) + speed * above / r^3
front:
  temperature: 0
  latent_heat: 1
  initial: {level_set: x^2 + (y - 1 / 2)^2 - 1}
boundaries:
  x_min: {temperature: liquid}
  x_max: {temperature: liquid}
  y_min: {temperature: liquid}
  y_max: {temperature: liquid}
exact:
  temperature: [solid, liquid]
  front: {level_set: x^2 + above^2 - 1}
