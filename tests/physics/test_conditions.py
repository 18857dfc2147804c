"""The residuals, against exact solutions that JAX differentiates."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from paper_cells import NAMES, paper, posed

from stefan_eqx.physics.conditions import conditions_of, fixed_axes
from stefan_eqx.physics.model import Jet, Local


def jet(function, at):
    """Return the value and the derivatives of `function` at five points."""

    def along(function, axis):
        def slope(at):
            return jax.jvp(lambda v: function({**at, axis: v}), (at[axis],), (jnp.ones(5),))[1]

        return slope

    slopes = {axis: along(function, axis) for axis in "xyt"}
    return Jet(
        function(at),
        *(slope(at) for slope in slopes.values()),
        sum(along(slopes[a], a)(at) for a in "xy"),
    )


def worst_residuals(name, given, u_error=0.0, s_error=0.0):
    """Return each condition's largest residual for the exact solution with the errors added."""
    truth, problem = paper(name), posed(name, given, 5 * ("measurements" in given))

    def temperature(side, at):
        exact = truth.evaluate(truth.exact.temperature[side], at, jnp)
        return exact + u_error * jnp.exp(at["x"] + at["y"] - at["t"])

    def front(at):
        return truth.evaluate(truth.exact.front, at, jnp) + s_error * jnp.exp(at["t"])

    found = {}
    for condition in conditions_of(problem):
        scattered = dict(zip("xyt", np.random.default_rng(0).random((3, 5)), strict=True))
        shares = scattered | fixed_axes(condition.place)
        at = {
            a: np.interp(shares[a], (0, 1), problem.domain.get(a, (0, 0))) + np.zeros(5)
            for a in "xyt"
        }
        if condition.place == "readings":
            at |= {axis: getattr(problem.readings, axis) for axis in (*problem.domain, "u")}
        s = jet(front, at)
        at["x"] = s.value if condition.place == "front" else at["x"]
        u = {side: jet(partial(temperature, side), at) for side in problem.phases}
        found[condition.name] = float(jnp.abs(condition.residual(Local(at, u, s), jnp)).max())
    return found


EVERYTHING = ["initial", "boundaries", "final", "front", "measurements"]


@pytest.mark.parametrize("name", NAMES)
def test_the_exact_solution_zeroes_every_residual_and_a_wrong_one_none(name):
    with jax.enable_x64(True):
        right = worst_residuals(name, EVERYTHING)
        wrong = worst_residuals(name, EVERYTHING, 0.01, 0.01)
    assert len(right) >= 9
    assert max(right.values()) < 1e-12
    assert min(wrong.values()) > 1e-3


def test_only_what_is_given_becomes_a_condition():
    names = [condition.name for condition in conditions_of(posed("1d1p", ["measurements"], 5))]
    assert names == [
        "equation",
        "front_temperature",
        "front_gradient",
        "front_initial",
        "measurements",
    ]
