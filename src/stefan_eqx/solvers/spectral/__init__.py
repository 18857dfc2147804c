"""The method `gauss-newton` follows one sharp front, by Chebyshev collocation in windows of time.

From the way in downwards, the modules are:

- `method`: the settings, and the method's entry in the table.
- `driver`: `train`, which refines a solution until it passes a trial of verification, and the
  time stepping as a forward solver for the shared fit of `inference`.
- `smooth`: the fit of an inverse problem all at once, in one window.
- `time_stepping`: the choice of each window's length and size, for a direct problem.
- `newton`: the solution of one window.
- `gradient_front`: the condition of a front without latent heat, in a form that is stable.
- `events`: the times at which a window must end, such as the front's arrival at a wall.
- `resolution`: a window's error estimates, and the numbers of terms that it needs.
- `collocation`: the conditions and observations as rows in a window's coefficients.
- `pointwise`: each condition's residual and derivatives, compiled by JAX.
- `model`: the chain of windows that is the solution.
- `window`: the series themselves.
"""
