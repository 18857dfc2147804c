"""This package states the physics of a Stefan problem, for every solver and for the verification.

`conditions` lists the equations as residuals, which read a solution through the protocol in `model`
and a phase's properties through `material`. `calculus` differentiates the problem's formulas.
`scales` gives typical sizes, and `pulses` finds brief peaks of the forcing. `points` samples a
solution, `energy` checks its heat balance, and `waiting` treats a phase that starts with no width.

The front is x = s(y, t), and u is the temperature. The phase on side 0 lies below the front in x,
and that on side 1 above it. An argument `xp` is the array module: NumPy or `jax.numpy`.
"""
