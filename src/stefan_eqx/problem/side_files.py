"""The CSV files that a problem file names: tables and readings."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.problem.account import Account
from stefan_eqx.problem.faults import Fault, Key
from stefan_eqx.problem.file_sections import (
    AllMeasurements,
    ColumnsSection,
    DataFile,
    LogFile,
    Measurements,
    UnitsSection,
)
from stefan_eqx.problem.measurements import FrontReadings, Readings, Sensor, Units
from stefan_eqx.problem.names import Names
from stefan_eqx.problem.probes import Batch, Probe, gathered
from stefan_eqx.problem.table import Table
from stefan_eqx.readings.clock import read_clock
from stefan_eqx.readings.fault_codes import without_codes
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
        self.accounts: list[Account] = []
        if start is not None:
            self.timeline.origin = float(read_clock([start])[0][0])

    def table(self, key: Key, stated: DataFile) -> Table:
        with self._opened(key, stated) as sheet:
            if stated.column:
                records = self._records(sheet, stated, {"value": [stated.column]})
            else:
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

    def profile(self, key: Key, stated: DataFile) -> tuple[np.ndarray, np.ndarray]:
        """Temperatures u at strictly rising x, which cover the domain."""
        with self._opened(key, stated) as sheet:
            found = sheet.named({"time": ["x"], "u": [stated.column or "u"]}, {})
            records = self.timeline.read(sheet.path, found, None, stated.decimal)
            rows = np.column_stack([records.t, records.numbers["u"]])
            x, u = np.unique(rows[np.isfinite(rows).all(axis=1)], axis=0).T
        return x.copy(), u.copy()

    def measurements(self, stated: AllMeasurements | None) -> tuple[Readings | None, FrontReadings | None]:
        listed = stated if isinstance(stated, list) else [stated] if stated else []
        keys = [("measurements", at)[: 1 + isinstance(stated, list)] for at in range(len(listed))]
        batches, fronts = [], []
        for key, each in zip(keys, listed, strict=True):
            if each.front is None:
                batches.append(self._batch(key, each))
            else:
                fronts.append(self._front(key, each))
        ruler = {name: np.concatenate([front[name] for front in fronts]) for name in (fronts[0] if fronts else ())}
        return gathered(batches, self.units) if batches else None, (
            FrontReadings(t=ruler["t"], y=ruler.get("y"), s=ruler["s"], noise=ruler["noise"]) if fronts else None
        )

    def _records(self, sheet: Sheet, stated: LogFile, roles: Mapping[str, list[str]]) -> Records:
        time = {"time": stated.time[-1:] if stated.time else ["t", "time", "timestamp"]}
        return self.timeline.read(
            sheet.path, sheet.named({**time, **roles}, COMPANIONS), stated.time_format, stated.decimal
        )

    def _front(self, key: Key, stated: Measurements) -> dict[str, np.ndarray]:
        noise = self._sensor(key, stated).noise
        with self._opened(key, stated) as sheet:
            records = self._records(sheet, stated, {"s": [stated.front or "s"]} | {y: [y] for y in self.axes[1:]})
        found = {
            **records.numbers,
            "t": records.t,
            "noise": np.full(len(records.t), np.nan if noise is None else noise),
        }
        kept = np.isfinite(found["s"]) & self._inside("t", records.t)
        return {name: column[kept] for name, column in found.items()}

    def _sensor(self, key: Key, stated: Measurements) -> Sensor:
        spreads = {}
        for name in ("noise", "offset_sd", "position_sd"):
            if (formula := getattr(stated, name)) is not None:
                spreads[name] = self.names.number((*key, name), formula)
                if spreads[name] < 0:
                    raise Fault((*key, name), f"a standard deviation cannot be negative, as {spreads[name]:g} is")
        lag = stated.lag
        if lag is not None:
            if (guess := self.names.guess((*key, "lag"), lag)) < 0:
                raise Fault((*key, "lag"), f"a time constant cannot be negative, as {guess:g} is")
            lag = lag if guess or self.names.is_uncertain(lag) else None
        return Sensor(lag=lag, depth=None, **spreads)

    def _batch(self, key: Key, stated: Measurements) -> Batch:
        sensor = self._sensor(key, stated)
        probes = self._probes(key, stated, sensor)
        columns = stated.columns or ColumnsSection()
        roles = {f"probe {probe.name}": [probe.name] for probe in probes}
        roles = roles or {name: [getattr(columns, name)] for name in [*self.axes, "u"]}
        codes: Counter[float] = Counter()
        with self._opened(key, stated) as sheet:
            records = self._records(sheet, stated, roles)
            for role in roles:
                records.numbers[role], counts = without_codes(records.numbers[role], stated.missing)
                codes.update(counts)
            found = self._by_probe(records, probes) if probes else self._scattered(sheet.path, records)
            whole = np.all([np.isfinite(column) for column in found.values()], axis=0)
            kept = whole & self._inside("t", found["t"])
            self._require_enough(sheet.path, found["t"][whole], found["t"][kept])
        found = {name: column[kept] for name, column in found.items()}
        found |= {axis: np.clip(found[axis], *span) for axis, span in self.domain.items()}
        return Batch(
            file=stated.file,
            probe=found.pop("probe"),
            values=found,
            probes=probes,
            sensor=sensor,
            skipped=int(np.sum(~whole)),
            outside=int(np.sum(whole & ~kept)),
            fault_codes=codes,
        )

    @contextmanager
    def _opened(self, key: Key, stated: LogFile) -> Iterator[Sheet]:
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

    def _probes(self, section: Key, stated: Measurements, sensor: Sensor) -> list[Probe]:
        probes = []
        for name, formulas in (stated.probes or {}).items():
            key = (*section, "probes", name)
            if len(formulas) != len(self.axes):
                raise Fault(key, f"expected the position as {'[x, y]' if 'y' in self.axes else 'one number'}")
            place = (self.names.guess(key, formulas[0]), *(self.names.number(key, y) for y in formulas[1:]))
            for axis, value in zip(self.axes, place, strict=True):
                if not self._inside(axis, value):
                    raise Fault(key, self._outside(axis, value))
            own = replace(sensor, depth=formulas[0]) if self.names.is_uncertain(formulas[0]) else sensor
            probes.append(Probe(name=name, file=stated.file, place=place, sensor=own))
        return probes

    def _by_probe(self, records: Records, probes: list[Probe]) -> dict[str, np.ndarray]:
        probe = np.repeat(np.arange(len(probes)), len(records.t))
        u = np.concatenate([records.numbers[f"probe {each.name}"] for each in probes])
        places = dict(zip(self.axes, np.array([each.place for each in probes])[probe].T, strict=True))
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
