"""This module defines what was measured, as data: readings, their sensors, and units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stefan_eqx.problem.formula import Formula


@dataclass(frozen=True, kw_only=True)
class Units:
    """These are the symbols of the units of a problem's numbers, where its file states them."""

    length: str | None = None
    time: str | None = None
    temperature: str | None = None

    def of(self, quantity: str) -> str | None:
        """Return the unit of x, y, z, s, t or u."""
        units = {"t": self.time, "u": self.temperature, **dict.fromkeys("xyzs", self.length)}
        return units[quantity]

    def label(self, quantity: str, name: str | None = None) -> str:
        """Return a label for an axis or a column: "x (m)", or with a `name`, "depth (m)"."""
        unit, name = self.of(quantity), name or quantity
        return f"{name} ({unit})" if unit else name

    def amount(self, quantity: str, value: float, style: str = ".6g") -> str:
        """Return a value with its unit, such as "0.02 m", in the format `style`."""
        return f"{value:{style}} {self.of(quantity) or ''}".rstrip()


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """This is what is stated of one probe's errors.

    `noise`, `offset_sd` and `position_sd` are the standard deviations of one reading, of a constant
    offset, and of the probe's position. `lag` is its time constant. `depth` is its x, where that
    depends on an unknown constant.
    """

    noise: float | None = None
    offset_sd: float = 0.0
    position_sd: float = 0.0
    lag: Formula | None = None
    depth: Formula | None = None

    @property
    def formulas(self) -> list[Formula]:
        """Return those of `lag` and `depth` that are stated."""
        return [formula for formula in (self.lag, self.depth) if formula is not None]

    @property
    def is_ideal(self) -> bool:
        """Return whether it reads the temperature at its stated position, but for noise."""
        return self == Sensor(noise=self.noise)


@dataclass(frozen=True, eq=False)
class Readings:
    """These are measured temperatures, one in each entry of the arrays.

    An entry is the mean of `count` readings, where a long log was binned. `probe` indexes `probes`,
    and is 0 with no names where the readings are scattered. `noise` is the standard deviation of a
    single reading, where it is stated. `skipped` counts the cells that held no number, and
    `outside` the readings that fell outside the time span. `ranges` holds the span of each
    coordinate and of u before binning.

    `sensors` is indexed by `probe` too, or empty where nothing but one `noise` is stated. `spikes`
    holds the probe, time and value of each reading that was kept out of its bin for lying far from
    its neighbours. `fault_codes` holds each code that a logger wrote in place of a reading, and how
    many of the `skipped` it accounts for. `thinned` counts each probe's readings that are in no
    entry, because a long log changed too quickly for them to be averaged.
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
    sensors: tuple[Sensor, ...] = ()
    spikes: tuple[tuple[int, float, float], ...] = ()
    fault_codes: tuple[tuple[float, int], ...] = ()
    thinned: tuple[int, ...] = ()
    z: np.ndarray | None = None

    def total(self, probe: int | None = None) -> int:
        """Return how many readings the files hold within the time span, in all or of one probe."""
        if probe is None:
            return int(self.count.sum()) + sum(self.thinned) + len(self.spikes)
        spikes = sum(own == probe for own, _, _ in self.spikes)
        thinned = self.thinned[probe] if self.thinned else 0
        return int(self.count[self.probe == probe].sum()) + thinned + spikes

    @property
    def sensor_by_probe(self) -> tuple[Sensor, ...]:
        """Return a sensor for each value of `probe`, even where `sensors` is empty."""
        return self.sensors or (Sensor(noise=self.noise),) * max(len(self.probes), 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class FrontReadings:
    """These are measured positions `s` of the front, or else measured liquid shares.

    `noise` is the standard deviation of each, or NaN where it is not stated.
    """

    t: np.ndarray
    y: np.ndarray | None
    s: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True, eq=False)
class HeldOut:
    """These are the readings outside their file's span `fit`, which test the forecast."""

    readings: Readings | None
    front_readings: FrontReadings | None
    share_readings: FrontReadings | None

    @property
    def by_kind(self) -> dict[str, Readings | FrontReadings]:
        """The readings of each kind that there is, by what they measure."""
        kinds = zip(("temperature", "front", "liquid share"), vars(self).values(), strict=True)
        return {kind: read for kind, read in kinds if read is not None}

    @property
    def counts(self) -> dict[str, int]:
        """The number of readings of each of those kinds."""
        pairs = self.by_kind.items()
        return {
            kind: own.total() if isinstance(own, Readings) else len(own.t) for kind, own in pairs
        }


def flux_unit(units: Units) -> str:
    """Return the unit of a heat flux, or "" where the problem states no units.

    A problem file states no unit of energy: it is that of the file's heat capacities.
    """
    return f"energy/{units.length}²/{units.time}" if units.length and units.time else ""


def flux_label(units: Units, name: str) -> str:
    """Return the label of a heat flux, with its unit where the problem states units."""
    return f"{name} ({unit})" if (unit := flux_unit(units)) else name
