"""Whether what a problem states makes physical sense on its domain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from stefan_eqx.errors import quote
from stefan_eqx.problem.definition import Layer, Phase, Problem, Value, Wall
from stefan_eqx.problem.faults import Fault, Key
from stefan_eqx.problem.layers import borders, initial_of, require_filled, require_initial
from stefan_eqx.problem.unstated import (
    ROUNDING,
    initial_front,
    starts_empty,
    stated_values,
    unknowns_in,
    walls,
)

_POSITIVE = ("conductivity", "heat_capacity", "diffusivity", "latent_heat")
# Both ends are left out: a flux like 1 / sqrt(t), or 1 / x at the centre of a sphere, is a sound thing to state.
_INSIDE = np.concatenate([[1e-6], (np.arange(40) + 0.5**0.5) / 40, [1 - 1e-6]])


def require_sound(problem: Problem) -> None:
    """Raise a Fault for the first thing that cannot be. Unknown constants are taken at their guess."""
    _check_geometry(problem)
    _check_walls(problem)
    if problem.layers:
        require_filled(problem)
    values = {
        key: value for key, value in stated_values(problem) if "u" not in problem.variables(value)
    }
    for key in sorted(
        values, key=lambda key: key[0] != "front"
    ):  # The front tells where the rest apply.
        _check_value(problem, key, values[key])
        if key in (("front", "initial"), ("front", "position")):
            _check_start(problem, key, values[key])
    if problem.layers:
        require_initial(problem)
    _check_at_stated_temperatures(problem)
    _check_exact(problem)


def _check_at_stated_temperatures(problem: Problem) -> None:
    """What varies with u must hold where the start and the walls surely put u. A solver checks what it reaches."""

    def held(wall: Wall) -> list[np.ndarray]:
        boundary = problem.boundaries.get(wall)
        if boundary is None or boundary.kind != "temperature":
            return []
        return [
            np.ravel(problem.evaluate(boundary.value, _points(problem, ("boundaries", wall))[0]))
        ]

    t, edges = problem.domain["t"][0], borders(problem)
    for index, layer in enumerate(problem.layers):
        x = edges[index] + _INSIDE * (edges[index + 1] - edges[index])
        start = initial_of(problem, layer).temperature
        assert start is not None
        found = [np.ravel(problem.evaluate(start, {"x": x, "t": t}))]
        found += held("x_min") * (index == 0) + held("x_max") * (index == len(problem.layers) - 1)
        require_sound_layer(problem, index, {"x": x}, _between(found))
    for side, phase in problem.phases.items():
        at = _points(problem, ("phases", side, "initial"))[0]
        found = [
            np.ravel(problem.evaluate(problem.front.temperature, at)),
            *held("x_max" if side else "x_min"),
        ]
        if phase.initial is not None and not starts_empty(problem, side):
            found.append(np.ravel(problem.evaluate(phase.initial, at)))
        require_sound_phase(
            problem, ("phases", side), phase, {"x": np.unique(at["x"])}, _between(found)
        )


def _between(found: list[np.ndarray]) -> np.ndarray:
    every = np.concatenate(found)
    every = every[np.isfinite(every)]
    return np.linspace(every.min(), every.max(), 257) if every.size else every


def _check_exact(problem: Problem) -> None:
    if problem.exact is None:
        return
    for name, formula in [
        ("front", problem.exact.front),
        *(("temperature", u) for u in problem.exact.temperature.values()),
    ]:
        if unknown := sorted(unknowns_in(problem, formula)):
            raise Fault(
                ("exact", name),
                f"this uses {unknown[0]}, which is unknown. Write its true value here",
            )
        _check_value(problem, ("exact", name), formula)


def _check_geometry(problem: Problem) -> None:
    if problem.geometry == "slab":
        return
    if "y" in problem.domain:
        raise Fault(
            ("geometry",),
            f"a {problem.geometry} has one dimension only; remove domain.y, or use slab",
        )
    if problem.domain["x"][0] < 0:
        raise Fault(
            ("domain", "x"), f"x is the radius of the {problem.geometry}, and cannot be negative"
        )


def _check_walls(problem: Problem) -> None:
    for end in problem.open_ends:
        if end in problem.boundaries:
            raise Fault(
                ("boundaries", end),
                "this end is under open_ends, and so takes no condition; remove one of the two",
            )
        if end == "x_min" and problem.geometry != "slab" and problem.domain["x"][0] == 0:
            raise Fault(
                ("open_ends",),
                f"x = 0 is the middle of the {problem.geometry}, and nothing lies beyond it",
            )
        if end in walls(problem):
            cause = f"heat is conducted at {end}, which needs a wall. Give it a boundary, far enough off not to matter"
            raise Fault(("open_ends",), f"{cause}, or state none to have it inferred")
    for wall, boundary in problem.boundaries.items():
        if wall in walls(problem):
            continue
        if wall.startswith("y"):
            cause = "the problem has one dimension; add domain.y for two"
        elif wall == "x_min" and (0 in problem.phases or problem.layers):
            if boundary.kind in ("gradient", "heat_flux") and boundary.value.text == "0":
                continue
            cause = f"x = 0 is the middle of the {problem.geometry}, where no heat can pass; remove this boundary"
        else:
            cause = "no conducting phase touches this wall. Remove it, or list a conducting phase on that side"
        raise Fault(("boundaries", wall), cause)


def _check_start(problem: Problem, key: Key, value: Value) -> None:
    low, high = problem.domain["x"]
    y = np.linspace(*problem.domain.get("y", (0, 0)), 33)
    start = np.atleast_1d(problem.evaluate(value, {"t": problem.domain["t"][0], "y": y}))
    outside = ~(np.abs(start - (low + high) / 2) <= (0.5 + ROUNDING) * (high - low))
    if outside.any():
        raise Fault(
            key,
            f"the front starts at {start[outside][0]:g}, outside the domain's x of [{low:g}, {high:g}]",
        )
    position = problem.front.position
    if (
        key[1] == "initial"
        and position
        and not unknowns_in(problem, value) | unknowns_in(problem, position)
    ):
        apart = np.max(np.abs(start - initial_front(problem, y)))
        if apart > 1e-3 * (high - low):
            raise Fault(
                key, f"this is {apart:g} away from where front.position starts; keep one of the two"
            )


def _check_value(problem: Problem, key: Key, value: Value) -> None:
    if key[0] == "phases" and key[-1] == "initial" and starts_empty(problem, int(key[1])):
        return
    at, x_is_known = _points(problem, key)
    shape = np.broadcast_shapes(*(np.shape(points) for points in at.values()))
    found = np.broadcast_to(problem.evaluate(value, at), shape)
    bad = ~np.isfinite(found)
    if not x_is_known:  # Only the solution will tell which x hold material; some x must do.
        bad &= bad.all(axis=0)
    cause = "{} has no finite value{}"
    if not bad.any() and key[-1] in _POSITIVE and key[0] != "tables":
        bad, cause = found <= 0, "this must be positive, and {} is not{}"
        if not x_is_known:
            bad &= bad.all(axis=0)
    if not bad.any() and key[-1] in ("coefficient", "contact_resistance") and key[0] != "tables":
        bad, cause = found < 0, "this cannot be negative, and {} is{}"
    if bad.any():
        varies = problem.variables(value)
        where = [
            f"{axis} = {np.broadcast_to(at[axis], shape)[bad][0]:.4g}"
            for axis in at
            if axis in varies
        ]
        where += [
            f"the guess {name} = {problem.unknown[name]:g}"
            for name in sorted(unknowns_in(problem, value))
        ]
        place = f" at {', '.join(where)}" if where else ""
        raise Fault(key, cause.format(quote(value.text), place))


def _points(problem: Problem, key: Key) -> tuple[dict[str, np.ndarray | float], bool]:
    """Points at which the value under `key` applies, on the axes (x, y, t), and whether all their x surely do."""
    spans = {"y": (0.0, 0.0), **problem.domain}
    at: dict[str, np.ndarray | float] = {
        axis: (spans[axis][0] + _INSIDE * (spans[axis][1] - spans[axis][0])).reshape(shape)
        for axis, shape in (("x", (-1, 1, 1)), ("y", (1, -1, 1)), ("t", (1, 1, -1)))
    }
    if key[0] == "boundaries":
        axis, end = str(key[1]).split("_")
        return at | {axis: spans[axis][end == "max"]}, axis == "x"
    if key[0] == "layers":
        low, high = borders(problem)[int(key[1]) : int(key[1]) + 2]
        at["x"] = low + _INSIDE.reshape(-1, 1, 1) * (high - low)
        return at | ({"t": spans["t"][0]} if "initial" in key else {}), True
    if key[0] == "initial" or key[-1] in ("initial", "final"):
        at["t"] = spans["t"][key[-1] == "final"]
    if (
        key[0] == "phases"
        and key[-1] == "initial"
        and (start := initial_front(problem, at["y"])) is not None
    ):
        wall = spans["x"][int(key[1])]
        return at | {"x": wall + _INSIDE.reshape(-1, 1, 1) * (start - wall)}, True
    return at, False


Temperatures = Float[np.ndarray, "temperatures places"] | Float[np.ndarray, " temperatures"]
"""Rising along the first axis; the same at each x, or each x's own."""

