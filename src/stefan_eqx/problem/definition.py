"""A problem as data: what a problem file states, parsed and with its side files read."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

import numpy as np

from stefan_eqx.problem.formula import Formula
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


@dataclass(frozen=True, eq=False)
class Readings:
    """Measured temperatures, one an entry. An entry is the mean of `count` readings, where a long log was binned.

    `probe` indexes `probes`, and is 0 with no names where the readings are scattered. `noise` is the standard
    deviation of a single reading, where it is stated. `skipped` counts the cells that held no number, and `outside`
    the readings that fell outside the time span. `ranges` holds the span of each coordinate and of u before binning.
    """

    x: np.ndarray
    y: np.ndarray | None
    t: np.ndarray
    u: np.ndarray
    count: np.ndarray
    probe: np.ndarray
    probes: tuple[str, ...]
    noise: float | None
    skipped: int = 0
    outside: int = 0
    ranges: Mapping[str, tuple[float, float]] | None = None


@dataclass(frozen=True)
class Exact:
    temperature: Mapping[int, Formula]
    front: Formula


@dataclass(frozen=True, eq=False)
class Problem:
    """`phases` holds the conducting phases by their side of the front: 0 for low x, 1 for high x.

    A side that is absent stays at the front's temperature. `domain` has the axes x, t and, in two dimensions, y.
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
