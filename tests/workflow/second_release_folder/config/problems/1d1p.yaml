# Wang and Perdikaris (arXiv:2006.05311), the one-dimensional one-phase problem.
title: One phase in one dimension
domain: {x: [0, 1], t: [0, 1]}
open_ends: [x_max] # the true front ends exactly there, which no solver may be told
phases:
  - conductivity: 1
    diffusivity: 1
    initial: -x^2 / 2 + 2 * x - 1 / 2
front:
  temperature: 0
  gradient: sqrt(3 - 2 * t)
  initial: 2 - sqrt(3)
boundaries:
  x_min: {gradient: 2}
exact:
  temperature:
    - -x^2 / 2 + 2 * x - 1 / 2 - t
  front: 2 - sqrt(3 - 2 * t)
