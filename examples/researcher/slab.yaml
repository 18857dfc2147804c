title: A slab that freezes from a cooled wall
domain: {x: [0, 1.5], t: [0, 1]}
constants: {h: 2}
phases: [{state: solid, conductivity: 1, diffusivity: 1, initial: x - 0.5}]
front: {temperature: 0, latent_heat: 2, initial: 0.5}
boundaries: {x_min: {convection: {coefficient: h, ambient: -1}}}
