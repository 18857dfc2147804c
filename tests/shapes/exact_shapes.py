"""A problem's `exact` block stands in for trained networks, so that tests need not train."""

import equinox as eqx
import jax.numpy as jnp
from problem_files import ROOT

import stefan_eqx


def shape(name):
    return stefan_eqx.read_problem(ROOT / f"config/shapes/{name}.yaml")


class Truth(eqx.Module):
    """This is the exact solution, with time running `pace` times as fast, and perhaps a `speck`."""

    problem: object = eqx.field(static=True)
    pace: float = 1.0
    speck: float = 0.0

    def phases(self, x, t, y, z=0.0):
        formulas = [formula for _, formula in sorted(self.problem.exact.temperature.items())]
        return jnp.stack([self._value(formula, x, t, y, z) for formula in formulas])

    def level_set(self, x, t, y, z=0.0):
        growth = self.speck * (t - self.problem.domain["t"][0])
        speck = growth * jnp.exp(-8 * ((x - 3) ** 2 + (y + 3) ** 2))
        return self._value(self.problem.exact.front, x, t, y, z) - speck

    def _value(self, formula, x, t, y, z):
        start = self.problem.domain["t"][0]
        at = {"x": x, "y": y, "z": z, "t": start + self.pace * (t - start)}
        return self.problem.evaluate(formula, at, jnp)


def truth(task, name, **faults):
    return Truth(shape(name), **faults)


def answered(name, **faults):
    """Return the solution that an outside solver gives by answering with the `Truth`."""
    settings = {"solver": f"{__file__}:truth", "options": {"name": name, **faults}}
    return stefan_eqx.solve(shape(name), "solver", settings=settings)
