"""The nodes and the time steps: a first choice from what the problem states, and finer ones from a solution."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Float

from stefan_eqx.errors import InputError
from stefan_eqx.problem.definition import Value
from stefan_eqx.problem.layers import initial_of
from stefan_eqx.problem.table import Table
from stefan_eqx.problem.unstated import stated_values
from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.curves import properties
from stefan_eqx.solvers.enthalpy.grid import Grid
from stefan_eqx.solvers.enthalpy.method import MOST_STEPS, Enthalpy

FOLLOWED = 0.02  # of its range: how closely the first mesh follows each stated function
LOOKS, PLACES = 2**17, 2**12  # at which such a function is looked at, in t and in x
FIRST_STEP = 1e-9  # of the duration: a wall may disagree with the start
FEWEST_STEPS, FOR_UNKNOWN_WALLS = 48, 256
SUDDEN = 16  # A step this much shorter than the next marks a jump, after which steps grow from its length.
GROWTH = 0.3  # of a cell's width, from one cell to the next
AT_WALL, WITHIN_REACH = 1 / 300, 1 / 12  # first widths, as shares of the depth that heat can reach


@dataclass(frozen=True, eq=False)
class Mesh:
    """Each layer's nodes as shares of its thickness, and the times between steps."""

    shares: tuple[np.ndarray, ...]
    times: Float[np.ndarray, " steps+1"]

    @property
    def cells(self) -> int:
        return sum(len(own) - 1 for own in self.shares)

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def grid(self, body: Body, constants: Mapping[str, float]) -> Grid:
        return Grid.of(body.borders(constants), self.shares)

    def halved(self, body: Body) -> "Mesh":
        """With each cell and each step cut in two."""
        return Mesh(
            tuple(_split(own, 2) for own in self.shares), self.with_steps_cut(body, 2).times
        )

    def with_steps_cut(self, body: Body, parts: np.ndarray | int) -> "Mesh":
        """A new time that falls near an entry of a table moves there, since the forcing bends at it."""
        times, entries = _split(self.times, parts), _entries(body)
        if entries.size:
            nearest = entries[np.searchsorted((entries[1:] + entries[:-1]) / 2, times)]
            room = np.minimum(np.diff(times, prepend=times[0]), np.diff(times, append=times[-1]))
            times = np.where(
                (np.abs(nearest - times) < 0.4 * room) & ~np.isin(times, self.times), nearest, times
            )
        return replace(self, times=np.unique(times))

    def with_cells_cut(
        self, body: Body, constants: Mapping[str, float], parts: Float[np.ndarray, " edges"]
    ) -> "Mesh":
        """Smoothly graded nodes, with about so many cells in place of each present one."""
        grid = self.grid(body, constants)
        x = np.union1d(_split(np.unique(grid.x), 16), body.borders(constants))
        return replace(
            self,
            shares=_graded(
                body.borders(constants), x, (np.diff(grid.x) / parts)[grid.locate(x)[0]]
            ),
        )


