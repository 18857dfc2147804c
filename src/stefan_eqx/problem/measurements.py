"""What was measured, as data: readings of temperature and of the front, the sensors that took them, and units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stefan_eqx.problem.formula import Formula, parse


@dataclass(frozen=True, kw_only=True)
class Units:
    """The symbols of the units that a problem's numbers are in, where its file says."""

    length: str | None = None
    time: str | None = None
    temperature: str | None = None

    def of(self, quantity: str) -> str | None:
        """The unit of x, y, s, t or u."""
        return {"t": self.time, "u": self.temperature, **dict.fromkeys("xys", self.length)}[
            quantity
        ]

    def label(self, quantity: str, name: str | None = None) -> str:
        """For an axis or a column: "x (m)", or with a `name`, "depth (m)"."""
        unit, name = self.of(quantity), name or quantity
        return f"{name} ({unit})" if unit else name

    def amount(self, quantity: str, value: float, style: str = ".6g") -> str:
        """For a message: "0.02 m"."""
        return f"{value:{style}} {self.of(quantity) or ''}".rstrip()


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """What is stated of one probe's errors. `depth` is its x, where that depends on an unknown constant."""

    noise: float | None = None
    offset_sd: float = 0.0
    position_sd: float = 0.0
    lag: Formula | None = None
    depth: Formula | None = None

    @property
    def formulas(self) -> list[Formula]:
        return [formula for formula in (self.lag, self.depth) if formula is not None]

    @property
    def is_ideal(self) -> bool:
        """Whether it reads the temperature at its stated place, but for noise."""
        return not (self.offset_sd or self.position_sd or self.formulas)


@dataclass(frozen=True, eq=False)
class Readings:
    """Measured temperatures, one an entry. An entry is the mean of `count` readings, where a long log was binned.

    `probe` indexes `probes`, and is 0 with no names where the readings are scattered. `noise` is the standard
    deviation of a single reading, where it is stated. `skipped` counts the cells that held no number, and `outside`
    the readings that fell outside the time span. `ranges` holds the span of each coordinate and of u before binning.

    `sensors` is indexed by `probe` too, or empty where nothing but one `noise` is stated. `spikes` holds the probe,
    time and value of each reading that was kept out of its bin for lying far from its neighbours. `fault_codes` holds
    each code that a logger wrote in place of a reading, and how many of the `skipped` it accounts for.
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

    @property
    def every_sensor(self) -> tuple[Sensor, ...]:
        return self.sensors or (Sensor(noise=self.noise),) * max(len(self.probes), 1)

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Readings":
        parts: dict[str, Any] = {
            name: np.array(v) if isinstance(v, list) else v for name, v in stored.items()
        }
        parts["probes"] = tuple(stored["probes"])
        parts["ranges"] = stored["ranges"] and {
            name: tuple(ends) for name, ends in stored["ranges"].items()
        }
        parts |= {
            name: tuple(map(tuple, stored.get(name, ()))) for name in ("spikes", "fault_codes")
        }
        parts["sensors"] = tuple(
            Sensor(
                **sensor | {name: sensor[name] and parse(sensor[name]) for name in ("lag", "depth")}
            )
            for sensor in stored.get("sensors", ())
        )
        return Readings(**parts)


@dataclass(frozen=True, eq=False, kw_only=True)
class FrontReadings:
    """Measured positions of the front. `noise` is the standard deviation of each, or NaN where it is not stated."""

    t: np.ndarray
    y: np.ndarray | None
    s: np.ndarray
    noise: np.ndarray

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "FrontReadings":
        parts: dict[str, Any] = {
            name: None if v is None else np.array(v, float) for name, v in stored.items()
        }
        return FrontReadings(**parts)


def flux_label(units: Units, name: str) -> str:
    """A file states no unit of energy: it is that of its heat capacities."""
    return f"{name} (energy/{units.length}²/{units.time})" if units.length and units.time else name
