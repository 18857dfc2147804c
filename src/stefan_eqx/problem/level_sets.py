"""This module finds the zeros of a level set, where they cross lines that run along an axis.

A level set is any function of points whose sign tells the phase. Lines find every piece of its zero
set that is wider than the intervals in which they are sampled, whatever the pieces' topology.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple, get_args

import numpy as np

from stefan_eqx.errors import Fault, Key, quote
from stefan_eqx.problem.definition import Problem, Wall
from stefan_eqx.problem.thresholds import TOLERANCES

Arrays = Mapping[str, np.ndarray]
"""Points are given as equally long arrays, by the name of their coordinate."""
Level = Callable[[Arrays], np.ndarray]


class LineZeros(NamedTuple):
    """These are the zeros of a level set on some lines, in order of line and then of position."""

    line: np.ndarray
    """The index of the line on which each zero lies."""
    at: dict[str, np.ndarray]
    first_side: np.ndarray
    """For each line, the side of the front on which it starts."""


def cells_of(problem: Problem) -> int:
    """Return the number of intervals of an axis in which a level set's sign is sampled."""
    return TOLERANCES.space_cells if "z" in problem.domain else TOLERANCES.plane_cells


def crossings(problem: Problem, level: Level, lines: Arrays, axis: str) -> LineZeros:
    """Return the zeros on the lines that run across the domain along `axis`, through `lines`."""
    from scipy.optimize.elementwise import find_root  # It is slow to import.

    nodes = np.linspace(*problem.domain[axis], cells_of(problem) + 1)
    others = {name: values for name, values in lines.items() if name != axis}
    count = len(next(iter(others.values())))
    sampled = {name: np.repeat(values, len(nodes)) for name, values in others.items()}
    sides = (level(sampled | {axis: np.tile(nodes, count)}) > 0).reshape(count, len(nodes))
    line, cell = np.nonzero(sides[:, 1:] != sides[:, :-1])
    at = {name: values[line] for name, values in others.items()}

    def along(position: np.ndarray, *fixed: np.ndarray) -> np.ndarray:
        return level(dict(zip(others, fixed, strict=True)) | {axis: position})

    roots = nodes[cell]
    if len(line):
        closeness = {"xatol": TOLERANCES.rounding**1.5 * float(np.ptp(nodes))}
        found = find_root(
            along, (roots, nodes[cell + 1]), args=(*at.values(),), tolerances=closeness
        )
        # Rounding may take the change of sign from a zero that lies on a node.
        nearer = np.where(np.abs(found.f_bracket[0]) <= np.abs(found.f_bracket[1]), *found.bracket)
        roots = np.where(np.isfinite(found.x), found.x, nearer)
    return LineZeros(line, at | {axis: roots}, sides[:, 0].astype(int))


