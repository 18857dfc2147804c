# Manufactured: a circle of the radius R, with the melting point of Gibbs and Thomson.
title: A disc whose melting point falls with its curvature
domain: {x: [-1.5, 1.5], y: [-1.5, 1.5], t: [0, 1]}
formulas:
  R: 1 / 2 + 2 * t / 5
  beyond: x^2 + y^2 - R^2
  share: 1 - 1 / (5 * R)
  solid: beyond - 0.05 / R
  liquid: share * beyond - 0.05 / R
phases:
  - state: solid
    conductivity: 1
    diffusivity: 1
    initial: solid
    source: 0.02 / R^2 - 4 * R / 5 - 4
  - state: liquid
    conductivity: 1
    diffusivity: 1
    initial: liquid
    source: (0.02 + 0.08 * beyond) / R^2 - share * (4 * R / 5 + 4)
front:
  temperature: -0.05 * curvature
  latent_heat: 1
  initial: {level_set: x^2 + y^2 - 1 / 4}
boundaries:
  x_min: {temperature: liquid}
  x_max: {temperature: liquid}
  y_min: {temperature: liquid}
  y_max: {temperature: liquid}
exact:
  temperature: [solid, liquid]
  front: {level_set: beyond}
