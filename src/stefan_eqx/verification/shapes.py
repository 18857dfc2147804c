"""This module makes the checks that only a level set needs, as its pieces may go anywhere."""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.physics import Points, Sampler, level_of, value_at
from stefan_eqx.problem import unstated_functions
from stefan_eqx.problem.level_sets import box_grid, box_walls, cells_of, initial_level
from stefan_eqx.verification.thresholds import THRESHOLDS


def shape_checks(sampler: Sampler, shares: Points, tolerance: float) -> Iterator[Check]:
    """Check where a level set's pieces come from, and which walls they reach."""
    if sampler.problem.level_set:
        yield _pieces(sampler)
        yield from _walls(sampler, shares, tolerance)


def displacing_heat(sampler: Sampler, shares: Points) -> float:
    """Return the latent heat that moves the whole front by a share of its size.

    The size is the rms distance of its points from their centre.
    """
    problem = sampler.problem
    local, density = sampler.sample("front", None, shares, frozenset(problem.space))
    if not (measure := density * local.level.slope).any():
        return np.inf
    size = np.sqrt(np.trace(np.cov([local.at[a] for a in problem.space], aweights=measure, ddof=0)))
    area = np.mean(measure) / np.ptp(sampler.breaks)
    latent_heat = np.mean(value_at(problem, problem.front.latent_heat, local.at))
    return float(latent_heat * area * THRESHOLDS.shape_travel * size) or np.inf


def _pieces(sampler: Sampler) -> Check:
    """Check that each piece of either phase overlaps that phase of a moment before.

    The first time is compared with the stated start both ways, so that no piece may be missing.
    """
    from scipy import ndimage  # It is slow to import.

    problem, (start, end) = sampler.problem, sampler.model.breaks[[0, -1]]
    nodes = box_grid(problem, cells_of(problem) * 3 // 4)
    at, shape = {axis: values.ravel() for axis, values in nodes.items()}, nodes["x"].shape
    neighbours = np.ones((3,) * len(shape), bool)

    def orphans(sides: np.ndarray, before: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the nodes of each piece that has no node of its phase beside it in `before`."""
        for side in False, True:
            labels, count = ndimage.label(sides == side, neighbours)
            heirs = labels[ndimage.binary_dilation(before == side, neighbours)]
            for label in np.setdiff1d(np.arange(1, count + 1), heirs):
                yield np.flatnonzero(labels == label)

    before, found = initial_level(problem, nodes) > 0, []
    for t in start + (end - start) * np.linspace(0, 1, THRESHOLDS.piece_times) ** 2:
        level = level_of(sampler.model, at | {"t": np.full(len(at["x"]), t)}).value
        sides = (level > 0).reshape(before.shape)
        faults = [(own, "appears from nowhere") for own in orphans(sides, before)]
        faults += [(own, "is missing") for own in (orphans(before, sides) if t == start else ())]
        for own, fault in faults:
            if len(own) > len(shape):
                found.append((t, own[len(own) // 2], fault))
            else:
                # A node or two may be a sliver that the grid sees now and then. It has no heirs.
                sides.flat[own] = before.flat[own]
        before = sides
    message = ""
    for t, node, fault in found[:1]:
        amount = problem.units.amount
        place = ", ".join(f"{axis} = {amount(axis, at[axis][node], '.3g')}" for axis in at)
        message = f"A piece of the front {fault} at {place}, t = {amount('t', t, '.4g')}."
    return Check(Code.FRONT_PIECES, len(found), 0, message)


def _walls(sampler: Sampler, shares: Points, tolerance: float) -> Iterator[Check]:
    """Check that no conducting phase reaches a wall that has no condition, stated or inferred."""
    problem = sampler.problem
    covered = {*problem.boundaries, *unstated_functions(problem)}
    for wall in (wall for wall in box_walls(problem) if wall not in covered):
        (side,) = problem.phases
        local, density = sampler.sample(wall, side, shares)
        whole = np.prod([np.ptp(span) for axis, span in problem.domain.items() if axis != wall[0]])
        first = local.at["t"][density > 0].min(initial=problem.domain["t"][1])
        message = (
            f"The conducting phase reaches the {wall} wall at about "
            f"t = {problem.units.amount('t', first, '.4g')}, and that has no condition. State "
            f"boundaries.{wall}, widen the domain, or end it earlier."
        )
        yield Check(Code.UNSTATED_WALL, np.mean(density) / whole, tolerance**2, message, wall)
