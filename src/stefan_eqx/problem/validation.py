"""This module checks that what a problem states makes physical sense on its domain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from stefan_eqx.errors import Fault, Key, quote
from stefan_eqx.problem.definition import (
    Phase,
    Problem,
    Profile,
    Value,
    Wall,
    borders,
    initial_of,
    liquid_fraction_at,
)
from stefan_eqx.problem.level_sets import box_walls, initial_level, require_sound_level_set
from stefan_eqx.problem.thresholds import TOLERANCES
from stefan_eqx.problem.unstated import (
    conducting_walls,
    initial_front,
    sample_y,
    starts_empty,
    stated_values,
    unknowns_in,
)

Temperatures = Float[np.ndarray, "temperatures places"] | Float[np.ndarray, " temperatures"]
"""These rise along the first axis, and are either the same at each x or each x's own."""

LEVEL_SET_KEY = ("front", "initial", "level_set")
_POSITIVE = ("conductivity", "heat_capacity", "diffusivity", "latent_heat")
_NOT_NEGATIVE = ("coefficient", "contact_resistance")


def _sample_shares(intervals: int) -> np.ndarray:
    """Return a point in each of this many equal intervals of (0, 1).

    The points are irrational, so none falls on a round number.
    """
    return (np.arange(intervals) + 0.5**0.5) / intervals


# Formulas are sampled at these shares of an axis. Both ends are left out: a flux like 1 / sqrt(t),
# or 1 / x at the centre of a sphere, is a sound thing to state.
_INSIDE = np.hstack(
    [TOLERANCES.few_digits, _sample_shares(TOLERANCES.grid_intervals), 1 - TOLERANCES.few_digits]
)


def require_sound(problem: Problem) -> None:
    """Raise a Fault for the first thing that is impossible. Unknown constants take their guess."""
    _check_geometry(problem)
    if problem.level_set:
        if unknown := sorted(unknowns_in(problem, problem.level_set)):
            raise Fault(LEVEL_SET_KEY, f"this must be known, but {unknown[0]} is unknown")
        require_sound_level_set(problem, LEVEL_SET_KEY)
    _check_walls(problem)
    if problem.layers:
        _check_thicknesses(problem)
    values = {
        key: value for key, value in stated_values(problem) if "u" not in problem.variables(value)
    }
    # The front comes first, because it tells where the other values apply.
    for key in sorted(values, key=lambda key: key[0] != "front"):
        _check_value(problem, key, values[key])
        if key in (("front", "initial"), ("front", "position")) and not problem.level_set:
            _check_front_start(problem, key, values[key])
    _check_initial_state(problem)
    _check_at_stated_temperatures(problem)
    _check_exact(problem)
    held_out = problem.held_out and problem.held_out.share_readings
    if (problem.share_readings or held_out) and not problem.can_melt:
        raise Fault(("measurements",), "nothing has a latent_heat, so there is no liquid_share")


def _check_thicknesses(problem: Problem) -> None:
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


def _check_initial_state(problem: Problem) -> None:
    """Refuse a layer whose state at the start is not settled, or whose melting range falls."""
    edges = borders(problem)
    for index, layer in enumerate(problem.layers):
        start, (low, high) = initial_of(problem, layer), edges[index : index + 2]
        x = low + _sample_shares(TOLERANCES.line_intervals) * (high - low)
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
            _check_covered(temperature_key, start.temperature, low, high)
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
            if not np.all(np.abs(fraction - 0.5) <= 0.5):
                raise Fault(fraction_key, "this must lie between 0 and 1")
        elif ends and np.sum((u == ends[0]) & (u == ends[-1])) > 1:
            raise Fault(
                fraction_key,
                f"this key is required: {layer.name} starts at its melting point, {ends[0]:g}. "
                "State 0 if it is solid then, 1 if liquid",
            )


def _check_covered(key: Key, profile: Profile, low: float, high: float) -> None:
    """Refuse a profile that does not reach from x = `low` to `high`."""
    slack = TOLERANCES.few_digits * (high - low)
    if profile.x[0] > low + slack or profile.x[-1] < high - slack:
        raise Fault(
            (*key, "file"),
            f"it covers x = {profile.x[0]:g} to {profile.x[-1]:g}, "
            f"not all of x = {low:g} to {high:g}",
        )