def stretches(
    problem: Problem, found: LineZeros, axis: str, side: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the line, the start and the end of each stretch of the lines that lies on `side`."""
    count, (low, high) = len(found.first_side), problem.domain[axis]
    line = np.concatenate([np.arange(count), found.line])
    order = np.argsort(line, kind="stable")
    line, starts = line[order], np.append(np.full(count, low), found.at[axis])[order]
    ends = np.where(np.diff(line, append=count) > 0, high, np.roll(starts, -1))
    cuts = np.arange(len(line)) - np.searchsorted(line, line)
    is_own = (found.first_side[line] + cuts) % 2 == side
    return line[is_own], starts[is_own], ends[is_own]


def lattice(count: int, axes: Mapping[str, tuple[float, float]], shift: Any = 0.5) -> Arrays:
    """Return a Kronecker lattice of points that fill the box with these `axes` evenly.

    Its steps are the powers of the inverse of Roberts's generalised golden ratio. `shift` moves it,
    by a share of each axis.
    """
    ratio = np.roots([1, *[0] * (len(axes) - 1), -1, -1]).real.max()
    steps = ratio ** -np.arange(1.0, len(axes) + 1)
    shares = (np.outer(np.arange(count), steps) + shift) % 1
    return {axis: np.interp(shares[:, i], (0, 1), axes[axis]) for i, axis in enumerate(axes)}


def zero_set(
    problem: Problem, level: Level, lines: int, times: tuple[float, float], shift: Any = 0.5
) -> dict[str, np.ndarray]:
    """Return the zeros on a `lattice` of so many lines along each axis, between two `times`.

    They cover the front evenly, to within a factor that depends on its slope alone.
    """
    found = []
    for axis in problem.space:
        across = {other: problem.domain[other] for other in problem.space if other != axis}
        through = lattice(lines, across | {"t": times}, shift)
        found.append(crossings(problem, level, through, axis).at)
    return {axis: np.concatenate([each[axis] for each in found]) for axis in problem.domain}


def initial_level(problem: Problem, at: Arrays) -> np.ndarray:
    """Return the level set with which the problem starts."""
    assert problem.level_set is not None
    return problem.evaluate(problem.level_set, at) + 0 * at["x"]


@lru_cache(maxsize=4)
def initial_zeros(problem: Problem) -> dict[str, np.ndarray]:
    """Return points all over the front with which the problem starts."""
    start, lines = problem.domain["t"][0], cells_of(problem) ** (len(problem.space) - 1)
    return zero_set(problem, partial(initial_level, problem), 2 * lines, (start, start))


@lru_cache(maxsize=4)
def initial_radii(problem: Problem) -> dict[int, float]:
    """Return, for each side, the radius of a ball whose points lie as deep as its own at the start.

    A ball's points lie on average 1 / (dimensions + 1) of its radius below its surface.
    """
    box = lattice(cells_of(problem) ** 2 // 4, problem.domain)
    depths, sides = (
        distance_to(problem, initial_zeros(problem), box),
        initial_level(problem, box) > 0,
    )
    cell = min(np.ptp(problem.domain[axis]) for axis in problem.space) / cells_of(problem)
    means = {side: np.sum(depths[sides == side]) / max(np.sum(sides == side), 1) for side in (0, 1)}
    return {side: float(max((len(problem.space) + 1) * means[side], cell)) for side in means}


def initial_centres(problem: Problem) -> np.ndarray:
    """Return a row for the centre of each piece of the phase that starts in more, largest first."""
    from scipy import ndimage  # It is slow to import.

    at = box_grid(problem, cells_of(problem))
    sides = initial_level(problem, at) > 0
    labels, _ = max(ndimage.label(~sides), ndimage.label(sides), key=lambda found: found[1])
    order = 1 + np.argsort(-np.bincount(labels.ravel())[1:], kind="stable")
    return np.column_stack([ndimage.mean(at[axis], labels, order) for axis in problem.space])


def box_grid(problem: Problem, cells: int) -> dict[str, np.ndarray]:
    """Return the nodes of a uniform grid in space, as arrays that have its shape."""
    axes = [np.linspace(*problem.domain[axis], cells + 1) for axis in problem.space]
    return dict(zip(problem.space, np.meshgrid(*axes, indexing="ij"), strict=True))


def distance_to(problem: Problem, front: Arrays, at: Arrays, speed: float = 0.0) -> np.ndarray:
    """Return the distance to the nearest point of a `front`, with time as a length at a `speed`."""
    return nearest(problem, front, at, speed)[0]


def nearest(problem: Problem, front: Arrays, at: Arrays, speed: float) -> Any:
    """Return the distances of `distance_to`, and the indices of the nearest points."""
    from scipy.spatial import KDTree  # It is slow to import.

    known, wanted = (
        np.column_stack([*(each[axis] for axis in problem.space), speed * each["t"]])
        for each in (front, at)
    )
    return KDTree(known).query(wanted)


def box_walls(problem: Problem) -> list[Wall]:
    """Return all the walls of the domain."""
    return [wall for wall in get_args(Wall) if wall[0] in problem.domain]


def wall_points(problem: Problem, wall: Wall, count: int) -> dict[str, np.ndarray]:
    """Return a `lattice` of points on a wall, over the whole time."""
    across = {axis: span for axis, span in problem.domain.items() if axis != wall[0]}
    position = problem.domain[wall[0]][wall.endswith("max")]
    return {**lattice(count, across), wall[0]: np.full(count, position)}


def sides_at_wall(problem: Problem, wall: Wall) -> set[int]:
    """Return the sides of the front that touch a wall at the start."""
    level = initial_level(problem, wall_points(problem, wall, cells_of(problem) ** 2))
    return {side for side, touches in enumerate([level < 0, level > 0]) if touches.any()}


def require_sound_level_set(problem: Problem, key: Key) -> None:
    """Raise a Fault under `key` unless the initial level set is smooth, with a regular zero set."""
    assert problem.level_set is not None
    text = quote((problem.level_set.written or problem.level_set).text)

    def place(at: Arrays, index: Any) -> str:
        return ", ".join(f"{axis} = {at[axis][index]:.4g}" for axis in problem.space)

    box = lattice(cells_of(problem) ** 2, problem.domain)
    if not (is_finite := np.isfinite(values := initial_level(problem, box))).all():
        raise Fault(key, f"{text} has no finite value at {place(box, is_finite.argmin())}")
    zeros = initial_zeros(problem)
    if not len(zeros["t"]):
        raise Fault(
            key,
            f"{text} never changes sign in the domain, so there is no front. It must be negative "
            "in the first phase and positive in the second, each over at least "
            f"1/{cells_of(problem)} of the domain's width; it is from {values.min():.3g} to "
            f"{values.max():.3g}",
        )

    def slope(share: float) -> np.ndarray:
        """Return the gradient's length at the zeros, by differences over this share of a cell."""
        squares = np.zeros(len(zeros["t"]))
        for axis in problem.space:
            step = share * np.ptp(problem.domain[axis]) / cells_of(problem)
            ahead, behind = (
                initial_level(problem, zeros | {axis: zeros[axis] + h}) for h in (step, -step)
            )
            squares += np.nan_to_num((ahead - behind) / step) ** 2
        return np.sqrt(squares)

    # The median allows for single points at which pieces touch.
    with np.errstate(all="ignore"):
        ratio = np.nan_to_num(slope(TOLERANCES.least_slope) / slope(0.5))
    if np.median(ratio) < TOLERANCES.least_slope:
        raise Fault(
            key,
            f"{text} has no gradient at its zeros, as at {place(zeros, ratio.argmin())}, so the "
            "front has no normal. Take out any power or factor that vanishes there",
        )
    if np.median(ratio) > TOLERANCES.least_slope**-0.5:
        raise Fault(
            key,
            f"{text} jumps or has an infinite slope where it changes sign, as at "
            f"{place(zeros, ratio.argmax())}. It must pass smoothly through 0",
        )
