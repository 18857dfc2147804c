"""From a problem and what an experiment is given to the problem that a solver gets, which holds nothing more."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from stefan_eqx.problem.definition import Problem, Value
from stefan_eqx.problem.formula import Formula, parse
from stefan_eqx.problem.gaps import stated_values


def stated(problem: Problem) -> set[str]:
    """The words of `given` for which the problem's file states something."""
    found = {
        "initial": any(phase.initial is not None for phase in problem.phases.values()),
        "boundaries": bool(problem.boundaries),
        "final": any(phase.final is not None for phase in problem.phases.values()),
        "front": problem.front.position is not None,
        "measurements": problem.readings is not None,
    }
    return {word for word, present in found.items() if present}


def pose(problem: Problem, given: Collection[str], unknown: Mapping[str, float], *, draw: bool) -> Problem:
    """With `draw`, the final temperature and the front come from the `exact` block; without, from the file."""
    exact = problem.exact if draw else None
    start, end = problem.domain["t"]
    phases = {}
    for side, phase in problem.phases.items():
        phases[side] = replace(phase, initial=phase.initial if "initial" in given else None, final=None)
        if "final" in given:
            final = _inline(problem, exact.temperature[side], t=end) if exact else phase.final
            phases[side] = replace(phases[side], final=final)
    front = replace(problem.front, position=None)
    if "front" in given:
        front = replace(front, position=_inline(problem, exact.front) if exact else problem.front.position)
    if front.initial is None and front.position is None and (known := problem.front.position) is not None:
        initial = _inline(problem, known, t=start) if isinstance(known, Formula) else parse(float(known({"t": start})))
        front = replace(front, initial=initial)
    posed = replace(
        problem,
        constants={name: value for name, value in problem.constants.items() if name not in unknown},
        unknown={**problem.unknown, **unknown},
        phases=phases,
        front=front,
        boundaries=problem.boundaries if "boundaries" in given else {},
        readings=problem.readings if "measurements" in given else None,
        exact=None,
    )
    # A constant that only the withheld parts use may tell of them.
    used = {name for _, value in stated_values(posed) for name in _names(posed, value)}
    return replace(posed, constants={name: value for name, value in posed.constants.items() if name in used})


def _inline(problem: Problem, formula: Formula, **fixed: float) -> Formula:
    """`formula` with the true constants written out, and with the coordinates in `fixed` at their values."""

    def spell(match: re.Match[str]) -> str:
        name = match.group()
        if name in fixed:
            return f"({float(fixed[name])!r})"
        if name in formula.names and name in problem.constants:
            return f"({_inline(problem, problem.constants[name], **fixed).text})"
        return name

    return parse(re.sub(r"(?<![\w.])[^\W\d]\w*", spell, formula.text))


def _names(problem: Problem, value: Value) -> set[str]:
    """The names that `value` uses, also by way of constants."""
    inner = (_names(problem, problem.constants[name]) for name in value.names if name in problem.constants)
    return set(value.names).union(*inner)
