"""This package is the method `enthalpy`: implicit finite volumes with the enthalpy as the unknown.

It solves one-dimensional problems with layers and any number of fronts. From the top down:

- `method` has the settings and the refusals, and `thresholds` the tuning numbers.
- `driver` solves a problem, or fits its unknowns through runs with derivatives.
- `uncertainty` adds the mesh's error to a fit's posterior, and takes its band from whole runs.
- `error_control` estimates a run's error, refines the mesh, and reports to the verdict.
- `time_stepping` makes one run from the compiled steps of `sdirk`.
- `model` is the solution, with its fields and its fronts.
- `medium` turns a `body` on a `mesh` into the arrays and tables that the steps read.
- `body` presents a problem as layers, with the scales that can be known before solving.
"""
