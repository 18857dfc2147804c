"""The sizes of things, from the problem alone, so that nothing depends on its units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stefan_eqx.physics.material import conductivity, diffusivity, stated
from stefan_eqx.physics.pulses import pulses
from stefan_eqx.problem.definition import Problem, Value
from stefan_eqx.problem.table import Table


@dataclass(frozen=True)
class Scales:
    """The front's mean temperature, how far others stray from it, and how far heat and the front may travel."""

    melting_point: float
    temperature: float
    depth: float
    travel: float


def scattered_points(problem: Problem) -> dict[str, np.ndarray]:
    """Steps by irrational fractions fill the box evenly, and fall in with no periodic forcing."""
    steps = {"x": 2**0.5, "y": 3**0.5, "t": 5**0.5}
    return {
        a: low + (high - low) * (np.arange(1, 1025) * steps[a] % 1)
        for a, (low, high) in problem.domain.items()
    }


def scales_of(problem: Problem, idle: float = 1.0) -> Scales:
    """`idle` is the temperature's scale where nothing drives it from the front's."""
    box = scattered_points(problem)
    span, duration = float(np.ptp(problem.domain["x"])), float(np.ptp(problem.domain["t"]))
    room = np.inf if problem.open_ends else span  # Where an open end lies says nothing of the body.
    depth = min(
        room, max(diffusivity(problem, side, {}) * duration for side in problem.phases) ** 0.5
    )
    k = max(conductivity(problem, side, {}) for side in problem.phases)

    def size(value: Value | None, at: Any, datum: float = 0.0) -> float:
        if value is None:
            return 0.0
        with np.errstate(all="ignore"):
            found = np.ravel(stated(problem, value, at) - datum)
            if "t" in value.names and np.ptp(at["t"]) > 0:
                # A pulse counts by the root of its share of the time, as the rise in temperature under a flux does.
                tops, lengths = _brief(problem, value)
                at_tops = {axis: np.resize(points, len(tops)) for axis, points in at.items()} | {
                    "t": tops
                }
                found = np.append(
                    found, (stated(problem, value, at_tops) - datum) * np.sqrt(lengths / duration)
                )
            return float(np.nan_to_num(np.abs(found), nan=0, posinf=0).max())

    front = problem.front
    start = {**box, "t": np.full_like(box["t"], problem.domain["t"][0])}
    s = (
        stated(problem, front.initial or front.position, start)
        if front.initial or front.position
        else box["x"]
    )
    on_front = {**box, "x": s + 0 * box["x"]}
    datum = float(np.mean(stated(problem, front.temperature, on_front)))
    sizes = [size(front.temperature, on_front, datum), size(front.gradient, on_front) * depth]
    sizes.append(size(front.heat_flux, on_front) * depth / k)
    for side, phase in problem.phases.items():
        wall = problem.domain["x"][side]
        inside = wall + (s - wall) * (box["x"] - problem.domain["x"][0]) / span
        sizes += [
            size(phase.initial, {**start, "x": inside}, datum),
            size(phase.source, {**box, "x": inside}) * depth**2 / k,
        ]
    for name, boundary in problem.boundaries.items():
        at = {**box, name[0]: problem.domain[name[0]][name.endswith("max")]}
        if boundary.kind in ("temperature", "convection"):
            sizes += [size(boundary.value, at, datum), size(boundary.heat_flux, at) * depth / k]
        else:
            sizes.append(
                size(boundary.value, at) * depth / (k if boundary.kind == "heat_flux" else 1)
            )
    if problem.readings is not None:
        # A few spikes must not set the scale.
        sizes.append(float(np.quantile(np.abs(problem.readings.u - datum), 0.97, method="higher")))
    if front.latent_heat is not None and front.position is not None:
        sizes.append(
            size(front.latent_heat, {})
            * float(np.ptp(stated(problem, front.position, box))) ** 2
            / k
            / duration
        )
    temperature = max(sizes) or idle
    if front.latent_heat is None:
        return Scales(datum, temperature, depth, depth)
    return Scales(
        datum,
        temperature,
        depth,
        min(room, (k * temperature * duration / size(front.latent_heat, {})) ** 0.5),
    )


def _brief(problem: Problem, value: Value) -> tuple[np.ndarray, np.ndarray]:
    """The times at which `value` may peak between evenly spread points, and for how long."""
    if isinstance(value, Table):
        times = np.clip(value.times, *problem.domain["t"])
        return times, np.gradient(times)
    rise, top, fall = pulses(problem).T
    return top, fall - rise
