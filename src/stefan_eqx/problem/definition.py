"""A problem as data: what a problem file states, parsed and with its side files read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Literal

import numpy as np

from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.measurements import FrontReadings, Readings, Units
from stefan_eqx.problem.table import Table

Value = Formula | Table
Geometry = Literal["slab", "cylinder", "sphere"]
Wall = Literal["x_min", "x_max", "y_min", "y_max"]


@dataclass(frozen=True)
class Phase:
    """A phase that conducts heat. Exactly one of `heat_capacity` and `diffusivity` is stated."""

    conductivity: Formula
    heat_capacity: Formula | None
    diffusivity: Formula | None
    source: Value | None
    initial: Value | None
    final: Value | None


@dataclass(frozen=True)
class Front:
    """Exactly one of `latent_heat` and `gradient` is stated. `liquid` is the liquid's side, with `latent_heat`."""

    temperature: Value
    latent_heat: Formula | None
    liquid: int | None
    gradient: Value | None
    heat_flux: Value | None
    initial: Value | None
    position: Value | None


@dataclass(frozen=True)
class Boundary:
    """With convection, `value` is the ambient temperature and `coefficient` the heat transfer coefficient."""

    kind: Literal["temperature", "gradient", "heat_flux", "convection"]
    value: Value
    coefficient: Value | None = None


@dataclass(frozen=True)
class Exact:
    temperature: Mapping[int, Formula]
    front: Formula


@dataclass(frozen=True, eq=False)
class Problem:
    """`phases` holds the conducting phases by their side of the front: 0 for low x, 1 for high x.

    A side that is absent stays at the front's temperature. `domain` has the axes x, t and, in two dimensions, y.
    `unknown` holds each unknown constant's guess. One that is in `priors` is normal about it, with that deviation.
    """

    title: str
    domain: Mapping[str, tuple[float, float]]
    geometry: Geometry
    constants: Mapping[str, Formula]
    unknown: Mapping[str, float]
    phases: Mapping[int, Phase]
    front: Front
    boundaries: Mapping[Wall, Boundary]
    readings: Readings | None
    exact: Exact | None
    open_ends: tuple[Wall, ...] = ()
    priors: Mapping[str, float] = field(default_factory=dict)
    front_readings: FrontReadings | None = None
    units: Units = field(default_factory=Units)

    def evaluate(self, value: Value, at: Mapping[str, Any], xp: ModuleType = np) -> Any:
        """`value` where `at` gives the coordinates that it uses, in the array library `xp`.

        Unknown constants take their value from `at` too, or else their guess.
        """
        names: dict[str, Any] = {}
        for name in value.names:
            if name in at:
                names[name] = at[name]
            elif name in self.unknown:
                names[name] = self.unknown[name]
            else:
                names[name] = self.evaluate(self.constants[name], at, xp)
        return value(names, xp)
