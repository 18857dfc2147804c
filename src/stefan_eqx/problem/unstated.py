"""What a problem leaves unstated, and whether anything that it does state could tell it."""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.problem.definition import Problem, Value, Wall
from stefan_eqx.problem.faults import Key
from stefan_eqx.problem.table import Table

ROUNDING = 1e-9  # as a share of the domain's extent

UNSTATED_LABELS = {
    "x_min": "the condition at the x_min wall",
    "x_max": "the condition at the x_max wall",
    "y_min": "the condition at the y_min wall",
    "y_max": "the condition at the y_max wall",
    "initial_0": "the initial temperature on the low side of the front",
    "initial_1": "the initial temperature on the high side of the front",
    "front_initial": "the front's initial position",
}


def walls(problem: Problem) -> list[Wall]:
    """The walls that touch a conducting phase. The axis of a cylinder or the centre of a sphere is no wall."""
    axis = problem.geometry != "slab" and problem.domain["x"][0] == 0
    touching: dict[Wall, bool] = {
        "x_min": (0 in problem.phases or bool(problem.layers)) and not axis,
        "x_max": 1 in problem.phases or bool(problem.layers),
        "y_min": "y" in problem.domain,
        "y_max": "y" in problem.domain,
    }
    return [wall for wall, touches in touching.items() if touches]


def conducting_ends(problem: Problem) -> list[float]:
    """The x of each end of the domain at which heat is conducted."""
    return [
        x for side, x in enumerate(problem.domain["x"]) if side in problem.phases or problem.layers
    ]


def is_open(problem: Problem, side: int) -> bool:
    """Whether the body goes on beyond the domain's end on that side."""
    return ("x_min", "x_max")[side] in problem.open_ends


def front_limits(problem: Problem) -> tuple[float, float]:
    """The x between which a front must stay: those of the domain, but for its open ends."""
    low, high = problem.domain["x"]
    lowest = -np.inf if problem.geometry == "slab" else 0.0
    return lowest if is_open(problem, 0) else low, np.inf if is_open(problem, 1) else high


def unstated_functions(problem: Problem) -> list[str]:
    """The functions that a direct problem would need and this one does not state, as keys of LABELS."""
    gaps: list[str] = [wall for wall in walls(problem) if wall not in problem.boundaries]
    for side, phase in sorted(problem.phases.items()):
        if phase.initial is None and not starts_empty(problem, side):
            gaps.append(f"initial_{side}")
    if problem.front.initial is None and problem.front.position is None and not problem.layers:
        gaps.append("front_initial")
    return gaps


def initial_front(problem: Problem, y: np.ndarray | float) -> np.ndarray | None:
    """Where the front starts, with unknown constants at their guess; None if that is not stated."""
    stated = problem.front.position or problem.front.initial
    if stated is None:
        return None
    return np.broadcast_to(
        problem.evaluate(stated, {"t": problem.domain["t"][0], "y": y}), np.shape(y)
    )


def starts_empty(problem: Problem, side: int) -> bool:
    """Whether the front starts on that side's wall, so that the phase there starts from nothing."""
    start = initial_front(problem, np.linspace(*problem.domain.get("y", (0, 0)), 33))
    low, high = problem.domain["x"]
    return start is not None and bool(
        np.all(np.abs(start - (low, high)[side]) <= ROUNDING * (high - low))
    )


def stated_values(problem: Problem) -> Iterator[tuple[Key, Value]]:
    """Every formula and table of the physics, with the named tables that they use. A phase's key holds its side."""
    values = list(_values_in_place(problem))
    yield from values
    for name in sorted(set().union(*(value.names for _, value in values))):
        if isinstance(table := problem.constants.get(name), Table):
            yield ("tables", name), table


def _values_in_place(problem: Problem) -> Iterator[tuple[Key, Value]]:
    parts: list[tuple[Key, object]] = [
        (("phases", side), phase) for side, phase in problem.phases.items()
    ]
    parts.append((("initial",), problem.initial) if problem.layers else (("front",), problem.front))
    for index, layer in enumerate(problem.layers):
        key: Key = ("layers", index)
        states = {"solid": layer.solid, "liquid": layer.liquid}
        parts += (
            [((*key, name), state) for name, state in states.items()]
            if layer.liquid
            else [(key, layer.solid)]
        )
        parts.append(((*key, "initial"), layer.initial))
        for name in ("thickness", "contact_resistance", "source", "latent_heat"):
            if (value := getattr(layer, name)) is not None:
                yield (*key, name), value
        yield from (
            ((*key, "melting", end)[: 2 + len(layer.melting)], u)
            for end, u in enumerate(layer.melting)
        )
        if layer.freezing_curve is not None:
            yield (*key, "melting", "liquid_fraction"), layer.freezing_curve
    for key, part in parts:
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
    """The unknown constants that a value depends on, directly or through other constants."""
    found = {name for name in value.names if name in problem.unknown}
    return found.union(
        *(
            unknowns_in(problem, problem.constants[n])
            for n in value.names & problem.constants.keys()
        )
    )


def require_determined(problem: Problem) -> None:
    """Refuse a problem that plainly has many solutions. Subtler cases are left to the solver's verdict."""
    used = set().union(*(unknowns_in(problem, value) for _, value in stated_values(problem)))
    for sensor in problem.readings.sensors if problem.readings else ():
        used = used.union(*(unknowns_in(problem, formula) for formula in sensor.formulas))
    if unused := sorted(problem.unknown.keys() - used):
        parts = "layer" if problem.layers else "phase, front"
        raise InputError(
            f"unknown.{unused[0]}: no {parts} or boundary uses it, so nothing can tell its value. "
            "Use it in a formula, or remove it"
        )
    if problem.readings is not None or any(
        phase.final is not None for phase in problem.phases.values()
    ):
        return
    gaps = unstated_functions(problem)
    sought = [UNSTATED_LABELS[gap] + f" ({_key(gap)})" for gap in gaps]
    sought += [
        f"the value of {name} (unknown.{name})"
        for name in problem.unknown
        if name not in problem.priors
    ]
    if sought and problem.front.position is None and problem.front_readings is None:
        others = "" if problem.layers else ", a final temperature or the front's position"
        raise InputError(
            f"the problem is not determined: nothing tells {'; nor '.join(sought)}. State what is missing, or add "
            f"measurements{others} to infer it from"
        )
    if "x_min" in gaps and "x_max" in gaps:
        raise InputError(
            "the problem is not determined: the front's position can tell the condition at one wall, but neither "
            "boundaries.x_min nor boundaries.x_max is stated. State one of them, or add measurements"
        )


def _key(gap: str) -> str:
    if gap.startswith("initial"):
        return "the phase's key initial"
    return "front.initial" if gap == "front_initial" else f"boundaries.{gap}"