def first_mesh(
    body: Body, constants: Mapping[str, float], settings: Enthalpy, temperature: float
) -> Mesh:
    """The mesh whose halving is the first to be tried. Whatever varies with u is looked at for this `temperature`."""
    borders, (start, end) = body.borders(constants), body.problem.domain["t"]
    if settings.cells is None:
        shares = _first_nodes(body, constants, temperature)
    else:
        counts = np.maximum(
            np.round(settings.cells / 2 * np.diff(borders) / np.ptp(borders)), 2
        ).astype(int)
        shares = tuple(np.linspace(0, 1, count + 1) for count in counts)
    if settings.time_steps is not None:
        return Mesh(shares, np.linspace(start, end, settings.time_steps // 2 + 1))
    mesh = Mesh(shares, _first_times(body, constants, temperature))
    if 2 * mesh.steps > MOST_STEPS:
        raise InputError(
            f"domain.t: the walls and sources change so often that following them takes {2 * mesh.steps:,} time "
            f"steps, over the limit of {MOST_STEPS:,}. Solve a shorter time, or average the tables"
        )
    return mesh


def reach(body: Body, constants: Mapping[str, float], temperature: float) -> float:
    """How far heat spreads in the whole time, at most the body's extent."""
    problem, borders, found = body.problem, body.borders(constants), []
    for layer, x in zip(body.layers, (borders[1:] + borders[:-1]) / 2, strict=True):
        for phase in filter(None, (layer.solid, layer.liquid)):
            found.append(np.divide(*properties(problem, phase, {**constants, "x": x}, temperature)))
    return float(
        min(np.sqrt(np.mean(found) * np.ptp(problem.domain["t"])), np.ptp(problem.domain["x"]))
    )


def _first_nodes(
    body: Body, constants: Mapping[str, float], temperature: float
) -> tuple[np.ndarray, ...]:
    problem, borders, depth = (
        body.problem,
        body.borders(constants),
        reach(body, constants, temperature),
    )
    # Things start to happen at the walls, at the borders between layers, and at a stated front.
    onsets = [
        x
        for wall, x in zip(("x_min", "x_max"), borders[[0, -1]], strict=True)
        if wall in (*problem.boundaries, *body.unknown_walls)
    ]
    if problem.front.initial is not None:
        onsets.append(
            problem.evaluate(problem.front.initial, {**constants, "t": problem.domain["t"][0]})
        )
    marks = np.array([*onsets, *borders[1:-1]])
    near = marks[:, None] + np.outer([-1, 1], depth * np.geomspace(AT_WALL / 8, 1e4, 200)).ravel()
    x = np.union1d(
        _split(borders, PLACES // len(body.layers) + 1), np.clip(near, borders[0], borders[-1])
    )
    distance = _distance(x, marks)
    width = np.minimum(
        WITHIN_REACH * depth + GROWTH / 3 * distance,
        AT_WALL * depth + GROWTH * _distance(x, np.array(onsets)),
    )
    for index in range(len(body.layers)):
        own = (x >= borders[index]) & (x <= borders[index + 1])
        kept = _followed(
            x[own], list(_profiles(body, index, {**constants, "x": x[own]}, temperature))
        )
        gaps = np.diff(kept)[np.clip(np.searchsorted(kept, x[own]) - 1, 0, len(kept) - 2)]
        width[own] = np.minimum(width[own], np.clip(gaps, np.ptp(kept) / PLACES, np.ptp(kept) / 3))
    return _graded(borders, x, width)


def _distance(x: np.ndarray, marks: np.ndarray) -> np.ndarray:
    marks = np.array([-np.inf, *np.sort(marks), np.inf])
    after = np.searchsorted(marks, x)
    return np.minimum(marks[after] - x, x - marks[after - 1])


def _profiles(
    body: Body, index: int, at: Mapping[str, Any], temperature: float
) -> Iterator[np.ndarray]:
    """All that a layer states as a function of x, at a few times."""
    problem, layer = body.problem, body.layers[index]
    values = [layer.source, layer.latent_heat, *vars(initial_of(problem, layer)).values()]
    values += [
        value
        for phase in filter(None, (layer.solid, layer.liquid))
        for value in vars(phase).values()
    ]
    for value in values:
        if value is not None and "x" in problem.variables(value):
            for t in _spread(*problem.domain["t"], 64 if "t" in problem.variables(value) else 1):
                yield problem.evaluate(value, problem.with_temperature({**at, "t": t}, temperature))


def bends(body: Body, constants: Mapping[str, float], temperature: float) -> np.ndarray:
    """The times between which the walls and the sources are nearly straight."""
    problem, (start, end) = body.problem, body.problem.domain["t"]
    forcing = [
        (key, v)
        for key, v in stated_values(problem)
        if "t" in problem.variables(v) and "initial" not in key
    ]
    looks = np.union1d(_entries(body), [start, end])
    if any("t" in value.names for _, value in forcing if not isinstance(value, Table)):
        looks = np.union1d(looks, _spread(start, end, LOOKS))

    def courses(key: tuple, value: Value) -> Iterator[np.ndarray]:
        if key[0] == "boundaries":
            places = [problem.domain["x"][key[1] == "x_max"]]
        else:
            places = _spread(*problem.domain["x"], 16 if "x" in value.names else 1).tolist()
        for x in places:
            yield problem.evaluate(
                value, problem.with_temperature({**constants, "x": x, "t": looks}, temperature)
            )

    return _followed(
        looks,
        [course for key, value in forcing if key[0] != "tables" for course in courses(key, value)],
    )


def _first_times(body: Body, constants: Mapping[str, float], temperature: float) -> np.ndarray:
    (start, end), readings = body.problem.domain["t"], body.problem.readings
    times, fewest = bends(body, constants, temperature), FEWEST_STEPS
    if (
        body.unknown_walls and readings is not None
    ):  # Such a wall may do all that the readings can tell.
        fewest = int(np.clip(len(np.unique(readings.t)) // 2, FEWEST_STEPS, FOR_UNKNOWN_WALLS))
    times = (
        Mesh((), times)
        .with_steps_cut(body, np.ceil(np.diff(times) * fewest / (end - start)).astype(int))
        .times
    )
    times = np.union1d(times, start + max(FIRST_STEP * (end - start), 1e4 * np.spacing(abs(start))))
    lengths = np.diff(times)
    jumps = np.flatnonzero(lengths[1:] > SUDDEN * lengths[:-1])
    ramps = [
        times[i + 1]
        + np.geomspace(lengths[i], lengths[i + 1], int(np.log(lengths[i + 1] / lengths[i])) + 2)[
            :-1
        ]
        for i in jumps
    ]
    return np.unique(np.concatenate([times, *ramps]))


def _entries(body: Body) -> np.ndarray:
    """The times of all tables' entries within the domain."""
    start, end = body.problem.domain["t"]
    times = np.unique(
        np.concatenate([np.zeros(0), *(table.times for table in body.tables.values())])
    )
    return times[(times > start) & (times < end)]


def _spread(low: float, high: float, count: int) -> np.ndarray:
    """Nearly even points that fall in with no periodic function."""
    return (
        low
        + (high - low)
        * (np.arange(count) + 0.25 + (np.arange(1, count + 1) * 5**0.5 % 1) / 2)
        / count
    )


def _followed(points: np.ndarray, courses: list[np.ndarray]) -> np.ndarray:
    """Those of the points between which every course is nearly straight, by Douglas and Peucker's method."""
    kept = np.zeros(len(points), bool)
    kept[[0, -1]] = True
    for course in courses:
        if (finite := np.isfinite(course)).sum() < 2:
            continue
        course = np.interp(points, points[finite], course[finite])
        allowed = FOLLOWED * np.ptp(course) + 1e-9 * np.abs(course).max()
        while (
            excess := np.abs(course - np.interp(points, points[kept], course[kept])) - allowed
        ).max() > 0:
            ends = np.flatnonzero(kept)
            part = np.minimum(np.cumsum(kept), len(ends) - 1) - 1
            # Of a cycle's equal peaks the middle one goes first, so that the parts shrink quickly.
            place = (np.arange(len(points)) - ends[part]) / np.diff(ends)[part]
            excess *= 1 + 4 * place * (1 - place)
            kept |= (excess > 0) & (excess == np.maximum.reduceat(excess, ends[:-1])[part])
    return points[kept]


def _split(points: np.ndarray, parts: np.ndarray | int) -> np.ndarray:
    """With each interval cut into so many equal parts."""
    ends = np.append(0, np.cumsum(np.broadcast_to(parts, len(points) - 1)))
    return np.interp(np.arange(ends[-1] + 1), ends, points)


def _graded(borders: np.ndarray, x: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each layer's nodes, for cells that are at most `width` wide at `x`, and grow no faster than GROWTH."""
    slope = GROWTH * (x - x[0])
    width = np.minimum(
        np.minimum.accumulate(width - slope) + slope,
        np.minimum.accumulate((width + slope)[::-1])[::-1] - slope,
    )
    count = np.append(0, np.cumsum(2 * np.diff(x) / (width[1:] + width[:-1])))
    ends = np.interp(borders, x, count)
    nodes = [
        np.interp(np.linspace(low, high, max(int(np.ceil(high - low)), 2) + 1), count, x)
        for low, high in pairwise(ends)
    ]
    return tuple((own - own[0]) / np.ptp(own) for own in nodes)
