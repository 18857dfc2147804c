"""This module tells where a solution goes beyond a property's table over the temperature."""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.errors import Key, spell
from stefan_eqx.problem import TOLERANCES, Formula, borders, grid, stated_values
from stefan_eqx.solution.solution import Solution

SLACK = 0.01
"""A table may fall short by this share of its span, within which a solution's error may lie."""


def beyond_tables(solution: Solution) -> Iterator[str]:
    """Yield a note for each property's table that ends short of its material's temperatures."""
    problem, amount = solution.problem, solution.problem.units.amount
    for key, value in stated_values(problem):
        if not (isinstance(value, Formula) and value.lookup) or key[-1] == "liquid_fraction":
            continue
        u, (low, *_, high) = _temperatures(solution, key), value.lookup.u
        farthest = max(
            u.min(initial=low), u.max(initial=high), key=lambda v: abs(2 * v - low - high)
        )
        if not low - SLACK * (high - low) <= farthest <= high + SLACK * (high - low):
            named = spell((key[0], *key[2:]) if len(problem.phases) == 1 else key)
            yield (
                f"The table of {named} covers u = {low:g} to {amount('u', high)}, and the material "
                f"gets to {amount('u', farthest, '.4g')}. The value at its end is used there."
            )


def _temperatures(solution: Solution, key: Key) -> np.ndarray:
    """Return the temperatures on a grid, where the material is whose property has this key."""
    problem, at = solution.problem, dict(grid(solution.problem))
    is_liquid = key[1] == problem.front.liquid if problem.phases else key[2] == "liquid"
    if problem.layers:
        edges = borders(problem, {name: each.value for name, each in solution.unknown.items()})
        low, high = edges[int(key[1]) :][:2]
        inset = TOLERANCES.rounding * (high - low)
        at["x"] = np.interp(at["x"], problem.domain["x"], (low + inset, high - inset))
    u = solution.temperature(**at)
    return u[np.isfinite(u) & (solution.liquid_fraction(**at) != (not is_liquid))]
