"""This module presents a problem of either form as layers of material, with their heat inputs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stefan_eqx.problem import (
    Formula,
    Layer,
    Phase,
    Problem,
    Tree,
    Value,
    Wall,
    borders,
    front_limits,
    unstated_functions,
)
from stefan_eqx.solvers.enthalpy.thresholds import MESH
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
