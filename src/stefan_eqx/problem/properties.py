"""Whether the properties that vary with the temperature make sense over some range of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from stefan_eqx.errors import quote
from stefan_eqx.problem.definition import Layer, Phase, Problem
from stefan_eqx.problem.faults import Fault, Key

Temperatures = Float[np.ndarray, "temperatures places"] | Float[np.ndarray, " temperatures"]
"""Rising along the first axis; the same at each x, or each x's own."""

FALL = 1e-9  # of a liquid fraction: less is rounding


def fraction_at(problem: Problem, layer: Layer, at: Mapping[str, Any], u: np.ndarray) -> np.ndarray:
    """The liquid fraction at these temperatures. It is taken as 1/2 at a sharp melting point."""
    if layer.freezing_curve is not None:
        return np.clip(problem.evaluate(layer.freezing_curve, problem.with_temperature(at, u)) + 0 * u, 0, 1)
    if not layer.melting:
        return np.zeros_like(u)
    low, high = (problem.evaluate(layer.melting[end], at) for end in (0, -1))
    return np.clip((u - low) / (high - low), 0, 1) if high > low else (1 + np.sign(u - low)) / 2


def require_sound_layer(problem: Problem, index: int, at: Mapping[str, Any], u: Temperatures) -> None:
    """Raise a Fault for what cannot be at these temperatures. `at` holds x, and the values of unknown constants."""
    layer, key = problem.layers[index], ("layers", index)
    u = u.reshape(len(u), -1)
    fraction = fraction_at(problem, layer, at, u)
    if layer.freezing_curve is not None:
        where, text = (*key, "melting", "liquid_fraction"), quote(layer.freezing_curve.text)
        if np.isnan(fraction).any():
            raise Fault(where, f"{text} has no value at u = {u[np.isnan(fraction)][0]:.4g}. Bound u with min or max")
        if (falls := np.diff(fraction, axis=0) < -FALL).any():
            raise Fault(where, f"this must not fall as u rises, and {text} does at u = {u[1:][falls][0]:.4g}")
    if layer.liquid is None:
        require_sound_phase(problem, key, layer.solid, at, u)
    else:
        require_sound_phase(problem, (*key, "solid"), layer.solid, at, u, fraction < 1)
        require_sound_phase(problem, (*key, "liquid"), layer.liquid, at, u, fraction > 0)


def require_sound_phase(
    problem: Problem,
    key: Key,
    phase: Phase,
    at: Mapping[str, Any],
    u: Temperatures,
    present: Bool[np.ndarray, "temperatures places"] | bool = True,
) -> None:
    """Raise a Fault for a property that is not positive at these temperatures, wherever the phase is `present`."""
    u = u[:, None] if u.ndim == 1 else u
    for name in ("conductivity", "heat_capacity", "diffusivity"):
        formula = getattr(phase, name)
        if not (variables := problem.variables(formula)):
            continue
        found, x, temperature = np.broadcast_arrays(
            problem.evaluate(formula, problem.with_temperature(at, u)), at["x"], u
        )
        if (bad := ~((found > 0) & (found < np.inf)) & present).any():
            first = {"u": temperature[bad][0], "x": x[bad][0]}
            place = ", ".join(
                f"{each} = {problem.units.amount(each, first[each], '.4g')}" for each in sorted(variables)
            )
            cause = f"this must be positive, and {quote(formula.text)} is {found[bad][0]:.4g} at {place}"
            raise Fault((*key, name), cause + ", which the problem reaches")
