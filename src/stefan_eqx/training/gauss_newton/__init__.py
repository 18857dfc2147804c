"""Method `gauss-newton`: Chebyshev series fitted to the conditions in float64. `driver` is the way in."""
