"""A problem of either form as the solver sees it: layers between two walls, and formulas for the heat that enters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stefan_eqx.problem.definition import Layer, Problem, Value, Wall
from stefan_eqx.problem.formula import Formula, Tree
from stefan_eqx.problem.layers import borders
from stefan_eqx.problem.table import Table
from stefan_eqx.problem.unstated import front_limits, unstated_functions

WALLS: tuple[Wall, Wall] = ("x_min", "x_max")
BEYOND = 30  # times the domain's extent: how far the body is continued past an open end
# Names for the formulas below. They hold a space, so no name from a problem file is among them.
TEMPERATURE, FRACTION, GRIP = "the temperature", "the liquid fraction", "the wall's conductance"


class Source(NamedTuple):
    """Heat released per volume and time: in the liquid alone (1), in the solid alone (0), or in both (None)."""

    formula: Formula
    state: int | None


class Laws(NamedTuple):
    """The formulas that a time step evaluates. Problems that differ only in their numbers share compiled code."""

    inflows: tuple[Formula, ...]
    """The heat flux into the body at each wall."""
    sources: tuple[Source, ...]


@dataclass(frozen=True, eq=False)
class Body:
    problem: Problem

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """Two phases are one layer with a sharp melting point. A passive phase borrows the other's properties."""
        problem, front = self.problem, self.problem.front
        if problem.layers:
            return problem.layers
        assert front.liquid is not None and isinstance(front.temperature, Formula)
        passive = replace(next(iter(problem.phases.values())), source=None, initial=None)
        solid, liquid = (
            problem.phases.get(side, passive) for side in (1 - front.liquid, front.liquid)
        )
        melting = (front.temperature,)
        return (
            Layer(
                name="",
                thickness=None,
                solid=solid,
                liquid=liquid,
                latent_heat=front.latent_heat,
                melting=melting,
            ),
        )

    @property
    def passive(self) -> int | None:
        """The liquid fraction of the phase that stays at the melting point, if there is one."""
        return (
            int(self.problem.front.liquid not in self.problem.phases)
            if len(self.problem.phases) == 1
            else None
        )

    def borders(self, constants: Mapping[str, float]) -> np.ndarray:
        """The x of the walls and of the borders between layers."""
        if self.problem.layers:
            return np.array(borders(self.problem, constants), float)
        low, high = self.problem.domain["x"]
        return np.clip(
            front_limits(self.problem), low - BEYOND * (high - low), high + BEYOND * (high - low)
        )

    @property
    def unknown_walls(self) -> list[Wall]:
        """The walls whose temperature a fit supplies, under the wall's name."""
        return [wall for wall in WALLS if wall in unstated_functions(self.problem)]

    @cached_property
    def tables(self) -> dict[str, Table]:
        """Every table of the sources and walls, by its name in the laws."""
        parts = [
            part
            for layer in self.layers
            for part in (layer, layer.solid, layer.liquid)
            if part is not None
        ]
        values = [
            value
            for part in (*parts, *self.problem.boundaries.values())
            for value in vars(part).values()
        ]
        used = set().union(*(value.names for value in values if isinstance(value, Formula)))
        named = {name: each for name, each in self.problem.constants.items() if name in used}
        own = {f"table {index}": each for index, each in enumerate(dict.fromkeys(values))}
        return {name: each for name, each in (named | own).items() if isinstance(each, Table)}

    @cached_property
    def sources(self) -> dict[Source, list[int]]:
        """Each distinct source, and the layers in which it acts."""
        found: dict[Source, list[int]] = {}
        for index, layer in enumerate(self.layers):
            for state, part in ((None, layer), (0, layer.solid), (1, layer.liquid)):
                if part is not None and part.source is not None:
                    found.setdefault(Source(Formula(self._tree(part.source)), state), []).append(
                        index
                    )
        return found

    @property
    def laws(self) -> Laws:
        return self._laws[0]

    @cached_property
    def _laws(self) -> tuple[Laws, dict[str, float]]:
        """The laws with a name in place of each number but an exponent, and those numbers."""
        numbers: dict[str, float] = {}

        def named(tree: Tree) -> Tree:
            if isinstance(tree, float):
                numbers[name := f"number {len(numbers)}"] = tree
                return name
            if isinstance(tree, str):
                return tree
            return (
                ("^", named(tree[1]), tree[2])
                if tree[0] == "^"
                else (tree[0], *map(named, tree[1:]))
            )

        inflows = tuple(Formula(named(self._inflow(wall))) for wall in WALLS)
        return Laws(
            inflows, tuple(Source(Formula(named(f.tree)), state) for f, state in self.sources)
        ), numbers

    def numbers(self, constants: Mapping[str, float]) -> dict[str, Any]:
        """The value of each constant that the laws name."""
        formulas = [*self.laws.inflows, *(source.formula for source in self.laws.sources)]
        known = {*self.problem.constants, *self.problem.unknown} - self.tables.keys()
        names = sorted(set().union(*(formula.names for formula in formulas)) & known)
        found = {
            name: self.problem.evaluate(Formula(name), constants) for name in names
        } | self._laws[1]
        return {name: np.float64(value) for name, value in found.items()}

    def _tree(self, value: Value) -> Tree:
        if isinstance(value, Formula):
            return value.tree
        return next(name for name, table in self.tables.items() if table == value)

    def _inflow(self, wall: Wall) -> Tree:
        """A stated temperature acts through a conductance so large that the wall's node takes it on."""
        if wall in self.unknown_walls:
            return ("*", GRIP, ("-", f"wall {wall}", TEMPERATURE))
        if (boundary := self.problem.boundaries.get(wall)) is None:
            return 0.0
        value = self._tree(boundary.value)
        if boundary.kind == "heat_flux":
            return value
        if boundary.kind == "gradient":
            layer = self.layers[-WALLS.index(wall)]
            solid, liquid = (
                layer.solid.conductivity.tree,
                (layer.liquid or layer.solid).conductivity.tree,
            )
            flux: Tree = ("*", value, ("+", solid, ("*", FRACTION, ("-", liquid, solid))))
            return flux if wall == "x_max" else ("negate", flux)
        conductance = GRIP if boundary.coefficient is None else self._tree(boundary.coefficient)
        flux = ("*", conductance, ("-", value, TEMPERATURE))
        return flux if boundary.heat_flux is None else ("+", flux, self._tree(boundary.heat_flux))
