"""This module estimates how many time steps it takes to follow a problem's formulas.

Samples over the whole duration cannot tell, since a formula with more cycles than there are samples
aliases. So each formula is looked at closely around some random times. There the longest step that
follows it gives the local rate of steps, and the mean rate times the duration is their number.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stefan_eqx.errors import InputError, Key, quote
from stefan_eqx.physics.conditions import fixed_axes
from stefan_eqx.physics.material import value_at
from stefan_eqx.problem import TOLERANCES, Formula, Problem, Table, stated_values


@dataclass(frozen=True)
class _PaceThresholds:
    """These numbers say how the steps are counted."""

    samples: int = 1024
    """A formula is looked at around this many times."""
    shortest: float = 1e-9
    """The shortest step that is tried is this share of the duration."""
    longest: float = 1e-3
    """The longest is this share. What that follows counts as taking no steps."""
    lengths: int = 61
    """This many lengths are tried, in geometric progression."""
    error: float = 0.02
    """A step follows a formula if its chord is within this share of the formula's range. A sine
    then takes about 8 steps a cycle."""
    outliers: float = 0.01
    """The rate is capped at all but this share of the samples. One that happens to fall beside a
    jump would otherwise outweigh the rest."""


_PACE = _PaceThresholds()


def require_slow_formulas(problem: Problem, most_steps: int, limit: str) -> None:
    """Raise an InputError if it takes more than `most_steps` to follow a formula in time.

    `limit` says in the message whose limit that is.
    """
    for value, steps in steps_by_formula(problem):
        if steps > most_steps:
            duration = problem.units.amount("t", np.ptp(problem.domain["t"]), ",.10g")
            raise InputError(
                f"domain.t: following {quote(value.text)} for {duration} takes at least "
                f"{float(f'{steps:.2g}'):,.0f} time steps, over the limit of {most_steps:,} "
                f"{limit}. Is domain.t in the same unit of time as the formula? If so, solve a "
                "shorter time, or state the mean of the quick cycles"
            )


@lru_cache(maxsize=1)  # Each limit asks anew, and so does the choice of a method.
def steps_by_formula(problem: Problem) -> list[tuple[Formula, float]]:
    """Return each formula of t that drives the problem, with the steps that it takes to follow."""
    return [
        (value, _steps_to_follow(problem, key, value))
        for key, value in stated_values(problem)
        if isinstance(value, Formula) and "t" in value.names
        if not {"initial", "final", "position"} & set(key)
    ]


def _steps_to_follow(problem: Problem, key: Key, formula: Formula) -> float:
    """Return about how many straight pieces in time follow the formula under this key.

    Unknown constants take their guess.
    """
    (start, end), random = problem.domain["t"], np.random.default_rng(0)
    at = {axis: random.uniform(*ends, _PACE.samples) for axis, ends in problem.domain.items()}
    if key[0] == "boundaries":
        for axis, side in fixed_axes(str(key[1])).items():
            at[axis] = np.full(_PACE.samples, problem.domain[axis][side])
    lengths = (end - start) * np.geomspace(_PACE.shortest, _PACE.longest, _PACE.lengths)[:, None]
    t = at["t"] = np.clip(at["t"], start + lengths[-1], end - lengths[-1])
    # Tables are held still within a step, since their entries can be counted and do not alias.
    at |= {name: each(at) for name, each in problem.constants.items() if isinstance(each, Table)}
    # A heat flux may vanish at the melting point, and hide its cycles there.
    u = value_at(problem, problem.front.temperature, at) + random.uniform(-1, 1)
    before, middle, after = (
        problem.evaluate(formula, problem.with_temperature({**at, "t": t + shift}, u))
        for shift in (-lengths / 2, 0, lengths / 2)
    )
    finite = [each[np.isfinite(each)] for each in (before, middle, after)]
    if not (ends := [end(each) for each in finite if len(each) for end in (np.min, np.max)]):
        return 0.0
    with np.errstate(all="ignore"):
        allowed = _PACE.error * np.ptp(ends) + TOLERANCES.rounding * np.abs(ends).max()
        is_too_long = np.abs(middle - (before + after) / 2) > allowed
    rates = np.max(is_too_long / lengths, axis=0)
    return float(np.minimum(rates, np.quantile(rates, 1 - _PACE.outliers)).mean() * (end - start))
