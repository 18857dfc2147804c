"""This package is the method `enthalpy`: implicit finite volumes with the enthalpy as the unknown.

It solves one-dimensional problems with layers and any number of fronts. From the top down:

- `method` has the settings and the refusals, and `thresholds` the tuning numbers.
- `driver` solves a problem, or fits its unknowns through `forward`, which adds derivatives.
- `refinement` estimates a run's error and refines the mesh. `accuracy` reports to the verdict.
- `time_stepping` makes one run from the compiled steps of `sdirk`. `front_monitor` follows it.
- `model` is the solution, whose fields are stored as `series`.
- `medium` turns a `body` on a `mesh` into arrays, among them the tables of `curves`.
- `scales` tells the temperatures, lengths and times that can be known before solving.
"""
