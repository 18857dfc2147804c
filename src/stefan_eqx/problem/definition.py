"""This module defines a problem as data: a problem file, parsed and with its data files read.

The functions at the end find where its layers lie, how they start, and their liquid fraction.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from types import ModuleType
from typing import Any, ClassVar, Literal

import numpy as np

from stefan_eqx.problem.formula import Formula, parse
from stefan_eqx.problem.measurements import FrontReadings, HeldOut, Readings, Units

Geometry = Literal["slab", "cylinder", "sphere"]
Wall = Literal["x_min", "x_max", "y_min", "y_max", "z_min", "z_max"]


@dataclass(frozen=True, eq=False)
class Table:
    """A table interpolates linearly between values at strictly rising times.

    It stands wherever a formula of t does, and has the same members.
    """

    times: np.ndarray
    values: np.ndarray

    names: ClassVar[frozenset[str]] = frozenset({"t"})
    latex: ClassVar[str] = r"\mathrm{table}(t)"

    @property
    def text(self) -> str:
        """Return the words that stand for the table in a message."""
        return (
            f"a table of {len(self.times):,} values "
            f"from {self.values.min():g} to {self.values.max():g}"
        )

    def __call__(self, names: Mapping[str, Any], xp: ModuleType = np) -> Any:
        """Return the value at `names["t"]`, computed by the array library `xp`."""
        return xp.interp(names["t"], xp.asarray(self.times), xp.asarray(self.values))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def _content(self) -> tuple[bytes, bytes]:
        return self.times.tobytes(), self.values.tobytes()


@dataclass(frozen=True)
class Profile:
    """A profile interpolates an initial temperature linearly between strictly rising x."""

    x: tuple[float, ...]
    values: tuple[float, ...]

    names: ClassVar[frozenset[str]] = frozenset({"x"})

    @property
    def text(self) -> str:
        """Return the words that stand for the profile in a message."""
        return (
            f"a profile of {len(self.x):,} values from {min(self.values):g} to {max(self.values):g}"
        )

    def __call__(self, names: Mapping[str, Any], xp: ModuleType = np) -> Any:
        """Return the value at `names["x"]`, computed by the array library `xp`."""
        return xp.interp(names["x"], xp.asarray(self.x), xp.asarray(self.values))


Value = Formula | Table


class LevelSet(Formula):
    """This formula is negative on side 0 of a front, and positive on side 1."""


@dataclass(frozen=True)
class Phase:
    """A phase conducts heat. Exactly one of `heat_capacity` and `diffusivity` is stated."""

    conductivity: Formula
    heat_capacity: Formula | None
    diffusivity: Formula | None
    source: Value | None = None
    initial: Value | None = None
    final: Value | None = None


@dataclass(frozen=True, kw_only=True)
class Initial:
    """This is the state of layers at the start.

    `liquid_fraction` counts only where the temperature is a sharp melting point.
    """

    temperature: Formula | Profile | None = None
    liquid_fraction: Formula | None = None


@dataclass(frozen=True, kw_only=True)
class Layer:
    """A layer is one material of a layered body.

    `solid` and `liquid` hold properties alone, and a layer without `liquid` never melts. One that
    melts has either `melting`, which is a sharp melting point or the two ends of a range, or a
    `freezing_curve`, which is the liquid fraction as a formula of u. The last layer may have no
    `thickness`.
    """

    name: str
    thickness: Formula | None
    contact_resistance: Formula | None = None
    source: Value | None = None
    solid: Phase
    liquid: Phase | None = None
    latent_heat: Formula | None = None
    melting: tuple[Formula, ...] = ()
    freezing_curve: Formula | None = None
    initial: Initial = Initial()


@dataclass(frozen=True)
class Front:
    """These are the conditions at the front, and what is stated of its position.

    Exactly one of `latent_heat` and `gradient` is stated. With `latent_heat`, `liquid` is the side
    on which the liquid lies. `initial` is the position at the start, or a `LevelSet`, and
    `position` that at all times.
    """

    temperature: Value
    latent_heat: Formula | None
    liquid: int | None
    gradient: Value | None
    heat_flux: Value | None
    initial: Value | None
    position: Value | None


NO_FRONT = Front(
    temperature=parse(0),
    latent_heat=None,
    liquid=None,
    gradient=None,
    heat_flux=None,
    initial=None,
    position=None,
)
"""This stands for the front of a layered problem, which states none."""


@dataclass(frozen=True)
class Boundary:
    """This is the boundary condition at one wall.

    With convection, `value` is the ambient temperature, `coefficient` is the heat transfer
    coefficient, and `heat_flux` is heat that enters beside that of convection. A wall with a flux
    alone has it as its `value`.
    """

    kind: Literal["temperature", "gradient", "heat_flux", "convection"]
    value: Value
    coefficient: Value | None = None
    heat_flux: Value | None = None


@dataclass(frozen=True)
class Exact:
    """This is a known solution: the temperature on each side, and the front, as `Front.initial`."""

    temperature: Mapping[int, Formula]
    front: Formula


@dataclass(frozen=True, kw_only=True)
class QuantityOfInterest:
    """This is a number that the user wants: a time `series`, and a way to `take` one from it.

    `take` is "max", "min", "mean" or "integral" over the span `during`; "at" the one time that the
    span holds; or when the series first "reaches" the `target`. `place` has the coordinates that
    the series needs, and `level` is an isotherm's temperature.
    """

    name: str
    series: str
    place: Mapping[str, float]
    level: float | None
    take: str
    target: float | None
    during: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Discrepancy:
    """This is a model's own error, as the standard deviations of two things that it lacks.

    One is a uniform heat `source`, which moves all that is predicted. The other is a local error of
    the `temperature`, which moves nothing else.
    """

    source: float
    temperature: float


@dataclass(frozen=True, kw_only=True)
class JointPrior:
    """This is what the posterior that is saved in a `folder` adds to the priors of some constants.

    The `correlation` is that of the constants, or of a constant's logarithm if it `is_logarithmic`.
    """

    folder: str
    names: tuple[str, ...]
    is_logarithmic: tuple[bool, ...]
    correlation: tuple[tuple[float, ...], ...]
    discrepancy: Discrepancy | None


@dataclass(frozen=True, eq=False)
class Problem:
    """This is a Stefan problem, stated either by phases and a front or by layers.

    `phases` holds the conducting phases by their side of the front: 0 for low x or a negative
    level set, and 1 for the other. A side that is absent stays at the front's temperature. A
    problem with `layers` has no `phases`, and NO_FRONT as its `front`.

    `domain` has the axes x and t, and perhaps y and z. `constants` holds the named tables too.
    `unknown` holds each unknown constant's guess. One that is in `priors` has a normal prior, with
    the guess as its mean and that standard deviation, unless the `joint_prior` says more.

    The readings that are `held_out` are in none of the other fields, and no solver gets them. Only
    the report uses `start`, which is the date and time at the start of t, and `x_is_depth`.
    """

    title: str
    domain: Mapping[str, tuple[float, float]]
    geometry: Geometry
    constants: Mapping[str, Value]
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
    layers: tuple[Layer, ...] = ()
    initial: Initial = Initial()
    share_readings: FrontReadings | None = None
    held_out: HeldOut | None = None
    joint_prior: JointPrior | None = None
    quantities: tuple[QuantityOfInterest, ...] = ()
    start: str | None = None
    x_is_depth: bool = False

    @property
    def melt_readings(self) -> list[FrontReadings]:
        """The readings of the front and those of the liquid share, as far as there are any."""
        return [each for each in (self.front_readings, self.share_readings) if each is not None]

    @property
    def measure(self) -> str:
        """The word for how much has melted: a "thickness", or a level set's "area" or "volume"."""
        return ("area", "volume")["z" in self.domain] if self.level_set else "thickness"

    @property
    def can_melt(self) -> bool:
        """Whether any of the material has a latent heat."""
        return self.front.liquid is not None or any(layer.liquid for layer in self.layers)

    @property
    def level_set(self) -> LevelSet | None:
        """The formula whose zero set the front starts as, or None if the front is x = s(y, t)."""
        return self.front.initial if isinstance(self.front.initial, LevelSet) else None

    @property
    def space(self) -> list[str]:
        """The axes of space, in order."""
        return [axis for axis in "xyz" if axis in self.domain]

    def variables(self, value: Value | Profile | None) -> frozenset[str]:
        """Return those of x, y, z, t, the temperature u and the curvature that `value` varies with.

        A named table varies with t.
        """
        names = value.names if value is not None else frozenset()
        uses_table = any(isinstance(self.constants.get(name), Table) for name in names)
        coordinates = names - self.constants.keys() - self.unknown.keys()
        return frozenset(coordinates | {"t"} if uses_table else coordinates)

    def with_temperature(self, at: Mapping[str, Any], u: Any) -> Mapping[str, Any]:
        """Return `at` with the local temperature u, unless a constant has the name u."""
        return at if "u" in self.constants or "u" in self.unknown else {**at, "u": u}

    def evaluate(self, value: Value | Profile, at: Mapping[str, Any], xp: ModuleType = np) -> Any:
        """Return `value` at the coordinates in `at`, computed by the array library `xp`.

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


def borders(
    problem: Problem, constants: Mapping[str, Any] | None = None, xp: ModuleType = np
) -> list[Any]:
    """Return the x of both walls and of each border between two layers.

    Unknown constants that are not in `constants` take their guess.
    """
    low, high = problem.domain["x"]
    stated = [layer.thickness for layer in problem.layers[:-1] if layer.thickness is not None]
    thicknesses = (problem.evaluate(each, constants or {}, xp) for each in stated)
    return [*accumulate(thicknesses, initial=low), high]


def initial_of(problem: Problem, layer: Layer) -> Initial:
    """Return a layer's state at the start: its own, or else the problem's."""
    return Initial(
        temperature=layer.initial.temperature or problem.initial.temperature,
        liquid_fraction=layer.initial.liquid_fraction or problem.initial.liquid_fraction,
    )


def liquid_fraction_at(
    problem: Problem, layer: Layer, at: Mapping[str, Any], u: np.ndarray
) -> np.ndarray:
    """Return a layer's liquid fraction at the temperatures u. At a sharp melting point it is 1/2.

    `at` holds the values of unknown constants.
    """
    if layer.freezing_curve is not None:
        return np.clip(
            problem.evaluate(layer.freezing_curve, problem.with_temperature(at, u)) + 0 * u, 0, 1
        )
    if not layer.melting:
        return np.zeros_like(u)
    low, high = (problem.evaluate(layer.melting[end], at) for end in (0, -1))
    return np.clip((u - low) / (high - low), 0, 1) if high > low else (1 + np.sign(u - low)) / 2
