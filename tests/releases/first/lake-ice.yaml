# A direct problem, in SI units and degrees Celsius. x is the depth below the surface.
title: Ice on a lake, through three cold nights
domain: {x: [0, 0.3], t: [0, 3 * day]}
constants: {day: 86400, density: 917}
phases:
  - {state: solid, conductivity: 2.22, heat_capacity: density * 2050}
front:
  temperature: 0
  latent_heat: density * 334e3
  heat_flux: 30  # from the warmer water below
  initial: 0     # open water at the start, which is midnight
boundaries:
  x_min:
    convection: {coefficient: 20, ambient: -8 - 7 * cos(2 * pi * t / day)}
