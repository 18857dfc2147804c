"""Methods `adam` and `adam-adaptive`, which follow the protocol of Wang and Perdikaris.

`method` declares them and their settings, `loss` is what they minimise, and `driver` takes the
steps. This file imports nothing, so that `method` loads without JAX.
"""
