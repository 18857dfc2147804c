# Layers, in joules, metres, hours and degrees Celsius. x runs from the room to the outside.
title: A phase-change wallboard, through four summer days
units: {length: m, time: h, temperature: °C}
domain: {x: [0, 0.07], t: [0, 96]}
constants: {watt: 3600}  # in joules an hour
layers:
  - {name: plaster, thickness: 0.005, conductivity: 0.4 * watt, heat_capacity: 1.1e6}
  - name: wallboard
    thickness: 0.015
    solid: {conductivity: 0.21 * watt, heat_capacity: 800 * 1800}
    liquid: {conductivity: 0.17 * watt, heat_capacity: 800 * 2100}
    latent_heat: 800 * 60e3
    melting: [23, 25]
  - {name: insulation, contact_resistance: 0.02 / watt, conductivity: 0.035 * watt, heat_capacity: 4e4}
initial: {temperature: 21}
boundaries:
  x_min:  # The room is aired at night.
    convection: {coefficient: 8 * watt, ambient: 23.5 - 4.5 * cos(2 * pi * (t - 4) / 24)}
  x_max:
    convection: {coefficient: 20 * watt, ambient: 23 - 7 * cos(2 * pi * (t - 3) / 24)}
    heat_flux: "350 * watt * max(0, -cos(2 * pi * t / 24))"  # the sun