def _check_at_stated_temperatures(problem: Problem) -> None:
    """Check the properties over the temperatures that the start, the walls and the front impose.

    A solver checks any other temperatures that it reaches.
    """

    def held(wall: Wall) -> list[np.ndarray]:
        """Return a list of the temperatures at which a wall is held, or else an empty one."""
        boundary = problem.boundaries.get(wall)
        if boundary is None or boundary.kind != "temperature":
            return []
        at, _ = _sample_points(problem, ("boundaries", wall))
        return [np.ravel(problem.evaluate(boundary.value, at))]

    t, edges = problem.domain["t"][0], borders(problem)
    for index, layer in enumerate(problem.layers):
        x = edges[index] + _INSIDE * (edges[index + 1] - edges[index])
        start = initial_of(problem, layer).temperature
        assert start is not None
        found = [np.ravel(problem.evaluate(start, {"x": x, "t": t}))]
        found += held("x_min") * (index == 0) + held("x_max") * (index == len(problem.layers) - 1)
        require_sound_layer(problem, index, {"x": x}, _spanning(found))
    for side, phase in problem.phases.items():
        at = _sample_points(problem, ("phases", side, "initial"))[0]
        found = [
            np.ravel(problem.evaluate(problem.front.temperature, at)),
            *held("x_max" if side else "x_min"),
        ]
        if phase.initial is not None and not starts_empty(problem, side):
            found.append(np.ravel(problem.evaluate(phase.initial, at)))
        require_sound_phase(
            problem, ("phases", side), phase, {"x": np.unique(at["x"])}, _spanning(found)
        )


def _spanning(found: list[np.ndarray]) -> np.ndarray:
    """Return evenly spaced values from the least to the greatest finite one in these arrays."""
    every = np.concatenate(found)
    every = every[np.isfinite(every)]
    return (
        np.linspace(every.min(), every.max(), TOLERANCES.line_intervals + 1)
        if every.size
        else every
    )


def _check_exact(problem: Problem) -> None:
    """Refuse an exact solution that uses an unknown constant or has no finite value."""
    if problem.exact is None:
        return
    temperatures = [("temperature", u) for u in problem.exact.temperature.values()]
    for name, formula in [("front", problem.exact.front), *temperatures]:
        if unknown := sorted(unknowns_in(problem, formula)):
            raise Fault(
                ("exact", name),
                f"this uses {unknown[0]}, which is unknown. Write its true value here",
            )
        _check_value(problem, ("exact", name), formula)


def _check_geometry(problem: Problem) -> None:
    """Refuse a cylinder or sphere that has a second dimension or a negative radius."""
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
    """Refuse an open end where a wall is needed, and a condition where there is no wall."""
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
        if end in conducting_walls(problem):
            raise Fault(
                ("open_ends",),
                f"heat is conducted at {end}, which needs a wall. Remove it from this list. Then "
                "give it a boundary, far enough off not to matter, or none to have it inferred",
            )
    for wall, boundary in problem.boundaries.items():
        # A level set may come to touch any wall.
        if wall in (box_walls if problem.level_set else conducting_walls)(problem):
            continue
        if wall.startswith("z"):
            cause = "domain has no z; remove this boundary"
        elif wall.startswith("y"):
            cause = "the problem has one dimension; remove this boundary"
            if problem.geometry == "slab" and not problem.layers:
                cause += ", or add domain.y for two"
        elif wall == "x_min" and (0 in problem.phases or problem.layers):
            if boundary.kind in ("gradient", "heat_flux") and boundary.value.text == "0":
                continue
            cause = (
                f"x = 0 is the middle of the {problem.geometry}, where no heat can pass; "
                "remove this boundary"
            )
        else:
            cause = "no conducting phase touches this wall. Remove it"
            if problem.front.gradient is None:
                cause += ", or list a conducting phase on that side"
        raise Fault(("boundaries", wall), cause)


def _check_front_start(problem: Problem, key: Key, value: Value) -> None:
    """Refuse a front that starts outside the domain, or at two different stated positions."""
    low, high = problem.domain["x"]
    y = sample_y(problem)
    start = np.atleast_1d(problem.evaluate(value, {"t": problem.domain["t"][0], "y": y}))
    outside = ~(np.abs(start - (low + high) / 2) <= (0.5 + TOLERANCES.rounding) * (high - low))
    if outside.any():
        raise Fault(
            key,
            f"the front starts at {start[outside][0]:g}, "
            f"outside the domain's x of [{low:g}, {high:g}]",
        )
    position = problem.front.position
    if (
        key[1] == "initial"
        and position
        and not unknowns_in(problem, value) | unknowns_in(problem, position)
    ):
        apart = np.max(np.abs(start - initial_front(problem, y)))
        if apart > TOLERANCES.front_mismatch * (high - low):
            raise Fault(
                key, f"this is {apart:g} away from where front.position starts; keep one of the two"
            )


