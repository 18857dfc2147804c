"""This module presents a problem of either form as layers of material, with their heat inputs.

It also estimates such a body's temperatures, lengths and times from what its problem states.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stefan_eqx.physics import PULSE_SEARCH, Scales
from stefan_eqx.problem import (
    Formula,
    Layer,
    Phase,
    Problem,
    Table,
    Tree,
    Value,
    Wall,
    borders,
    front_limits,
    initial_of,
    stated_values,
    unstated_functions,
)
from stefan_eqx.solvers.enthalpy.thresholds import MESH, NEGLIGIBLE
from stefan_eqx.solvers.lifting import Lifter

WALLS: tuple[Wall, Wall] = ("x_min", "x_max")
# The laws use these names. They hold a space, so no name from a problem file is among them.
TEMPERATURE, FRACTION, PENALTY = "the temperature", "the liquid fraction", "the penalty conductance"


class HeatLaws(NamedTuple):
    """These are the formulas that a time step evaluates, with names in place of their numbers.

    Problems that differ only in their numbers have equal laws, and so share compiled code.
    """

    inflows: tuple[Formula, ...]
    """The heat flux into the body at each wall."""
    sources: tuple[tuple[Formula, int | None], ...]
    """Each heat release per volume and time, and whether it acts in the liquid alone (1), in the
    solid alone (0), or in both (None)."""


class Body(Lifter):
    """A body is a problem as this solver sees it: `layers`, and the `laws` of the heat that enters.

    `numbers` and `tables` hold the values that the laws name. `source_layers` lists the layers in
    which each source acts. A fit supplies the temperature of each of the `unknown_walls`, under the
    name "wall x_min" or "wall x_max". If one phase alone conducts, the other stays at the melting
    point, and `passive` is that other's liquid fraction. Otherwise it is None.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.problem = problem
        self.layers = problem.layers or (_phases_as_layer(problem),)
        self.unknown_walls = [wall for wall in WALLS if wall in unstated_functions(problem)]
        self.passive = (
            int(problem.front.liquid not in problem.phases) if len(problem.phases) == 1 else None
        )
        self.source_layers: dict[tuple[Value, int | None], list[int]] = {}
        for index, layer in enumerate(self.layers):
            for state, part in ((None, layer), (0, layer.solid), (1, layer.liquid)):
                if part is not None and part.source is not None:
                    self.source_layers.setdefault((part.source, state), []).append(index)
        self.laws = HeatLaws(
            tuple(Formula(self._inflow(wall)) for wall in WALLS),
            tuple((Formula(self.lift(value)), state) for value, state in self.source_layers),
        )

    @property
    def varies_with_x(self) -> bool:
        """Whether a material property depends on x, so that each node needs curves of its own."""
        values = (value for layer in self.layers for value in _material_properties(layer))
        return any("x" in self.problem.variables(value) for value in values)

    def borders(self, constants: Mapping[str, float]) -> np.ndarray:
        """Return the x of the walls and of the borders between layers.

        The wall of an open end lies far outside the domain.
        """
        if self.problem.layers:
            return np.array(borders(self.problem, constants), float)
        low, high = self.problem.domain["x"]
        extension = MESH.open_end_extension * (high - low)
        return np.clip(front_limits(self.problem), low - extension, high + extension)

    def admits(self, constants: Mapping[str, float]) -> bool:
        """Return whether constants that a fit tries leave the thicknesses and properties positive.

        A property that depends on the temperature can only be checked after a run.
        """
        problem, ends = self.problem, self.borders(constants)
        for layer, low, high in zip(self.layers, ends, ends[1:], strict=False):
            at = {**constants, "x": np.linspace(low, high, 19)[1:-1]}
            are_positive = (
                np.all(problem.evaluate(value, at) > 0)
                for value in _material_properties(layer)
                if "u" not in problem.variables(value)
            )
            if not (low < high and all(are_positive)):
                return False
            if layer.contact_resistance and problem.evaluate(layer.contact_resistance, at) < 0:
                return False
        return True

    def law_constants(self, constants: Mapping[str, float]) -> dict[str, np.float64]:
        """Return the value of each number and each unknown constant that the laws name."""
        formulas = [*self.laws.inflows, *(formula for formula, _ in self.laws.sources)]
        values = {**self.numbers, **self.problem.unknown, **constants}
        return {
            name: np.float64(value)
            for name, value in values.items()
            if any(name in formula.names for formula in formulas)
        }

    def _inflow(self, wall: Wall) -> Tree:
        """Return the formula of the heat flux into the body at a wall.

        A stated temperature acts through a penalty conductance, so large that the wall's node takes
        that temperature on.
        """
        if wall in self.unknown_walls:
            return ("*", PENALTY, ("-", f"wall {wall}", TEMPERATURE))
        if (boundary := self.problem.boundaries.get(wall)) is None:
            return self.lift(Formula(0.0))
        value = self.lift(boundary.value)
        if boundary.kind == "heat_flux":
            return value
        if boundary.kind == "gradient":
            phases = solid_and_liquid(self.layers[-WALLS.index(wall)])
            solid, liquid = (self.lift(phase.conductivity) for phase in phases)
            flux: Tree = ("*", value, ("+", solid, ("*", FRACTION, ("-", liquid, solid))))
            return flux if wall == "x_max" else ("negate", flux)
        conductance = PENALTY if boundary.coefficient is None else self.lift(boundary.coefficient)
        flux = ("*", conductance, ("-", value, TEMPERATURE))
        return flux if boundary.heat_flux is None else ("+", flux, self.lift(boundary.heat_flux))


