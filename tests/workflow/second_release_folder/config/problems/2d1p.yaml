# Wang and Perdikaris (arXiv:2006.05311), the two-dimensional one-phase problem.
title: One phase in two dimensions
domain: {x: [0, 2.25], y: [0, 1], t: [0, 1]}
open_ends: [x_max] # the true front ends exactly there, which no solver may be told
phases:
  - state: liquid
    conductivity: 1
    diffusivity: 1
    initial: exp(-x + y / 2 + 1 / 2) - 1
front: {temperature: 0, latent_heat: 1, initial: y / 2 + 1 / 2}
boundaries:
  x_min: {temperature: exp(5 * t / 4 + y / 2 + 1 / 2) - 1}
  y_min: {temperature: exp(5 * t / 4 - x + 1 / 2) - 1}
  y_max: {temperature: exp(5 * t / 4 - x + 1) - 1}
exact:
  temperature:
    - exp(5 * t / 4 - x + y / 2 + 1 / 2) - 1
  front: y / 2 + 5 * t / 4 + 1 / 2