FALL = 1e-9  # of a liquid fraction: less is rounding


def fraction_at(problem: Problem, layer: Layer, at: Mapping[str, Any], u: np.ndarray) -> np.ndarray:
    """The liquid fraction at these temperatures. It is taken as 1/2 at a sharp melting point."""
    if layer.freezing_curve is not None:
        return np.clip(
            problem.evaluate(layer.freezing_curve, problem.with_temperature(at, u)) + 0 * u, 0, 1
        )
    if not layer.melting:
        return np.zeros_like(u)
    low, high = (problem.evaluate(layer.melting[end], at) for end in (0, -1))
    return np.clip((u - low) / (high - low), 0, 1) if high > low else (1 + np.sign(u - low)) / 2


def require_sound_layer(
    problem: Problem, index: int, at: Mapping[str, Any], u: Temperatures
) -> None:
    """Raise a Fault for what cannot be at these temperatures. `at` holds x, and the values of unknown constants."""
    layer, key = problem.layers[index], ("layers", index)
    u = u.reshape(len(u), -1)
    fraction = fraction_at(problem, layer, at, u)
    if layer.freezing_curve is not None:
        where, text = (*key, "melting", "liquid_fraction"), quote(layer.freezing_curve.text)
        if np.isnan(fraction).any():
            raise Fault(
                where,
                f"{text} has no value at u = {u[np.isnan(fraction)][0]:.4g}. Bound u with min or max",
            )
        if (falls := np.diff(fraction, axis=0) < -FALL).any():
            raise Fault(
                where,
                f"this must not fall as u rises, and {text} does at u = {u[1:][falls][0]:.4g}",
            )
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
                f"{each} = {problem.units.amount(each, first[each], '.4g')}"
                for each in sorted(variables)
            )
            cause = f"this must be positive, and {quote(formula.text)} is {found[bad][0]:.4g} at {place}"
            raise Fault((*key, name), cause + ", which the problem reaches")
