"""The times at which a window should end: where a table's slope changes enough, and where a formula peaks briefly."""

import heapq

import numpy as np

from stefan_eqx.physics.pulses import pulses
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.table import Table
from stefan_eqx.problem.unstated import stated_values

FLAT = 1e-4  # of a table's range
MOST = 1000


def breakpoints(problem: Problem) -> list[float]:
    start, end = problem.domain["t"]
    tables = [
        v
        for _, v in stated_values(problem)
        if isinstance(v, Table) and v is not problem.front.position
    ]
    bends = {time for table in tables for time in _simplified(table) if start < time < end}
    return sorted({*bends, *pulses(problem)[:, 1].tolist()})


def _simplified(table: Table) -> list[float]:
    """Douglas and Peucker's method: keep the entry furthest from its chord, while any is far."""
    times, values = np.asarray(table.times), np.asarray(table.values)
    chords: list[tuple[float, int, int, int]] = []

    def add(first: int, last: int) -> None:
        within = slice(first, last + 1)
        distance = np.abs(
            values[within] - np.interp(times[within], times[[first, last]], values[[first, last]])
        )
        heapq.heappush(chords, (-distance.max(), first, first + int(distance.argmax()), last))

    add(0, len(times) - 1)
    kept: list[float] = []
    while len(kept) < MOST and -chords[0][0] > FLAT * np.ptp(values):
        _, first, corner, last = heapq.heappop(chords)
        kept.append(float(times[corner]))
        add(first, corner)
        add(corner, last)
    return kept
