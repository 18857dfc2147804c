"""The range of a body's temperatures, and the lengths that follow from it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stefan_eqx.physics.scales import Scales
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.layers import initial_of
from stefan_eqx.problem.unstated import stated_values
from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.curves import properties
from stefan_eqx.solvers.enthalpy.mesh import bends, reach


class Span(NamedTuple):
    """The temperatures for which the curves are tabulated."""

    low: float
    high: float

    @property
    def size(self) -> float:
        return self.high - self.low

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


def stated_span(body: Body, constants: Mapping[str, float]) -> Span:
    """The range of the temperatures that the problem states. A run will tell where fluxes and sources lead."""
    problem, borders = body.problem, body.borders(constants)
    shares = (np.arange(1, 1025) * 2**0.5 % 1, np.arange(1, 1025) * 3**0.5 % 1)
    at = {
        **constants,
        **{
            a: np.interp(share, (0, 1), problem.domain[a])
            for a, share in zip("xt", shares, strict=True)
        },
    }
    found = [] if problem.readings is None else [np.quantile(problem.readings.u, (0.01, 0.99))]
    for key, value in stated_values(problem):
        if key[0] == "boundaries" and key[-1] in ("temperature", "ambient"):
            found.append(
                problem.evaluate(value, {**at, "x": problem.domain["x"][key[1] == "x_max"]})
            )
    for index, layer in enumerate(problem.layers):
        own = {
            **at,
            "x": np.interp(shares[0], (0, 1), borders[index : index + 2]),
            "t": problem.domain["t"][0],
        }
        found += [
            problem.evaluate(value, own)
            for value in [initial_of(problem, layer).temperature]
            if value
        ]
    if problem.phases:
        found.append(problem.evaluate(problem.front.temperature, constants))
    every = np.concatenate([np.ravel(each) for each in found])
    low, high = float(every[np.isfinite(every)].min()), float(every[np.isfinite(every)].max())
    return (
        Span(low, high)
        if high - low > 1e-9 * abs(high)
        else Span(low, high + (1e-3 * abs(high) or 1))
    )


def scales_within(body: Body, constants: Mapping[str, float], span: Span) -> Scales:
    """The sizes of things, for temperatures that fill this span."""
    problem, middle, borders = body.problem, span.middle, body.borders(constants)
    depth, travels, melting_points = reach(body, constants, middle), [], []
    for layer, low, high in zip(body.layers, borders, borders[1:], strict=False):
        if layer.latent_heat is not None:
            at = {**constants, "x": (low + high) / 2}
            conducted = (
                properties(problem, layer.solid, at, middle)[0]
                * span.size
                * np.ptp(problem.domain["t"])
            )
            travels.append(
                min(high - low, np.sqrt(conducted / problem.evaluate(layer.latent_heat, at)))
            )
            melting_points += [problem.evaluate(end, constants) for end in layer.melting]
    datum = float(np.mean(melting_points)) if melting_points else middle
    return Scales(datum, span.size, depth, float(min(sum(travels), depth)) or depth)


def count_breakpoints(problem: Problem) -> int:
    """How many straight pieces it takes to follow a problem's walls and sources roughly."""
    body = Body(problem)
    with np.errstate(all="ignore"):
        return len(bends(body, problem.unknown, stated_span(body, problem.unknown).middle)) - 1
