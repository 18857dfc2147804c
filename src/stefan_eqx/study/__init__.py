"""The grid of runs, its data sets and its scores. The exact solution is read here alone."""
