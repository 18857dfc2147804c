# yaml-language-server: $schema=../../docs/problem.schema.json
# Layers, in SI units and degrees Celsius. x is the depth, and t = 0 is 1 August.
title: A year of frost under a road
units: {length: m, time: s, temperature: °C}
domain: {x: [0, 8], t: [0, 365 * 86400]}
constants: {water: 334e6}  # its latent heat per volume
tables:
  air: {file: weather.csv, column: air}
  sun: {file: weather.csv, column: sun}
layers:
  - {name: asphalt, thickness: 0.15, conductivity: 1.4, heat_capacity: 2.1e6}
  - name: gravel
    thickness: 0.55
    solid: {conductivity: 1.9, heat_capacity: 1.6e6}
    liquid: {conductivity: 1.6, heat_capacity: 1.8e6}
    latent_heat: 0.06 * water
    melting: 0
  - name: clay  # Some of its water stays liquid far below 0 °C.
    solid: {conductivity: 1.9, heat_capacity: 2.0e6}
    liquid: {conductivity: 1.3, heat_capacity: 2.8e6}
    latent_heat: 0.32 * water
    melting: {liquid_fraction: "(max(-u, 0.05) / 0.05)^-0.6"}
initial: {temperature: 6 + 13 * exp(-x / 1.8)}
boundaries:
  x_min:
    convection: {coefficient: 14, ambient: air}
    # Sunlight, and radiation to a sky that is 12 K colder than the air.
    heat_flux: 0.6 * sun + 0.9 * 5.67e-8 * ((air + 261)^4 - (u + 273)^4)
  x_max: {temperature: 6}
