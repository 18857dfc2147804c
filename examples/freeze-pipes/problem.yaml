# Three freeze pipes stand in wet ground at 0 °C. Each has a collar of frozen ground at the start.
title: Three freeze pipes close a shaft
units: {length: m, time: s, temperature: °C}
domain: {x: [-1.5, 1.5], y: [-1.5, 1.5], t: [0, 8 * 86400]}
constants:
  power: 200 # W for each metre of pipe
  spread: 0.15 # m: a pipe draws its heat from about this radius
  collar: 0.2
formulas: # the squared distance from each pipe
  a: x^2 + (y - 0.55)^2
  b: (x - 0.476)^2 + (y + 0.275)^2
  c: (x + 0.476)^2 + (y + 0.275)^2
  pipes: exp(-a / spread^2) + exp(-b / spread^2) + exp(-c / spread^2)
phases:
  - state: solid
    conductivity: 2.2
    heat_capacity: 1.9e6
    initial: 0
    source: -power * tanh(t / 86400) * pipes / (pi * spread^2) # the plant takes a day to start
  - {state: liquid, passive: true}
front:
  temperature: 0
  latent_heat: 1.2e8
  initial:
    level_set: 0.2 - exp(-a / collar^2) - exp(-b / collar^2) - exp(-c / collar^2)
