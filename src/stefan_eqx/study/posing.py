"""From a problem and what an experiment is given to the problem that a solver gets, which holds nothing more."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

from stefan_eqx.errors import InputError
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.formula import Formula, parse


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
        final = _inline(problem, exact.temperature[side], t=end) if exact else phase.final
        phases[side] = replace(
            phase, initial=phase.initial if "initial" in given else None, final=final if "final" in given else None
        )
    position = _inline(problem, exact.front) if exact else problem.front.position
    front = replace(problem.front, position=position if "front" in given else None)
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
    used = _names(posed, (posed.phases, posed.front, posed.boundaries))
    return replace(posed, constants={name: value for name, value in posed.constants.items() if name in used})


def require_true_values(problem: Problem) -> None:
    """An exact solution cannot rest on a constant whose value is only a guess."""
    if guessed := sorted(_names(problem, problem.exact) & set(problem.unknown)):
        raise InputError(
            f"its `exact` block uses the unknown {guessed[0]!r}. Put the true value under `constants`, "
            "and the guess under the experiment's `unknown`."
        )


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


def _names(problem: Problem, part: Any) -> set[str]:
    """The names that the formulas in `part` use, also by way of constants."""
    names = {name for formula in _formulas(part) for name in formula.names}
    return names.union(*(_names(problem, problem.constants[name]) for name in names & set(problem.constants)))


def _formulas(part: Any) -> Iterator[Formula]:
    if isinstance(part, Formula):
        yield part
    elif is_dataclass(part):
        yield from _formulas(tuple(getattr(part, field.name) for field in fields(part)))
    elif isinstance(part, Mapping | tuple):
        for each in part.values() if isinstance(part, Mapping) else part:
            yield from _formulas(each)
