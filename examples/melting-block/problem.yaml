# A long bar of ice at 0 °C is put into a still bath. Heat reaches it by conduction alone.
title: A bar of ice melts in warm water
units: {length: m, time: s, temperature: °C}
domain: {x: [-0.02, 0.02], y: [-0.015, 0.015], t: [0, 500]}
phases:
  - {state: solid, passive: true}
  - {state: liquid, conductivity: 0.6, heat_capacity: 4.2e6, initial: 20}
front:
  temperature: 0
  latent_heat: 3.06e8
  initial: {level_set: (x / 0.01)^4 + (y / 0.006)^4 - 1} # a rectangle with rounded corners
boundaries:
  x_min: {temperature: 20}
  x_max: {temperature: 20}
  y_min: {temperature: 20}
  y_max: {temperature: 20}
