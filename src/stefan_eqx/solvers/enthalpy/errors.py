"""A run's error, estimated from runs with half as many cells and half as many steps, and where it comes from.

Each error is a norm over time of the difference between two runs, against the range of its quantity. For a smooth
solution that is three times the finer run's own error; where a front has cost an order, it is about that error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.solvers.enthalpy.mesh import Mesh
from stefan_eqx.solvers.enthalpy.sizes import Span, scales_within
from stefan_eqx.solvers.enthalpy.time_stepping import TimeStepper, Trajectory

RANGE = 3  # times a course's deviation from its mean: its range, if it is a ramp or a cycle
# Less change than this share of what could happen counts as none, so that errors are not set against nothing.
NOTHING = 1e-3
AT_REST = 0.05  # of a phase's thickness: the range that a front is judged by if it hardly moves


class Measures(NamedTuple):
    """Of the temperature at the worst place, of the melted thickness, and of the heat that has crossed a wall."""

    temperature: float
    melted: float
    wall_heat: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Checked:
    """A run on the halving of `mesh`, and its errors from the width of its cells and from the length of its steps."""

    stepper: TimeStepper
    mesh: Mesh
    run: Trajectory
    sizes: Measures
    in_x: Measures
    in_t: Measures
    coarser_stray: float
    """The run's `watch.stray`, with half as many steps."""

    @property
    def errors(self) -> Measures:
        return Measures(*(x + t for x, t in zip(self.in_x, self.in_t, strict=True)))


def sizes_of(run: Trajectory, span: Span) -> Measures:
    """Sizes that are diluted by a long quiet time just as the errors are, so that a brief event is judged fairly."""
    fields, weights = run.fields, _weights(run.fields.times)
    deviation, coldest, warmest = 0.0, np.full(len(weights), np.inf), np.full(len(weights), -np.inf)
    for node in range(len(fields.grid.x)):
        u = fields.u.course(node, fields.times)
        deviation, coldest, warmest = (
            max(deviation, _deviation(u, weights, 2)),
            np.fmin(coldest, u),
            np.fmax(warmest, u),
        )
    thinner = np.minimum(fields.liquid, fields.melts @ fields.grid.widths - fields.liquid)
    travel = scales_within(fields.body, fields.constants, span).travel
    heats = [_deviation(course, weights, 4) for course in run.heat.T]
    return Measures(
        max(RANGE * deviation, _norm(warmest - coldest, weights, 2) / 2, NOTHING * span.size),
        max(
            RANGE * _deviation(fields.liquid, weights, 4),
            AT_REST * min(_norm(thinner, weights, 4), travel),
            NOTHING * travel,
        ),
        max(RANGE * max(heats), NOTHING * np.abs(run.stored).sum(), run.least_heat),
    )


def differences(fine: Trajectory, coarse: Trajectory, sizes: Measures) -> Measures:
    """The temperatures are compared for as long as both runs last."""
    t, other = fine.fields.times, coarse.fields
    weights = _weights(t)
    shared = weights * (t <= other.times[-1])
    x, layer = fine.fields.grid.x, fine.fields.grid.layer
    cells, shares = other.grid.locate(x)
    is_last = (
        other.grid.layer[cells] != layer
    )  # the last node of a layer, which lies on the next one too
    cells, shares = np.where(is_last, cells - 2, cells), np.where(is_last, 1, shares)
    worst = 0.0
    for node, (cell, share) in enumerate(zip(cells, shares, strict=True)):
        there = sum(
            part * other.u.course(each, t)
            for each, part in ((cell, 1 - share), (cell + 1, share))
            if part
        )
        worst = max(worst, _norm(fine.fields.u.course(node, t) - there, shared, 2))
    melted = _norm(fine.fields.liquid - np.interp(t, other.times, other.liquid), weights, 4)
    heats = zip(fine.heat[:, :2].T, coarse.heat[:, :2].T, strict=True)
    heat = max(_norm(own - np.interp(t, other.times, theirs), weights, 4) for own, theirs in heats)
    return Measures(*(float(each) for each in np.divide((worst, melted, heat), sizes)))


def roughness_in_x(run: Trajectory, sizes: Measures) -> Float[np.ndarray, " coarse_edges"]:
    """For each pair of cells, about the error that it adds: by the bend in u, and by the melting that it holds."""
    fields, grid = run.fields, run.fields.grid
    t, weights = fields.times, _weights(fields.times)
    melting = np.ptp(fields.fraction.extremes(), axis=0) * grid.widths / sizes.melted
    found, node = [], 0
    while node < len(grid.x) - 1:
        if grid.is_contact[node]:
            found.append(0.0)
            node += 1
            continue
        left, middle, right = (fields.u.course(node + each, t) for each in range(3))
        bend = _norm(middle - (left + right) / 2, weights, 2) / sizes.temperature
        # A node on a wall melts at once, with no regard to where the front is.
        on_wall = melting[node] * (node == 0) + melting[node + 2] * (node + 3 == len(grid.x))
        found.append(bend + melting[node + 1] ** 2 + on_wall / 4)
        node += 2
    return np.array(found)


def roughness_in_t(
    run: Trajectory, coarse: Mesh, sizes: Measures
) -> Float[np.ndarray, " coarse_steps"]:
    """For each step of the coarser mesh, how far the run bends within it."""
    fields, middles = run.fields, (coarse.times[1:] + coarse.times[:-1]) / 2

    def bend(ends: np.ndarray, middle: np.ndarray) -> np.ndarray:
        return np.abs(middle - (ends[1:] + ends[:-1]) / 2)

    found = (
        bend(*(np.interp(t, fields.times, fields.liquid) for t in (coarse.times, middles)))
        / sizes.melted
    )
    for node in range(len(fields.grid.x)):
        found = np.maximum(
            found,
            bend(*(fields.u.course(node, t) for t in (coarse.times, middles))) / sizes.temperature,
        )
    return found


def _weights(t: np.ndarray) -> np.ndarray:
    return (np.diff(t, prepend=t[0]) + np.diff(t, append=t[-1])) / (2 * np.ptp(t))


def _norm(course: np.ndarray, weights: np.ndarray, power: int) -> float:
    squares = course * course
    return float(weights @ (squares if power == 2 else squares * squares)) ** (1 / power)


def _deviation(course: np.ndarray, weights: np.ndarray, power: int) -> float:
    return _norm(course - weights @ course, weights, power)
