"""This module finds where a problem's layers lie and in what state, and checks both."""

from collections.abc import Mapping
from itertools import accumulate
from types import ModuleType
from typing import Any

import numpy as np

from stefan_eqx.errors import Fault, Key
from stefan_eqx.problem.definition import Initial, Layer, Problem
from stefan_eqx.problem.table import Profile
from stefan_eqx.problem.thresholds import TOLERANCES
from stefan_eqx.problem.unstated import unknowns_in


def borders(
    problem: Problem, constants: Mapping[str, Any] | None = None, xp: ModuleType = np
) -> list[Any]:
    """Return the x of both walls and of each border between two layers.

    Unknown constants that are not in `constants` take their guess.
    """
    low, high = problem.domain["x"]
    stated = [layer.thickness for layer in problem.layers[:-1] if layer.thickness is not None]
    thicknesses = (problem.evaluate(each, constants or {}, xp) for each in stated)
    return [*accumulate(thicknesses, initial=low), high]


def initial_of(problem: Problem, layer: Layer) -> Initial:
    """Return a layer's state at the start: its own, or else the problem's."""
    return Initial(
        temperature=layer.initial.temperature or problem.initial.temperature,
        liquid_fraction=layer.initial.liquid_fraction or problem.initial.liquid_fraction,
    )


def sample_shares(intervals: int) -> np.ndarray:
    """Return a point in each of this many equal intervals of (0, 1).

    The points are irrational, so none falls on a round number.
    """
    return (np.arange(intervals) + 0.5**0.5) / intervals


def fraction_at(problem: Problem, layer: Layer, at: Mapping[str, Any], u: np.ndarray) -> np.ndarray:
    """Return a layer's liquid fraction at the temperatures u. At a sharp melting point it is 1/2.

    `at` holds the values of unknown constants.
    """
    if layer.freezing_curve is not None:
        return np.clip(
            problem.evaluate(layer.freezing_curve, problem.with_temperature(at, u)) + 0 * u, 0, 1
        )
    if not layer.melting:
        return np.zeros_like(u)
    low, high = (problem.evaluate(layer.melting[end], at) for end in (0, -1))
    return np.clip((u - low) / (high - low), 0, 1) if high > low else (1 + np.sign(u - low)) / 2


def require_filled(problem: Problem) -> None:
    """Refuse layers that leave a part of the domain empty, or stick out of it."""
    span, total = float(np.ptp(problem.domain["x"])), 0.0
    for index, layer in enumerate(problem.layers):
        key = ("layers", index, "thickness")
        if layer.thickness is None:
            if index < len(problem.layers) - 1:
                raise Fault(key, "this key is required: only the last layer may leave it out")
            if total >= span * (1 - TOLERANCES.few_digits):
                raise Fault(
                    key,
                    f"no room is left: the layers before are {total:g} thick, "
                    f"and domain.x spans {span:g}",
                )
            return
        if not 0 < (thickness := problem.evaluate(layer.thickness, {})) < np.inf:
            raise Fault(key, f"this must be positive, not {thickness:g}")
        if unknowns_in(problem, layer.thickness) and problem.layers[-1].thickness is not None:
            raise Fault(
                key,
                "this is unknown, so the last layer must take up the rest: leave out its thickness",
            )
        total += thickness
    if abs(total - span) > TOLERANCES.few_digits * span:
        raise Fault(
            key,
            f"the layers are {total:.8g} thick in all, but domain.x spans {span:.8g}. Mend one of "
            "the two, or leave out the last thickness to have that layer fill the domain",
        )


def require_initial(problem: Problem) -> None:
    """Refuse a layer whose state at the start is not settled, or whose melting range falls."""
    edges = borders(problem)
    for index, layer in enumerate(problem.layers):
        start, (low, high) = initial_of(problem, layer), edges[index : index + 2]
        x = low + sample_shares(TOLERANCES.line_intervals) * (high - low)
        at = {"x": x, "t": problem.domain["t"][0]}
        temperature_key, fraction_key = (
            (*(("layers", index) if getattr(layer.initial, name) else ()), "initial", name)
            for name in ("temperature", "liquid_fraction")
        )
        if start.temperature is None:
            raise Fault(
                temperature_key,
                f"this key is required: nothing tells how warm {layer.name} is at the start",
            )
        if isinstance(start.temperature, Profile):
            _require_covered(temperature_key, start.temperature, low, high)
        u = np.broadcast_to(problem.evaluate(start.temperature, at), x.shape)
        if not np.isfinite(u).all():
            raise Fault(
                temperature_key,
                f"this has no finite value at x = {x[~np.isfinite(u)][0]:.4g}",
            )
        ends = [problem.evaluate(end, {}) for end in layer.melting]
        if ends and ends[0] > ends[-1]:
            cause = f"expected [low, high] with low below high, not [{ends[0]:g}, {ends[-1]:g}]"
            raise Fault(("layers", index, "melting"), cause)
        if start.liquid_fraction is not None:
            fraction = problem.evaluate(start.liquid_fraction, at)
            if not np.all(np.abs(2 * fraction - 1) <= 1):
                raise Fault(fraction_key, "this must lie between 0 and 1")
        elif ends and np.sum((u == ends[0]) & (u == ends[-1])) > 1:
            raise Fault(
                fraction_key,
                f"this key is required: {layer.name} starts at its melting point, {ends[0]:g}. "
                "State 0 if it is solid then, 1 if liquid",
            )


def _require_covered(key: Key, profile: Profile, low: float, high: float) -> None:
    """Refuse a profile that does not reach from x = `low` to `high`."""
    slack = TOLERANCES.few_digits * (high - low)
    if not profile.x or profile.x[0] > low + slack or profile.x[-1] < high - slack:
        covered = f"x = {profile.x[0]:g} to {profile.x[-1]:g}" if profile.x else "no x"
        raise Fault((*key, "file"), f"it covers {covered}, not all of x = {low:g} to {high:g}")
