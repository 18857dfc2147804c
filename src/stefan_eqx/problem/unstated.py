"""This module finds what a problem states and leaves unstated, and whether that is enough."""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.errors import InputError, Key
from stefan_eqx.problem.definition import Problem, Table, Value, Wall
from stefan_eqx.problem.level_sets import box_walls, sides_at_wall
from stefan_eqx.problem.thresholds import TOLERANCES

UNSTATED_LABELS = {
    "x_min": "the condition at the x_min wall",
    "x_max": "the condition at the x_max wall",
    "y_min": "the condition at the y_min wall",
    "y_max": "the condition at the y_max wall",
    "z_min": "the condition at the z_min wall",
    "z_max": "the condition at the z_max wall",
    "initial_0": "the initial temperature on the low side of the front",
    "initial_1": "the initial temperature on the high side of the front",
    "front_initial": "the front's initial position",
}
# A problem file states each function under this key. A wall's is under boundaries.
_STATED_UNDER = {
    "initial_0": "the phase's key initial",
    "initial_1": "the phase's key initial",
    "front_initial": "front.initial",
}


def conducting_walls(problem: Problem) -> list[Wall]:
    """Return the walls that touch a conducting phase.

    The axis of a cylinder or the centre of a sphere is no wall. Beside a level set, they are those
    that it touches at the start.
    """
    if problem.level_set:
        return [w for w in box_walls(problem) if sides_at_wall(problem, w) & problem.phases.keys()]
    is_centre = problem.geometry != "slab" and problem.domain["x"][0] == 0
    touching: dict[Wall, bool] = {
        "x_min": (0 in problem.phases or bool(problem.layers)) and not is_centre,
        "x_max": 1 in problem.phases or bool(problem.layers),
        "y_min": "y" in problem.domain,
        "y_max": "y" in problem.domain,
    }
    return [wall for wall, touches in touching.items() if touches]


def conducting_ends(problem: Problem) -> list[float]:
    """Return the x of each end of the domain at which heat is conducted."""
    return [
        x for side, x in enumerate(problem.domain["x"]) if side in problem.phases or problem.layers
    ]


def is_open(problem: Problem, side: int) -> bool:
    """Return whether the body goes on beyond the domain's end on that side."""
    return ("x_min", "x_max")[side] in problem.open_ends


def front_limits(problem: Problem) -> tuple[float, float]:
    """Return the x between which a front must stay: the domain's ends, unless they are open."""
    low, high = problem.domain["x"]
    lowest = -np.inf if problem.geometry == "slab" else 0.0
    return lowest if is_open(problem, 0) else low, np.inf if is_open(problem, 1) else high


def unstated_functions(problem: Problem) -> list[str]:
    """Return what a direct problem states and this one does not, as keys of UNSTATED_LABELS."""
    gaps: list[str] = [wall for wall in conducting_walls(problem) if wall not in problem.boundaries]
    for side, phase in sorted(problem.phases.items()):
        if phase.initial is None and not starts_empty(problem, side):
            gaps.append(f"initial_{side}")
    if problem.front.initial is None and problem.front.position is None and not problem.layers:
        gaps.append("front_initial")
    return gaps


def initial_front(problem: Problem, y: np.ndarray | float) -> np.ndarray | None:
    """Return where the front starts at each y, or None if that is not stated as a position.

    Unknown constants are taken at their guess.
    """
    stated = problem.front.position or problem.front.initial
    if stated is None or problem.level_set:
        return None
    return np.broadcast_to(
        problem.evaluate(stated, {"t": problem.domain["t"][0], "y": y}), np.shape(y)
    )


def sample_y(problem: Problem) -> np.ndarray:
    """Return evenly spaced y at which to check the front. In one dimension they are all 0."""
    return np.linspace(*problem.domain.get("y", (0, 0)), TOLERANCES.line_intervals + 1)


def starts_empty(problem: Problem, side: int) -> bool:
    """Return whether the front starts on that side's wall, so that its phase has no width."""
    start = initial_front(problem, sample_y(problem))
    low, high = problem.domain["x"]
    return start is not None and bool(
        np.all(np.abs(start - (low, high)[side]) <= TOLERANCES.rounding * (high - low))
    )


