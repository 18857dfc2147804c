"""This module finds the keys of a problem file that have no effect on its solution.

Each is a Fault that is never raised: the reader logs it as a warning. Its message is the reason.
The keys of a data file are judged by the loader, which has seen the file.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stefan_eqx.errors import Fault, Key
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.initial_fraction import idle_fractions
from stefan_eqx.problem.schema import (
    ColumnsSection,
    FileSection,
    InitialSection,
    Measurements,
    PhaseSection,
    ProblemFile,
)
from stefan_eqx.problem.thresholds import TOLERANCES
from stefan_eqx.problem.unstated import (
    conducting_walls,
    initial_front,
    sample_y,
    starts_empty,
    unknowns_in,
)


def idle_keys(
    stated: ProblemFile, problem: Problem, listed: Mapping[int, PhaseSection], blank: Sequence[Key]
) -> list[Fault]:
    """Return the idle keys of the file that states a sound `problem`.

    `listed` holds the file's phases by their side of the front, and `blank` its keys with no value.
    """
    idle = [
        *_without_value(problem, blank),
        *_in_phases(stated, problem, listed),
        *_in_front(problem),
        *_in_layers(problem),
        *idle_fractions(problem),
        *_in_measurements(stated),
    ]
    if problem.x_is_depth and "y" in problem.domain:
        idle.append(Fault(("domain", "depth"), "it is for the plots of one dimension"))
    return [*idle, *_unused_names(stated, problem, [fault.key for fault in idle])]


def _without_value(problem: Problem, blank: Sequence[Key]) -> Iterator[Fault]:
    """Yield each of the `blank` keys, and say so if it leaves a wall to be inferred."""
    walls = [("boundaries", wall) for wall in conducting_walls(problem)]
    for key in blank:
        sequel = ". A wall with no condition is unknown, and not insulated" if key in walls else ""
        yield Fault(key, f"it has no value, and so counts as absent{sequel}")


def _in_phases(
    stated: ProblemFile, problem: Problem, listed: Mapping[int, PhaseSection]
) -> Iterator[Fault]:
    """Yield what is stated of a phase that is passive, starts empty, or has no latent heat."""
    stated_front = stated.front and stated.front.temperature
    for index, (side, phase) in enumerate(listed.items()):
        key = ("phases", index)
        if phase.state and problem.front.latent_heat is None:
            yield Fault((*key, "state"), "front.gradient moves the front, whichever side is liquid")
        if phase.passive:
            reason = "a passive phase stays at the front's temperature"
            for name in sorted(phase.model_fields_set - {"state", "passive"}):
                yield Fault((*key, name), reason)
            exact = stated.exact.temperature if stated.exact else []
            # The list may need an entry in the passive phase's place, and this is the true one.
            if len(exact) == len(listed) and exact[index] != stated_front:
                yield Fault(("exact", "temperature", index), reason)
        elif phase.initial is not None and starts_empty(problem, side):
            yield Fault(
                (*key, "initial"), "the front starts on this phase's wall, so it has no width then"
            )


def _in_front(problem: Problem) -> Iterator[Fault]:
    """Yield `front.initial` if it only repeats where `front.position` starts."""
    initial, position, y = problem.front.initial, problem.front.position, sample_y(problem)
    if initial and position and not unknowns_in(problem, initial) | unknowns_in(problem, position):
        apart = np.abs(problem.evaluate(initial, {"y": y}) - initial_front(problem, y))
        if apart.max() <= TOLERANCES.rounding * np.ptp(problem.domain["x"]):
            yield Fault(("front", "initial"), "front.position starts there in any case")


def _in_layers(problem: Problem) -> Iterator[Fault]:
    """Yield an initial state that no layer takes, and a contact with no layer on its other side."""
    for name in InitialSection.model_fields:
        is_overridden = all(getattr(layer.initial, name) for layer in problem.layers)
        if getattr(problem.initial, name) and is_overridden:
            yield Fault(("initial", name), "every layer states its own")
    if problem.layers and problem.layers[0].contact_resistance:
        yield Fault(("layers", 0, "contact_resistance"), "there is no layer before this one")


def _in_measurements(stated: ProblemFile) -> Iterator[Fault]:
    """Yield each name under `columns` whose column is not read."""
    for key, section in _parts(stated.measurements, ("measurements",)):
        if isinstance(section, Measurements):
            for name in sorted((section.columns or ColumnsSection()).model_fields_set):
                if name == "y" and stated.domain.y is None:
                    yield Fault((*key, "columns", name), "the problem has one dimension")
                elif name == "z" and stated.domain.z is None:
                    yield Fault((*key, "columns", name), "the problem has no third dimension")
                elif section.liquid_share is not None:
                    yield Fault((*key, "columns", name), "only the liquid share is read")
                elif name != "y" and section.front is not None:
                    yield Fault((*key, "columns", name), "with front, only the front is read")


def _unused_names(stated: ProblemFile, problem: Problem, idle: Sequence[Key]) -> Iterator[Fault]:
    """Yield each name of the file's own that no formula uses, unless under an `idle` key."""
    formulas = {key: part for key, part in _parts(stated, ()) if isinstance(part, Formula)}
    waiting: set[str] = set()
    definitions: dict[str | int, set[str]] = {}
    for key, formula in formulas.items():
        if key[0] in ("constants", "unknown", "formulas"):
            definitions.setdefault(key[1], set()).update(formula.names)
        elif key not in idle:
            waiting |= formula.names
    used: set[str] = set()
    while waiting:
        used |= waiting
        waiting = set().union(*(definitions.get(name, ()) for name in waiting)) - used
    mentioned = set().union(*(formula.names for formula in formulas.values()))
    for section in "constants", "tables", "formulas", "unknown":
        for name in (name for name in getattr(stated, section) if name not in used):
            if name in mentioned:
                yield Fault((section, name), "it is used only by keys that have none")
            # `require_determined` refuses an unknown of which nothing at all tells.
            elif section != "unknown" or name in problem.priors:
                yield Fault((section, name), "no formula uses it")


def _parts(part: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    """Yield a part of a file, which stands under `key`, and all within it, each with its key."""
    yield key, part
    if isinstance(part, FileSection | dict):
        for name, inner in dict(part).items():
            yield from _parts(inner, (*key, name))
    elif isinstance(part, list | tuple):
        for index, inner in enumerate(part):
            yield from _parts(inner, (*key, index))