def solid_and_liquid(layer: Layer) -> tuple[Phase, Phase]:
    """Return a layer's two phases. A layer that never melts has its solid as both."""
    return layer.solid, layer.liquid or layer.solid


def phase_properties(
    problem: Problem, phase: Phase, at: Mapping[str, Any], u: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return a phase's conductivity and heat capacity at the points `at` and the temperatures u.

    A value that is not positive is replaced by a typical one, since a table reaches past the
    temperatures of the solution. Those that the solution does reach are checked afterwards.
    """
    at = problem.with_temperature(at, u)
    k = problem.evaluate(phase.conductivity, at)
    if phase.diffusivity is not None:
        return _made_positive(k), _made_positive(k / problem.evaluate(phase.diffusivity, at))
    assert phase.heat_capacity is not None
    return _made_positive(k), _made_positive(problem.evaluate(phase.heat_capacity, at))


def mixed_properties(
    problem: Problem, layer: Layer, at: Mapping[str, Any], u: Any, fraction: Any
) -> list[np.ndarray]:
    """Return a layer's conductivity and heat capacity, linear in the liquid fraction."""
    solid, liquid = (phase_properties(problem, phase, at, u) for phase in solid_and_liquid(layer))
    return [low + fraction * (high - low) for low, high in zip(solid, liquid, strict=True)]


def _made_positive(values: Any) -> np.ndarray:
    """Return the values, with the median of the rest for any that is not positive and finite."""
    values = np.asarray(values, float)
    sound = (values > 0) & (values < np.inf)
    return (
        values
        if sound.all()
        else np.where(sound, values, np.median(values[sound]) if sound.any() else 1.0)
    )


def _material_properties(layer: Layer) -> list[Formula]:
    """Return the conductivities, heat capacities, diffusivities and latent heat of a layer."""
    values = [
        value
        for phase in solid_and_liquid(layer)
        for value in (phase.conductivity, phase.heat_capacity, phase.diffusivity)
    ]
    return [value for value in (*values, layer.latent_heat) if value is not None]


def _phases_as_layer(problem: Problem) -> Layer:
    """Return a problem's phases as one layer with a sharp melting point.

    A passive phase borrows the properties of the one that conducts.
    """
    front = problem.front
    assert front.liquid is not None and isinstance(front.temperature, Formula)
    passive = replace(next(iter(problem.phases.values())), source=None, initial=None)
    return Layer(
        name="",
        thickness=None,
        solid=problem.phases.get(1 - front.liquid, passive),
        liquid=problem.phases.get(front.liquid, passive),
        latent_heat=front.latent_heat,
        melting=(front.temperature,),
    )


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
    with np.errstate(all="ignore"):
        return len(forcing_breakpoints(problem)) - 1


@lru_cache(maxsize=1)  # The refusals, the choice of a method and the first mesh all ask.
def forcing_breakpoints(problem: Problem) -> np.ndarray:
    """Return the times between which the walls' values and the sources are nearly straight.

    Unknown constants take their guess, and u is in the middle of the stated temperatures.
    """
    body, constants = Body(problem), problem.unknown
    temperature = stated_range(body, constants).middle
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
