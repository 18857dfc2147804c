"""A solver gets a problem from which all is withheld that its experiment is not given."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from stefan_eqx.problem import (
    Formula,
    Problem,
    Value,
    conducting_walls,
    parse,
    stated_values,
    states_final,
    unstated_functions,
)


def stated_data(problem: Problem) -> set[str]:
    """Return the words of `given` for which the problem's file states something.

    The initial state and the boundaries also count where there is nothing to state.
    """
    unstated = {name.partition("_")[0] for name in unstated_functions(problem)}
    found = {
        "initial": any(phase.initial is not None for phase in problem.phases.values())
        or "initial" not in unstated,
        "boundaries": bool(problem.boundaries) or not conducting_walls(problem),
        "final": states_final(problem),
        "front": problem.front.position is not None or bool(problem.melt_readings),
        "measurements": problem.readings is not None,
    }
    return {word for word, present in found.items() if present}


def restrict(
    problem: Problem, given: Collection[str], unknown: Mapping[str, float], *, from_exact: bool
) -> Problem:
    """Return `problem` with only the data that are `given`, and without its `exact` block.

    `unknown` maps the constants that are to be inferred to their guesses. With `from_exact`, the
    final temperature and the front come from the `exact` block; without, from the file.
    """
    exact = problem.exact if from_exact else None
    start, end = problem.domain["t"]
    phases = {}
    for side, phase in problem.phases.items():
        final = None
        if "final" in given:
            final = _substitute(problem, exact.temperature[side], t=end) if exact else phase.final
        initial = phase.initial if "initial" in given else None
        phases[side] = replace(phase, initial=initial, final=final)
    front, known = replace(problem.front, position=None), problem.front.position
    if "front" in given:
        front = replace(front, position=_substitute(problem, exact.front) if exact else known)
    elif front.initial is None and known is not None:
        # The front's path is withheld, but not where it starts.
        if isinstance(known, Formula):
            front = replace(front, initial=_substitute(problem, known, t=start))
        else:
            front = replace(front, initial=parse(float(known({"t": start}))))
    posed = replace(
        problem,
        constants={name: value for name, value in problem.constants.items() if name not in unknown},
        unknown={**problem.unknown, **unknown},
        phases=phases,
        front=front,
        boundaries=problem.boundaries if "boundaries" in given else {},
        readings=problem.readings if "measurements" in given else None,
        front_readings=problem.front_readings if "front" in given else None,
        share_readings=problem.share_readings if "front" in given else None,
        exact=None,
    )
    # A constant that only the withheld parts use may tell of them.
    sensors = posed.readings.sensors if posed.readings else ()
    values = [value for _, value in stated_values(posed)]
    values += [formula for sensor in sensors for formula in sensor.formulas]
    used = {name for value in values for name in _names_used(posed, value)}
    return replace(
        posed, constants={name: value for name, value in posed.constants.items() if name in used}
    )


def _substitute(problem: Problem, formula: Formula, **fixed: float) -> Formula:
    """Return `formula` with the true constants, and the coordinates in `fixed`, written out."""

    def replacement(match: re.Match[str]) -> str:
        name = match.group()
        if name in fixed:
            return f"({float(fixed[name])!r})"
        if name in formula.names and isinstance(constant := problem.constants.get(name), Formula):
            return f"({_substitute(problem, constant, **fixed).text})"
        return name

    return parse(re.sub(r"(?<![\w.])[^\W\d]\w*", replacement, formula.text))


def _names_used(problem: Problem, value: Value) -> set[str]:
    """Return the names that `value` uses, directly or by way of the problem's constants."""
    inner = (
        _names_used(problem, problem.constants[name])
        for name in value.names
        if name in problem.constants
    )
    return set(value.names).union(*inner)
