"""The paper's model, with networks for the temperature and the front, and its training methods.

- `network` holds the Equinox modules, and `derivatives` differentiates them.
- `model` is the solution that they make, and its saved form.
- `settings` holds what the methods' settings share. `factories` loads a user's own network or
  optimiser.
- `adam/` and `natural_gradient/` are the methods. Neither imports the other.
"""