def _check_value(problem: Problem, key: Key, value: Value) -> None:
    """Refuse a value that is not finite where it applies, or has a sign that its key forbids."""
    if key[0] == "phases" and key[-1] == "initial" and starts_empty(problem, int(key[1])):
        return
    at, x_is_known = _sample_points(problem, key)
    shape = np.broadcast_shapes(*(np.shape(points) for points in at.values()))
    found = np.broadcast_to(problem.evaluate(value, at), shape)
    bad = ~np.isfinite(found)
    # Only the solution will tell which x hold material, so it is enough that some x will do.
    if not x_is_known:
        bad &= bad.all(axis=0)
    cause = "{} has no finite value{}"
    if not bad.any() and key[-1] in _POSITIVE and key[0] != "tables":
        bad, cause = found <= 0, "this must be positive, and {} is not{}"
        if not x_is_known:
            bad &= bad.all(axis=0)
    if not bad.any() and key[-1] in _NOT_NEGATIVE and key[0] != "tables":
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


def _sample_points(problem: Problem, key: Key) -> tuple[dict[str, np.ndarray | float], bool]:
    """Return points at which the value under `key` applies, and whether all their x surely do.

    The coordinates broadcast to the axes (x, y, t).
    """
    if problem.level_set:
        return _points_about_level_set(problem, key)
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
    is_initial_phase = key[0] == "phases" and key[-1] == "initial"
    if is_initial_phase and (start := initial_front(problem, at["y"])) is not None:
        wall = spans["x"][int(key[1])]
        return at | {"x": wall + _INSIDE.reshape(-1, 1, 1) * (start - wall)}, True
    return at, False


def _points_about_level_set(problem: Problem, key: Key) -> tuple[dict[str, Any], bool]:
    """Return what `_sample_points` does, as a row for each place and a column for each time."""
    inside = _INSIDE[:: len(problem.space) - 1]
    axes = {axis: np.interp(inside, (0, 1), problem.domain[axis]) for axis in problem.space}
    if key[0] == "boundaries":
        axis, end = str(key[1]).split("_")
        axes[axis] = np.array([problem.domain[axis][end == "max"]])
    at = dict(zip(axes, map(np.ravel, np.meshgrid(*axes.values())), strict=True))
    t = np.interp(inside, (0, 1), problem.domain["t"])
    if key[-1] in ("initial", "final"):
        t = np.array([problem.domain["t"][key[-1] == "final"]])
    is_initial_phase = key[0] == "phases" and key[-1] == "initial"
    kept = (initial_level(problem, at) > 0) == key[1] if is_initial_phase else slice(None)
    places: dict[str, Any] = {axis: values[kept, None] for axis, values in at.items()}
    if "curvature" in problem.variables(problem.front.temperature):
        places["curvature"] = 0.0
    return places | {"t": t}, is_initial_phase or (
        key[0] == "boundaries" and len(problem.phases) == 2
    )


def require_sound_layer(
    problem: Problem, index: int, at: Mapping[str, Any], u: Temperatures
) -> None:
    """Raise a Fault if a layer's freezing curve or properties are impossible at temperatures u.

    `at` holds x, and the values of unknown constants.
    """
    layer, key = problem.layers[index], ("layers", index)
    u = u.reshape(len(u), -1)
    fraction = liquid_fraction_at(problem, layer, at, u)
    if layer.freezing_curve is not None:
        where, text = (*key, "melting", "liquid_fraction"), quote(layer.freezing_curve.text)
        if np.isnan(fraction).any():
            raise Fault(
                where,
                f"{text} has no value at u = {u[np.isnan(fraction)][0]:.4g}. "
                "Bound u with min or max",
            )
        if (falls := np.diff(fraction, axis=0) < -TOLERANCES.rounding).any():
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
    """Raise a Fault for a property that is not positive at temperatures u.

    Only points where the phase is `present` count. `at` holds x, and the values of unknown
    constants.
    """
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
            raise Fault(
                (*key, name),
                f"this must be positive, and {quote(formula.text)} is {found[bad][0]:.4g} at "
                f"{place}, which the problem reaches",
            )
