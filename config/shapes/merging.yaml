title: Two frozen collars meet
domain: {x: [-1.4, 1.4], y: [-1.4, 1.4], t: [0, 0.6]}
formulas:
  left: (x + 0.5)^2 + y^2
  right: (x - 0.5)^2 + y^2
phases:
  - state: solid
    conductivity: 1
    diffusivity: 1
    initial: 0
    source: -60 * t * (exp(-25 * left) + exp(-25 * right))
  - {state: liquid, passive: true}
front:
  temperature: 0
  latent_heat: 1
  initial: {level_set: 0.2 - exp(-18 * left) - exp(-18 * right)}
