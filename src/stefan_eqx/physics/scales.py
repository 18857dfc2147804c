"""Typical sizes are estimated from the problem alone, so that nothing depends on its units."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stefan_eqx.physics.material import conductivity, diffusivity, value_at
from stefan_eqx.physics.model import Points
from stefan_eqx.physics.pulses import pulses_of
from stefan_eqx.problem import Problem, Table, Value
from stefan_eqx.problem.level_sets import (
    cells_of,
    initial_level,
    initial_radii,
    initial_zeros,
    lattice,
)


@dataclass(frozen=True)
class Scales:
    """These are a problem's typical temperatures and lengths, over its duration T.

    Neither length exceeds the domain's width, unless the domain has an open end.
    """

    melting_point: float
    """This is the front's mean temperature."""
    temperature: float
    """This is how far other temperatures stray from the melting point, written ΔT."""
    depth: float
    """This is how far heat may diffuse: √(α T), with the largest diffusivity α."""
    travel: float
    """This is how far the front may move: √(k ΔT T / L), with the largest conductivity k and the
    latent heat L. With no latent heat, it is the depth."""


def scattered_points(problem: Problem) -> dict[str, np.ndarray]:
    """Return 1024 points that fill the domain evenly, as an array for each axis.

    They are a Kronecker sequence, whose irrational steps fall in with no periodic forcing.
    """
    steps = {"x": np.sqrt(2), "y": np.sqrt(3), "z": np.sqrt(7), "t": np.sqrt(5)}
    return {
        axis: low + (high - low) * (np.arange(1, 1025) * steps[axis] % 1)
        for axis, (low, high) in problem.domain.items()
    }


@lru_cache(maxsize=4)  # The solver and its verification ask again and again.
def scales_of(problem: Problem, idle: float = 1.0) -> Scales:
    """Return the scales of a problem.

    The temperature's scale is the largest difference from the melting point that any datum implies,
    or `idle` if none implies any. With the depth d, the conductivity k and the duration T:

        a temperature or a reading u     |u - melting point|
        a gradient g                     |g| d
        a heat flux q                    |q| d / k
        a source q                       |q| d² / k
        a front that moves by Δs         L Δs² / (k T), with the latent heat L
    """
    box, front = scattered_points(problem), problem.front
    span, duration = float(np.ptp(problem.domain["x"])), float(np.ptp(problem.domain["t"]))
    if problem.level_set:
        span = float(max(np.ptp(problem.domain[axis]) for axis in problem.space))
    room = np.inf if problem.open_ends else span  # Where an open end lies says nothing of the body.
    alpha = max(diffusivity(problem, side, {}) for side in problem.phases)
    k = max(conductivity(problem, side, {}) for side in problem.phases)
    depth = min(room, (alpha * duration) ** 0.5)

    def size(value: Value | None, at: Points, datum: float = 0.0) -> float:
        """Return the largest finite |value - datum| at the points `at` and in its pulses."""
        if value is None:
            return 0.0
        with np.errstate(all="ignore"):
            found = np.ravel(value_at(problem, value, at) - datum)
            if "t" in value.names and np.ptp(at["t"]) > 0:
                # A pulse counts by the root of its share of the time, as the rise in temperature
                # under a flux does.
                tops, lengths = _peak_times(problem, value)
                places = {axis: np.resize(points, len(tops)) for axis, points in at.items()}
                peaks = value_at(problem, value, places | {"t": tops}) - datum
                found = np.append(found, peaks * np.sqrt(lengths / duration))
            return float(np.nan_to_num(np.abs(found), nan=0, posinf=0).max())

    start = np.full_like(box["t"], problem.domain["t"][0])
    on_front, in_phase = _about_level_set(problem) if problem.level_set else _about_graph(problem)
    datum = float(np.mean(value_at(problem, front.temperature, on_front)))
    sizes = [
        size(front.temperature, on_front, datum),
        size(front.gradient, on_front) * depth,
        size(front.heat_flux, on_front) * depth / k,
    ]
    for side, phase in problem.phases.items():
        reach = depth
        if problem.level_set:
            # A steady source q raises the middle of a ball by q R² / (2 k dimensions).
            reach = min(depth, initial_radii(problem)[side] / (2 * len(problem.space)) ** 0.5)
        sizes += [
            size(phase.initial, {**in_phase[side], "t": start}, datum),
            size(phase.source, in_phase[side]) * reach**2 / k,
        ]
    if "curvature" in problem.variables(front.temperature):
        # The front is taken to be as curved as a ball of its width.
        width = max(np.ptp(on_front[axis]) for axis in problem.space)
        curved = {**on_front, "curvature": 2 * (len(problem.space) - 1) / width}
        sizes.append(size(front.temperature, curved, datum))
    for name, boundary in problem.boundaries.items():
        at = {**box, name[0]: problem.domain[name[0]][name.endswith("max")]}
        if boundary.kind in ("temperature", "convection"):
            sizes += [size(boundary.value, at, datum), size(boundary.heat_flux, at) * depth / k]
        else:
            sizes.append(
                size(boundary.value, at) * depth / (k if boundary.kind == "heat_flux" else 1)
            )
    if problem.readings is not None:
        # The largest 3% are left out, since a few spikes must not set the scale.
        sizes.append(float(np.quantile(np.abs(problem.readings.u - datum), 0.97, method="higher")))
    latent_heat = size(front.latent_heat, {})
    if front.latent_heat is not None and front.position is not None:
        moved = float(np.ptp(value_at(problem, front.position, box)))
        sizes.append(latent_heat * moved**2 / k / duration)
    temperature = max(sizes) or idle
    travel = (
        depth if front.latent_heat is None else (k * temperature * duration / latent_heat) ** 0.5
    )
    return Scales(datum, temperature, depth, min(room, travel))


def _about_graph(problem: Problem) -> tuple[Points, dict[int, Points]]:
    """Return the `scattered_points` moved onto the initial front, and into each side of it."""
    box, (low, high) = scattered_points(problem), problem.domain["x"]
    start = {**box, "t": np.full_like(box["t"], problem.domain["t"][0])}
    first_position = problem.front.initial or problem.front.position
    s = value_at(problem, first_position, start) if first_position else box["x"]
    in_phase: dict[int, Points] = {
        side: {**box, "x": wall + (s - wall) * (box["x"] - low) / (high - low)}
        for side, wall in enumerate((low, high))
    }
    return {**box, "x": s + 0 * box["x"]}, in_phase


def _about_level_set(problem: Problem) -> tuple[Points, dict[int, Points]]:
    """Return as many points as `_about_graph` does, on the initial front and on each side of it."""
    times, zeros = scattered_points(problem)["t"], initial_zeros(problem)
    box = lattice(cells_of(problem) ** 2, problem.domain)
    sides = initial_level(problem, box) > 0

    def spread(at: Points) -> Points:
        """Return an even choice of the places, with repeats if they are few, at the `times`."""
        chosen = np.linspace(0, len(at["t"]) - 1, len(times)).astype(int)
        return {axis: at[axis][chosen] for axis in problem.space} | {"t": times}

    return spread(zeros), {
        side: spread({axis: np.append(box[axis][sides == side], zeros[axis][0]) for axis in box})
        for side in (0, 1)
    }


def _peak_times(problem: Problem, value: Value) -> tuple[np.ndarray, np.ndarray]:
    """Return the times at which `value` may peak between evenly spread points, and for how long."""
    if isinstance(value, Table):
        times = np.clip(value.times, *problem.domain["t"])
        return times, np.gradient(times)
    rise, top, fall = pulses_of(problem).T
    return top, fall - rise
