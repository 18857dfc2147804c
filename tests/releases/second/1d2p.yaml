# Wang and Perdikaris (arXiv:2006.05311), the one-dimensional two-phase problem.
# k1 and k2 are the diffusivities alone: where they are unknown, the 2 and 1 of the front's condition stay known.
title: Two phases in one dimension
domain: {x: [0, 2], t: [0, 1]}
constants: {k1: 2, k2: 1}
phases:
  - state: liquid
    conductivity: 2
    diffusivity: k1
    initial: 2 * (exp((1 / 2 - x) / 2) - 1)
  - state: solid
    conductivity: 1
    diffusivity: k2
    initial: exp(1 / 2 - x) - 1
front: {temperature: 0, latent_heat: 1, initial: 0.5}
boundaries:
  x_min: {temperature: 2 * (exp((t + 1 / 2) / 2) - 1)}
  x_max: {temperature: exp(t - 3 / 2) - 1}
exact:
  temperature:
    - 2 * (exp((t + 1 / 2 - x) / 2) - 1)
    - exp(t + 1 / 2 - x) - 1
  front: t + 1 / 2