def stated_values(problem: Problem) -> Iterator[tuple[Key, Value]]:
    """Yield the key and value of each formula and table of the physics.

    The named tables that they use come last. A phase's key holds its side of the front.
    """
    values = list(_values_in_place(problem))
    yield from values
    for name in sorted(set().union(*(value.names for _, value in values))):
        if isinstance(table := problem.constants.get(name), Table):
            yield ("tables", name), table


def _values_in_place(problem: Problem) -> Iterator[tuple[Key, Value]]:
    """Yield the key and value of each formula and table in the layers, phases, front and walls."""
    parts: dict[Key, object] = {("phases", side): phase for side, phase in problem.phases.items()}
    parts |= {("initial",): problem.initial} if problem.layers else {("front",): problem.front}
    for index, layer in enumerate(problem.layers):
        key: Key = ("layers", index)
        if layer.liquid:
            parts |= {(*key, "solid"): layer.solid, (*key, "liquid"): layer.liquid}
        else:
            parts[key] = layer.solid
        parts[(*key, "initial")] = layer.initial
        for name in ("thickness", "contact_resistance", "source", "latent_heat"):
            if (value := getattr(layer, name)) is not None:
                yield (*key, name), value
        for end, u in enumerate(layer.melting):
            yield (*key, "melting", end) if len(layer.melting) == 2 else (*key, "melting"), u
        if layer.freezing_curve is not None:
            yield (*key, "melting", "liquid_fraction"), layer.freezing_curve
    for key, part in parts.items():
        yield from (
            ((*key, name), value) for name, value in vars(part).items() if isinstance(value, Value)
        )
    for wall, boundary in problem.boundaries.items():
        key = ("boundaries", wall, boundary.kind)
        if boundary.coefficient is None:
            yield key, boundary.value
        else:
            yield (*key, "ambient"), boundary.value
            yield (*key, "coefficient"), boundary.coefficient
        if boundary.heat_flux is not None:
            yield ("boundaries", wall, "heat_flux"), boundary.heat_flux


def unknowns_in(problem: Problem, value: Value) -> set[str]:
    """Return the unknown constants that a value depends on, directly or through other constants."""
    constants = [problem.constants[name] for name in value.names & problem.constants.keys()]
    direct = problem.unknown.keys() & value.names
    return direct.union(*(unknowns_in(problem, constant) for constant in constants))


def states_final(problem: Problem) -> bool:
    """Tell whether any phase's final temperature is stated."""
    return any(phase.final is not None for phase in problem.phases.values())


def require_determined(problem: Problem) -> None:
    """Raise an InputError for a problem that plainly has many solutions.

    Subtler cases are left to the solver's verdict.
    """
    used = set().union(*(unknowns_in(problem, value) for _, value in stated_values(problem)))
    for sensor in problem.readings.sensors if problem.readings else ():
        used = used.union(*(unknowns_in(problem, formula) for formula in sensor.formulas))
    if unused := sorted(problem.unknown.keys() - used - problem.priors.keys()):
        parts = "layer" if problem.layers else "phase, front"
        raise InputError(
            f"unknown.{unused[0]}: no {parts} or boundary uses it, so nothing can tell its "
            "value. Use it in a formula, or remove it"
        )
    if problem.readings is not None or states_final(problem):
        return
    gaps = unstated_functions(problem)
    sought = [
        f"{UNSTATED_LABELS[gap]} ({_STATED_UNDER.get(gap, 'boundaries.' + gap)})" for gap in gaps
    ]
    sought += [
        f"the value of {name} (unknown.{name})"
        for name in problem.unknown
        if name not in problem.priors
    ]
    lacks_both_walls = "x_min" in gaps and "x_max" in gaps
    if sought and problem.front.position is None and not problem.melt_readings:
        others = "" if problem.layers else " or a final temperature"
        others += "" if problem.layers or lacks_both_walls else " or the front's position"
        raise InputError(
            f"the problem is not determined: nothing tells {'; nor '.join(sought)}. State what "
            f"is missing, or add measurements{others} to infer it from"
        )
    if lacks_both_walls:
        raise InputError(
            "the problem is not determined: the front's position can tell the condition at one "
            "wall, but neither boundaries.x_min nor boundaries.x_max is stated. State one of "
            "them, or add measurements of the temperature"
        )
