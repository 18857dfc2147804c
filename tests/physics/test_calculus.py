"""Formulas' derivatives against automatic differentiation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stefan_eqx.physics.calculus import derivative
from stefan_eqx.problem.formula import FUNCTIONS, parse

TEXTS = [f"{name}(u^2 / 3)" for name in FUNCTIONS if name not in ("min", "max")]
TEXTS += ["max(u, 1 - u, 0.6)", "min(2 * u, 1)", "-u^u / (x + u)", "x^u - abs(0.5 - u)"]


@pytest.mark.parametrize("text", TEXTS)
def test_derivative(text):
    formula, u = parse(text), np.array([0.2, 0.45, 1.3])
    with jax.enable_x64(True):
        expected = jax.jit(
            lambda u: jax.jvp(lambda u: formula({"u": u, "x": 1.5}, jnp), (u,), (u * 0 + 1,))[1]
        )(u)
    assert derivative(formula, "u")({"u": u, "x": 1.5}) == pytest.approx(np.asarray(expected))
