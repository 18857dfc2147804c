"""This module compares each stated `initial.liquid_fraction` with the initial temperature.

The key applies only where a layer starts at a sharp melting point. Anywhere else the temperature
alone tells the liquid fraction, and the key can only agree or disagree with it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from stefan_eqx.errors import Fault, Key
from stefan_eqx.problem.definition import (
    Problem,
    Profile,
    borders,
    initial_of,
    liquid_fraction_at,
)
from stefan_eqx.problem.thresholds import TOLERANCES
from stefan_eqx.problem.unstated import unknowns_in


def idle_fractions(problem: Problem) -> Iterator[Fault]:
    """Yield each liquid fraction that applies in none of the layers which take it.

    Raise a Fault for one that also contradicts the temperature throughout those that can melt.
    """
    takers: dict[Key, list[int]] = {}
    for index, layer in enumerate(problem.layers):
        if initial_of(problem, layer).liquid_fraction is not None:
            owner = ("layers", index) if layer.initial.liquid_fraction else ()
            takers.setdefault((*owner, "initial", "liquid_fraction"), []).append(index)
    for key, indices in takers.items():
        if melting := [index for index in indices if problem.layers[index].liquid]:
            yield from _compared(problem, key, melting)
        else:
            yield Fault(key, "no layer that takes it can melt")


def _compared(problem: Problem, key: Key, indices: Sequence[int]) -> Iterator[Fault]:
    """Yield the `key` if it is idle in all these layers, or raise it if it is wrong in all."""
    edges, count = borders(problem), TOLERANCES.start_intervals
    shares, may_agree, contradictions = (np.arange(count) + 0.5) / count, False, []
    for index in indices:
        layer, start = problem.layers[index], initial_of(problem, problem.layers[index])
        assert start.temperature is not None and start.liquid_fraction is not None
        x = np.interp(shares, (0, 1), edges[index : index + 2])
        at = {"x": x, "t": problem.domain["t"][0]}
        u = problem.evaluate(start.temperature, at) + 0 * x
        ends = {problem.evaluate(end, {}) for end in layer.melting}
        # A single sample at the melting point is only a profile that crosses it.
        if len(ends) == 1 and np.sum(u == min(ends)) > 1:
            return
        stated = problem.evaluate(start.liquid_fraction, at) + 0 * x
        implied = liquid_fraction_at(problem, layer, {}, u)
        values = [start.temperature, start.liquid_fraction, layer.freezing_curve, *layer.melting]
        # What disagrees at the guess of an unknown may agree at its estimate.
        may_agree |= any(
            v and not isinstance(v, Profile) and unknowns_in(problem, v) for v in values
        )
        may_agree |= bool(np.any(np.abs(stated - implied) <= TOLERANCES.fraction_mismatch))
        middle = count // 2
        contradictions.append(
            f"{layer.name} starts at u = {problem.units.amount('u', u[middle])} in its middle, "
            f"where its liquid fraction is {implied[middle]:.3g} and not {stated[middle]:.3g}"
        )
    if not may_agree:
        raise Fault(
            key,
            f"this contradicts the initial temperature everywhere: {contradictions[0]}. A layer "
            "cannot be supercooled or superheated. Correct the temperature, or remove this key",
        )
    yield Fault(
        key,
        "it counts only where a layer starts at a sharp melting point. Elsewhere the temperature "
        "tells the liquid fraction",
    )
