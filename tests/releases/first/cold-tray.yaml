# An inverse problem, in SI units and degrees Celsius. x is the height above the tray's floor.
# The readings are simulated with h = 180.
title: How well does a tray of water touch its cold plate?
domain: {x: [0, 0.04], t: [0, 5400]}
unknown: {h: 50}
phases:
  - {state: solid, conductivity: 2.22, heat_capacity: 917 * 2050}
front: {temperature: 0, latent_heat: 917 * 334e3, initial: 0}
boundaries:
  x_min:
    convection: {coefficient: h, ambient: -18}
measurements:
  file: logger.csv
  time: Time
  probes: {Floor: 0.002, Middle: 0.008, Top: 0.016}
