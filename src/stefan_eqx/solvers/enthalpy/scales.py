"""This module estimates a body's temperatures, lengths and times from what its problem states."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stefan_eqx.physics import PULSE_SEARCH, Scales
from stefan_eqx.problem import Problem, Table, initial_of, stated_values
from stefan_eqx.solvers.enthalpy.body import Body, phase_properties
from stefan_eqx.solvers.enthalpy.thresholds import MESH, NEGLIGIBLE


class TemperatureRange(NamedTuple):
    """This is the range of temperatures for which a body's curves are tabulated."""

    low: float
    high: float

    @property
    def size(self) -> float:
        """The width of the range."""
        return self.high - self.low

    @property
    def middle(self) -> float:
        """The temperature halfway through the range."""
        return (self.low + self.high) / 2


def stated_range(body: Body, constants: Mapping[str, float]) -> TemperatureRange:
    """Return the range of the readings, and of the walls' and the layers' stated temperatures.

    It holds the melting point of a problem of phases too. Only a run can tell where fluxes and
    sources lead.
    """
    problem, borders = body.problem, body.borders(constants)
    # Irrational strides fall in with no periodic function.
    x_shares, t_shares = np.outer(np.sqrt([2, 3]), 1 + np.arange(MESH.range_samples)) % 1
    times = np.interp(t_shares, (0, 1), problem.domain["t"])
    found = [] if problem.readings is None else [np.quantile(problem.readings.u, (0.01, 0.99))]
    for key, value in stated_values(problem):
        if key[0] == "boundaries" and key[-1] in ("temperature", "ambient"):
            at = {**constants, "x": problem.domain["x"][key[1] == "x_max"], "t": times}
            found.append(problem.evaluate(value, at))
    for index, layer in enumerate(problem.layers):
        if initial := initial_of(problem, layer).temperature:
            x = np.interp(x_shares, (0, 1), borders[index : index + 2])
            at = {**constants, "x": x, "t": problem.domain["t"][0]}
            found.append(problem.evaluate(initial, at))
    if problem.phases:
        found.append(problem.evaluate(problem.front.temperature, constants))
    u = np.hstack(found)
    low, high = float(u[np.isfinite(u)].min()), float(u[np.isfinite(u)].max())
    if high - low <= NEGLIGIBLE.difference * abs(high):
        high += NEGLIGIBLE.change * abs(high) or 1
    return TemperatureRange(low, high)


def scales_within(body: Body, constants: Mapping[str, float], u_range: TemperatureRange) -> Scales:
    """Return a body's scales, if its temperatures fill `u_range`.

    The front travels √(conductivity · range · duration / latent heat) in each layer that melts, but
    no further than the layer is thick, nor in all than the diffusion length.
    """
    problem, borders = body.problem, body.borders(constants)
    depth = diffusion_length(body, constants, u_range.middle)
    travel, melting_points = 0.0, []
    for layer, low, high in zip(body.layers, borders, borders[1:], strict=False):
        if layer.latent_heat is not None:
            at = {**constants, "x": (low + high) / 2}
            conductivity, _ = phase_properties(problem, layer.solid, at, u_range.middle)
            conducted = conductivity * u_range.size * np.ptp(problem.domain["t"])
            travel += min(high - low, np.sqrt(conducted / problem.evaluate(layer.latent_heat, at)))
            melting_points += [problem.evaluate(end, constants) for end in layer.melting]
    datum = float(np.mean(melting_points or u_range.middle))
    return Scales(datum, u_range.size, depth, float(min(travel, depth)) or depth)


def diffusion_length(body: Body, constants: Mapping[str, float], temperature: float) -> float:
    """Return √(mean diffusivity · duration) at this temperature, or the domain's extent if less."""
    problem, borders = body.problem, body.borders(constants)
    diffusivities = [
        np.divide(*phase_properties(problem, phase, {**constants, "x": x}, temperature))
        for layer, x in zip(body.layers, (borders[1:] + borders[:-1]) / 2, strict=True)
        for phase in filter(None, (layer.solid, layer.liquid))
    ]
    length = np.sqrt(np.mean(diffusivities) * np.ptp(problem.domain["t"]))
    return float(min(length, np.ptp(problem.domain["x"])))


def count_breakpoints(problem: Problem) -> int:
    """Return how many straight pieces in time roughly follow a problem's walls and sources."""
    body = Body(problem)
    with np.errstate(all="ignore"):
        temperature = stated_range(body, problem.unknown).middle
        return len(forcing_breakpoints(body, problem.unknown, temperature)) - 1


def forcing_breakpoints(
    body: Body, constants: Mapping[str, float], temperature: float
) -> np.ndarray:
    """Return the times between which the walls' values and the sources are nearly straight.

    Whatever depends on u is evaluated at `temperature`.
    """
    problem = body.problem
    forcing = [
        (key, value)
        for key, value in stated_values(problem)
        if "t" in problem.variables(value) and "initial" not in key and key[0] != "tables"
    ]
    times = np.union1d(table_times(body), problem.domain["t"])
    if any("t" in value.names for _, value in forcing if not isinstance(value, Table)):
        times = np.union1d(times, jittered_points(*problem.domain["t"], PULSE_SEARCH.samples))

    def histories() -> Iterator[np.ndarray]:
        """Yield each forcing at all the times: at its wall, or at a few places in the body."""
        for key, value in forcing:
            places = (
                [problem.domain["x"][key[1] == "x_max"]]
                if key[0] == "boundaries"
                else jittered_points(*problem.domain["x"], 16 if "x" in value.names else 1).tolist()
            )
            for x in places:
                at = problem.with_temperature({**constants, "x": x, "t": times}, temperature)
                yield problem.evaluate(value, at)

    return douglas_peucker(times, histories())


def table_times(body: Body) -> np.ndarray:
    """Return the times of the entries of all a body's tables, within the domain."""
    start, end = body.problem.domain["t"]
    times = np.unique(np.hstack([start, *(table.times for table in body.tables.values())]))
    return times[(times > start) & (times < end)]


def jittered_points(low: float, high: float, count: int) -> np.ndarray:
    """Return `count` nearly even points of an interval that fall in with no periodic function."""
    jitter = np.arange(1, count + 1) * 5**0.5 % 1
    return low + (high - low) * (np.arange(count) + 0.25 + jitter / 2) / count


def douglas_peucker(points: np.ndarray, functions: Iterable[np.ndarray]) -> np.ndarray:
    """Return those of the points between which every function is nearly straight.

    Each function is given by its values at the points. Douglas and Peucker's method adds the worst
    point of each piece, until no piece errs by more than `MESH.forcing_error` of the range.
    """
    kept = np.zeros(len(points), bool)
    kept[[0, -1]] = True
    for values in functions:
        if (finite := np.isfinite(values)).sum() < 2:
            continue
        values = np.interp(points, points[finite], values[finite])
        allowed = MESH.forcing_error * np.ptp(values) + NEGLIGIBLE.difference * np.abs(values).max()
        while (
            excess := np.abs(values - np.interp(points, points[kept], values[kept])) - allowed
        ).max() > 0:
            ends = np.flatnonzero(kept)
            piece = np.minimum(np.cumsum(kept), len(ends) - 1) - 1
            # Of a cycle's equal peaks the middle one goes first, so that the pieces shrink quickly.
            place = (np.arange(len(points)) - ends[piece]) / np.diff(ends)[piece]
            excess *= 1 + 4 * place * (1 - place)
            kept |= (excess > 0) & (excess == np.maximum.reduceat(excess, ends[:-1])[piece])
    return points[kept]
