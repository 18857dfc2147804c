"""From a problem and what an experiment is given to the problem that a solver gets, which holds nothing more."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from stefan_eqx.problem.definition import Problem, Value
from stefan_eqx.problem.formula import Formula, parse
from stefan_eqx.problem.unstated import stated_values, unstated_functions, walls


def stated(problem: Problem) -> set[str]:
    """The words of `given` for which the problem's file states something, or all that there is to state."""
    gaps = {gap.partition("_")[0] for gap in unstated_functions(problem)}
    found = {
        "initial": any(phase.initial is not None for phase in problem.phases.values())
        or "initial" not in gaps,
        "boundaries": bool(problem.boundaries) or not walls(problem),
        "final": any(phase.final is not None for phase in problem.phases.values()),
        "front": problem.front.position is not None or problem.front_readings is not None,
        "measurements": problem.readings is not None,
    }
    return {word for word, present in found.items() if present}


def restrict(
    problem: Problem, given: Collection[str], unknown: Mapping[str, float], *, from_exact: bool
) -> Problem:
    """`problem` with only the data that are `given`, and with the constants in `unknown` to be inferred.

    With `from_exact`, the final temperature and the front come from the `exact` block; without, from the file.
    """
    exact = problem.exact if from_exact else None
    start, end = problem.domain["t"]
    phases = {}
    for side, phase in problem.phases.items():
        phases[side] = replace(
            phase, initial=phase.initial if "initial" in given else None, final=None
        )
        if "final" in given:
            final = _inline(problem, exact.temperature[side], t=end) if exact else phase.final
            phases[side] = replace(phases[side], final=final)
    front = replace(problem.front, position=None)
    if "front" in given:
        front = replace(
            front, position=_inline(problem, exact.front) if exact else problem.front.position
        )
    if (
        front.initial is None
        and front.position is None
        and (known := problem.front.position) is not None
    ):
        initial = (
            _inline(problem, known, t=start)
            if isinstance(known, Formula)
            else parse(float(known({"t": start})))
        )
        front = replace(front, initial=initial)
    posed = replace(
        problem,
        constants={name: value for name, value in problem.constants.items() if name not in unknown},
        unknown={**problem.unknown, **unknown},
        phases=phases,
        front=front,
        boundaries=problem.boundaries if "boundaries" in given else {},
        readings=problem.readings if "measurements" in given else None,
        front_readings=problem.front_readings if "front" in given else None,
        exact=None,
    )
    # A constant that only the withheld parts use may tell of them.
    values = [value for _, value in stated_values(posed)]
    values += [
        formula
        for sensor in (posed.readings.sensors if posed.readings else ())
        for formula in sensor.formulas
    ]
    used = {name for value in values for name in _names(posed, value)}
    return replace(
        posed, constants={name: value for name, value in posed.constants.items() if name in used}
    )


def _inline(problem: Problem, formula: Formula, **fixed: float) -> Formula:
    """`formula` with the true constants written out, and with the coordinates in `fixed` at their values."""

    def spell(match: re.Match[str]) -> str:
        name = match.group()
        if name in fixed:
            return f"({float(fixed[name])!r})"
        if name in formula.names and isinstance(constant := problem.constants.get(name), Formula):
            return f"({_inline(problem, constant, **fixed).text})"
        return name

    return parse(re.sub(r"(?<![\w.])[^\W\d]\w*", spell, formula.text))


def _names(problem: Problem, value: Value) -> set[str]:
    """The names that `value` uses, also by way of constants."""
    inner = (
        _names(problem, problem.constants[name])
        for name in value.names
        if name in problem.constants
    )
    return set(value.names).union(*inner)
