"""Where a problem's fields live and how large they are, so that small networks see numbers of order one."""

from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.physics.conditions import walls_of
from stefan_eqx.physics.material import diffusivity
from stefan_eqx.physics.scales import Scales, scales_of
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import front_limits, initial_front, is_open, starts_empty
from stefan_eqx.solvers.networks.network import Chart, Onset


@dataclass(frozen=True, kw_only=True)
class Atlas:
    """`start` is about where the front starts, and `empty_side` the side whose phase starts from nothing, if any.

    By side, `extent` is about how thick a phase gets, and `depth` how far heat spreads in it.
    """

    problem: Problem
    scales: Scales
    start: float
    empty_side: int | None
    extent: dict[int, float]
    depth: dict[int, float]

    @staticmethod
    def of(problem: Problem) -> "Atlas":
        duration, walls = float(np.ptp(problem.domain["t"])), problem.domain["x"]
        depth = {
            side: float(np.sqrt(abs(diffusivity(problem, side, {})) * duration))
            for side in problem.phases
        }
        start = _start(problem)
        # Where an open end lies says nothing of the body, so no scale may depend on it.
        reach = 2 * max(depth.values())
        ends = [
            start + (2 * side - 1) * reach
            if is_open(problem, side) and side not in problem.phases
            else walls[side]
            for side in (0, 1)
        ]
        scales = scales_of(
            boxed := replace(problem, domain={**problem.domain, "x": (ends[0], ends[1])})
        )
        empty_side = next((side for side in problem.phases if starts_empty(problem, side)), None)
        if empty_side is not None and len(problem.phases) == 2:
            scales = replace(scales, travel=min(scales.travel, _travel_alone(boxed, empty_side)))
        room = float(np.ptp(front_limits(problem)))
        return Atlas(
            problem=problem,
            scales=scales,
            start=start,
            empty_side=empty_side,
            extent={
                side: min(abs(start - walls[side]) + scales.travel / 2, room)
                for side in problem.phases
            },
            depth=depth,
        )

    def temperature_chart(self, side: int) -> Chart:
        wall, inwards = self.problem.domain["x"][side], 1 - 2 * side
        width = self.scales.travel + (0 if side == self.empty_side else self.depth[side])
        return self._chart(
            {**self.problem.domain, "x": (wall, wall + inwards * self.extent[side])},
            offset=self.scales.melting_point,
            scale=self.scales.temperature,
            width=2 * width,
        )

    def front_chart(self) -> Chart:
        spans = {axis: span for axis, span in self.problem.domain.items() if axis != "x"}
        return self._chart(
            spans, offset=self.start, scale=self.scales.travel * self._direction, width=1.0
        )

    @property
    def _direction(self) -> int:
        return -1 if self.empty_side == 1 else 1

    def _chart(
        self, spans: dict[str, tuple[float, float]], offset: float, scale: float, width: float
    ) -> Chart:
        axes, (first, last), onset = tuple(sorted(spans)), spans["t"], None
        if self.empty_side is not None:
            onset = Onset(
                float(first), float(last - first), self.start, float(width * self._direction)
            )
        centre = tuple(float(np.mean(spans[axis])) for axis in axes)
        spread = tuple(float(np.ptp(spans[axis])) / 2 for axis in axes)
        return Chart(axes, centre, spread, float(offset), float(scale), onset)


def _travel_alone(problem: Problem, side: int) -> float:
    """How far a new phase would grow by its own wall, if that drives it. The other phase mostly holds it back."""
    wall = walls_of(problem, side)[0]
    if wall not in problem.boundaries:
        return np.inf
    alone = replace(
        problem, phases={side: problem.phases[side]}, boundaries={wall: problem.boundaries[wall]}
    )
    return scales_of(alone, idle=np.inf).travel


def _start(problem: Problem) -> float:
    """The front's mean initial position. Where that is not stated, the readings suggest one, or else the domain."""
    stated = initial_front(problem, np.linspace(*problem.domain.get("y", (0, 0)), 33))
    if stated is not None:
        return float(stated[0] if np.ptp(stated) == 0 else stated.mean())
    if problem.readings is not None and len(problem.phases) == 1:
        (side,) = problem.phases
        farthest = float(problem.readings.x.min() if side else problem.readings.x.max())
        if farthest != problem.domain["x"][side]:
            return farthest
    return float(np.mean(problem.domain["x"]))
