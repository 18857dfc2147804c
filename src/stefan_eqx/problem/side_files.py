"""The CSV files that a problem file names: tables and readings."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.problem.binning import condensed
from stefan_eqx.problem.faults import Fault, Key
from stefan_eqx.problem.file_sections import AllMeasurements, DataFile, Measurements, UnitsSection
from stefan_eqx.problem.measurements import FrontReadings, Readings, Sensor, Units
from stefan_eqx.problem.names import Names
from stefan_eqx.problem.table import Table
from stefan_eqx.readings.records import COMPANIONS, Records, Timeline
from stefan_eqx.readings.sheet import Sheet

_ROUNDING = 1e-6  # of the domain's extent: files hold few digits
_LEAST_INSIDE = 1 / 20  # of the readings; minutes taken for seconds leave 1 / 60
_TIME_UNITS = "Numbers are in the problem's own unit of time; clock times count in seconds from the earliest row"
_log = logging.getLogger("stefan_eqx")


class SideFiles:
    def __init__(
        self,
        folder: Path,
        domain: Mapping[str, tuple[float, float]],
        names: Names,
        units: UnitsSection | None,
        start: str | None,
    ) -> None:
        self.units = Units(**dict(units or {}))
        self.folder, self.domain, self.names = folder, domain, names
        self.axes = [axis for axis in ("x", "y") if axis in domain]
        self.timeline = Timeline(domain["t"][0])

    def table(self, key: Key, stated: DataFile) -> Table:
        with self._opened(key, stated) as sheet:
            records = self.timeline.read(sheet.path, sheet.pairs(), stated.time_format, stated.decimal)
            rows = np.column_stack([records.t, records.numbers["value"]])
            whole = np.isfinite(rows).all(axis=1)
            times, values = np.unique(rows[whole], axis=0).T
            if (repeated := times[1:][np.diff(times) == 0]).size:
                first, *_, last = records.lines[whole & (records.t == repeated[0])]
                cause = "one time has two values. For a step, put the second a moment later"
                raise InputError(f"{sheet.path}, lines {first} and {last}: {cause}")
            start, end = self.domain["t"]
            slack = _ROUNDING * (end - start)
            if not times.size or times[0] > start + slack or times[-1] < end - slack:
                covered = f"t = {times[0]:g} to {times[-1]:g}" if times.size else "no time"
                cause = f"it covers {covered}, not all of domain.t [{start:g}, {end:g}]. {_TIME_UNITS}"
                raise InputError(f"{sheet.path}: {cause}")
        if not whole.all():
            message = "%s: skipped %d row(s) with no time or no value, the first on line %d"
            _log.warning(message, sheet.path, np.sum(~whole), records.lines[~whole][0])
        return Table(times.copy(), values.copy())

    def measurements(self, stated: AllMeasurements | None) -> tuple[Readings | None, FrontReadings | None]:
        return (self._readings(stated) if stated else None), None

    def _readings(self, stated: Measurements) -> Readings:
        noise = None if stated.noise is None else self.names.number(("measurements", "noise"), stated.noise)
        if noise is not None and noise < 0:
            raise Fault(("measurements", "noise"), f"a standard deviation cannot be negative, as {noise:g} is")
        probes = self._probes(stated)
        if stated.lag is not None:
            self.names.guess(("measurements", "lag"), stated.lag)
        sensor = Sensor(
            noise=noise,
            offset_sd=self.names.number(("measurements", "offset_sd"), stated.offset_sd) if stated.offset_sd else 0.0,
            position_sd=self.names.number(("measurements", "position_sd"), stated.position_sd)
            if stated.position_sd
            else 0.0,
            lag=stated.lag,
        )
        roles = {f"probe {name}": [name] for name in probes} or {name: [name] for name in [*self.axes, "u"]}
        with self._opened(("measurements",), stated) as sheet:
            time = {"time": [stated.time] if stated.time else ["t", "time", "timestamp"]}
            records = self.timeline.read(
                sheet.path, sheet.named(time | roles, COMPANIONS), stated.time_format, stated.decimal
            )
            found = self._by_probe(records, probes) if probes else self._scattered(sheet.path, records)
            whole = np.all([np.isfinite(column) for column in found.values()], axis=0)
            kept = whole & self._inside("t", found["t"])
            self._require_enough(sheet.path, found["t"][whole], found["t"][kept])
        found = {name: column[kept] for name, column in found.items()}
        found |= {axis: np.clip(found[axis], *span) for axis, span in self.domain.items()}
        readings = Readings(
            x=found["x"],
            y=found.get("y"),
            t=found["t"],
            u=found["u"],
            count=np.ones(len(found["u"]), dtype=int),
            probe=found["probe"],
            probes=tuple(probes),
            noise=noise,
            sensors=() if sensor.is_ideal else (sensor,) * max(len(probes), 1),
            skipped=int(np.sum(~whole)),
            outside=int(np.sum(whole & ~kept)),
            ranges={name: (float(found[name].min()), float(found[name].max())) for name in [*self.domain, "u"]},
        )
        return condensed(readings)

    @contextmanager
    def _opened(self, key: Key, stated: DataFile) -> Iterator[Sheet]:
        """The file, with whatever is wrong in it laid at the key that names it."""
        path = self.folder / stated.file
        try:
            yield Sheet(path)
        except InputError as error:
            raise Fault((*key, "file"), str(error)) from None

    def _inside(self, axis: str, values: np.ndarray | float) -> np.ndarray:
        low, high = self.domain[axis]
        slack = _ROUNDING * (high - low)
        return np.logical_and(values >= low - slack, values <= high + slack)

    def _outside(self, axis: str, value: float) -> str:
        low, high = self.domain[axis]
        return f"{axis} = {value:g} is outside domain.{axis} [{low:g}, {high:g}]. Are both in the same unit?"

    def _probes(self, stated: Measurements) -> dict[str, list[float]]:
        """Each probe's position, from low x to high x."""
        places = {}
        for name, formulas in (stated.probes or {}).items():
            key = ("measurements", "probes", name)
            if len(formulas) != len(self.axes):
                raise Fault(key, f"expected the position as {'[x, y]' if 'y' in self.axes else 'one number'}")
            places[name] = [self.names.number(key, formula) for formula in formulas]
            for axis, value in zip(self.axes, places[name], strict=True):
                if not self._inside(axis, value):
                    raise Fault(key, self._outside(axis, value))
        return dict(sorted(places.items(), key=lambda probe: probe[::-1]))

    def _by_probe(self, records: Records, probes: Mapping[str, list[float]]) -> dict[str, np.ndarray]:
        probe = np.repeat(np.arange(len(probes)), len(records.t))
        u = np.concatenate([records.numbers[f"probe {name}"] for name in probes])
        places = dict(zip(self.axes, np.array(list(probes.values()))[probe].T, strict=True))
        return {**places, "t": np.tile(records.t, len(probes)), "u": u, "probe": probe}

    def _scattered(self, path: Path, records: Records) -> dict[str, np.ndarray]:
        for axis in self.axes:
            values = records.numbers[axis]
            if (astray := np.isfinite(values + records.t) & ~self._inside(axis, values)).any():
                raise InputError(f"{path}, line {records.lines[astray][0]}: {self._outside(axis, values[astray][0])}")
        return {**records.numbers, "t": records.t, "probe": np.zeros(len(records.t), dtype=int)}

    def _require_enough(self, path: Path, times: np.ndarray, inside: np.ndarray) -> None:
        """A logger may run on past the end. Next to nothing inside the span means that the units disagree."""
        if not times.size:
            raise InputError(f"{path}: no row under the column names holds both a time and a reading")
        start, end = self.domain["t"]
        if inside.size < times.size and (inside.size < _LEAST_INSIDE * times.size or np.ptp(inside) == 0):
            raise InputError(
                f"{path}: its times run from {times.min():.10g} to {times.max():.10g}, and only {inside.size:,} of "
                f"{times.size:,} readings are within domain.t [{start:g}, {end:g}]. {_TIME_UNITS}. Change domain.t, "
                "trim the file, or, if a spreadsheet turned dates into numbers of days, save them as dates"
            )
        if np.ptp(inside) > 0 and inside.max() - start < _LEAST_INSIDE * (end - start):
            message = "%s: the readings stop at t = %g, and domain.t runs to %g. Are both in the same unit?"
            _log.warning(message, path, inside.max(), end)
