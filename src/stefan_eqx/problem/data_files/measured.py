"""The section `measurements`, with its files read: readings of temperature and of the front."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.problem.data_files.probes import Batch, Probe, gathered
from stefan_eqx.problem.data_files.source import Mask, Source, Sources
from stefan_eqx.problem.faults import Fault, Key
from stefan_eqx.problem.file_sections import AllMeasurements, ColumnsSection, Measurements
from stefan_eqx.problem.measurements import FrontReadings, Readings, Sensor
from stefan_eqx.problem.names import Names
from stefan_eqx.readings.log import Wanted
from stefan_eqx.readings.time_zones import DAY

_LEAST_INSIDE = 1 / 20  # of the readings; minutes taken for seconds leave 1 / 60
_FEW = 1 / 8  # More steps back than this are rows in no order, which is no fault.
_SAME_UNIT = "Are both in the same unit?"


def read_measurements(
    stated: AllMeasurements | None, sources: Sources, names: Names
) -> tuple[Readings | None, FrontReadings | None]:
    sections: dict[Key, Measurements] = (
        {("measurements",): stated} if isinstance(stated, Measurements) else {}
    )
    sections |= {
        ("measurements", at): each
        for at, each in enumerate(stated if isinstance(stated, list) else [])
    }
    files = [_File(key, section, sources, names) for key, section in sections.items()]
    read = sources.read([(file.key, file.stated, file.wanted) for file in files])
    _require_distinct(read)
    batches = [file.batch(source) for file, source in zip(files, read, strict=True)]
    try:
        temperatures = [batch for batch in batches if "u" in batch.values]
        readings = gathered(temperatures, sources.units) if temperatures else None
    except InputError as error:
        raise Fault(("measurements",), str(error)) from None
    return readings, _front_readings([batch for batch in batches if "s" in batch.values])


def _require_distinct(read: Sequence[Source]) -> None:
    """A block that was copied and not changed would count the same readings twice."""
    seen: set[tuple[str, int]] = set()
    for source in read:
        for column in (
            column for column in source.log.columns.values() if not column.wanted.is_position
        ):
            if (place := (source.log.sheet.source, column.places[0])) in seen:
                raise source.fault(f"{column.name} is listed under measurements twice")
            seen.add(place)


def _check_order(source: Source) -> None:
    """With a row for each time, times that repeat or go back show that a part of the clock is missing or changed."""
    log, rows = source.log, np.flatnonzero(np.isfinite(source.axis))
    distinct = np.count_nonzero(np.diff(np.sort(source.axis[rows]))) + 1
    if distinct <= len(rows) / 2:
        cause = f"its {len(rows):,} rows have only {distinct:,} different time(s)"
        if (
            log.clock
            and log.clock.dated
            and not np.any(log.time.values[rows] % DAY)
            and distinct < len(rows) / 2
        ):
            remedy = "List the columns of the date and the time of day under time, and their layout under time_format"
            raise source.fault(f"{cause}, all at midnight. {remedy}")
        log.warnings.append(
            f"{cause}. Is a part of the time in another column, or are there several probes in one?"
        )
    steps = np.diff(source.axis[rows])
    if log.clock and 0 < np.sum(steps < 0) <= _FEW * np.sum(steps > 0):
        line = log.lines[rows[np.argmax(steps < 0) + 1]]
        log.warnings.append(
            f"its clock goes back on line {line}. If for daylight saving, state time_zone"
        )


def _front_readings(batches: Sequence[Batch]) -> FrontReadings | None:
    if not batches:
        return None
    found = {
        name: np.concatenate([batch.values[name] for batch in batches])
        for name in batches[0].values
    }
    noises = np.array([batch.sensor.noise for batch in batches], dtype=float)
    found["noise"] = np.repeat(noises, [len(batch.probe) for batch in batches])
    order = np.lexsort([found[name] for name in ("noise", "s", "y", "t") if name in found])
    found = {name: column[order] for name, column in found.items()}
    return FrontReadings(t=found["t"], y=found.get("y"), s=found["s"], noise=found["noise"])


class _File:
    """One entry of `measurements`: what it states, and then what its file holds."""

    def __init__(self, key: Key, stated: Measurements, sources: Sources, names: Names) -> None:
        self.key, self.stated, self.sources, self.names = key, stated, sources, names
        self.axes = [axis for axis in "xy" if axis in sources.domain]
        self._require_one_form()
        self.sensor = self._sensor()
        self.probes = [self._probe(name) for name in stated.probes or {}]
        columns = stated.columns or ColumnsSection()
        # The front's x is what is measured.
        self.coordinates = [] if self.probes else self.axes[stated.front is not None :]
        self.wanted = {
            axis: Wanted(getattr(columns, axis), "length", is_position=True)
            for axis in self.coordinates
        }
        if stated.front is not None:
            self.wanted["s"] = Wanted(stated.front, "length")
        elif self.probes:
            self.wanted |= {probe.name: Wanted(probe.name, "temperature") for probe in self.probes}
        else:
            self.wanted["u"] = Wanted(columns.u, "temperature")

    def batch(self, source: Source) -> Batch:
        roles = [role for role in self.wanted if role not in self.coordinates]
        t, values = source.axis, np.array([source.values[role] for role in roles])
        placed = np.all(
            [np.isfinite(t), *(np.isfinite(source.values[axis]) for axis in self.coordinates)],
            axis=0,
        )
        whole, inside = np.isfinite(values) & placed, self.sources.inside("t", t)
        kept = whole & inside
        self._require_in_domain(source, placed)
        self._require_enough(
            source, np.broadcast_to(t, whole.shape)[whole], np.broadcast_to(t, whole.shape)[kept]
        )
        if not self.coordinates:
            _check_order(source)
        used = dict(zip(roles, kept, strict=True)) | dict.fromkeys(self.coordinates, kept[0])
        for role in roles:
            if not used[role].any():
                source.log.warnings.append(
                    f"{source.log.columns[role].name} has no reading within domain.t"
                )
        reasons = {"no time": np.isnan(t), "no position": ~placed, "outside domain.t": ~inside}
        self.sources.account(source, "t", used, reasons)
        probe, row = np.nonzero(kept)
        found = {"t": t[row], **{axis: source.values[axis][row] for axis in self.coordinates}}
        if self.probes:
            found |= dict(
                zip(self.axes, np.array([each.place for each in self.probes])[probe].T, strict=True)
            )
        found = {
            axis: np.clip(column, *self.sources.domain[axis])
            for axis, column in sorted(found.items())
        }
        return Batch(
            file=self.stated.file,
            values=found | {"u" if self.stated.front is None else "s": values[kept]},
            probe=probe,
            probes=self.probes,
            sensor=self.sensor,
            skipped=int(np.sum(~whole)),
            outside=int(np.sum(whole & ~kept)),
            fault_codes=source.log.fault_codes,
        )

    def _require_one_form(self) -> None:
        stated = self.stated
        if stated.probes and stated.columns:
            raise Fault(
                (*self.key, "columns"),
                "this is for a row for each reading, and probes for a column for each",
            )
        for name in (
            ("probes", "offset_sd", "position_sd", "lag") if stated.front is not None else ()
        ):
            if getattr(stated, name) is not None:
                cause = "this is for temperatures, and front for the front. If the file has both, list it twice"
                raise Fault((*self.key, name), cause)

    def _sensor(self) -> Sensor:
        spreads = {}
        for name in "noise", "offset_sd", "position_sd":
            if (formula := getattr(self.stated, name)) is not None:
                spreads[name] = self.names.number((*self.key, name), formula)
                if spreads[name] < 0:
                    raise Fault(
                        (*self.key, name),
                        f"a standard deviation cannot be negative, as {spreads[name]:g} is",
                    )
        if (lag := self.stated.lag) is not None:
            if (guess := self.names.guess((*self.key, "lag"), lag)) < 0:
                raise Fault(
                    (*self.key, "lag"), f"a time constant cannot be negative, as {guess:g} is"
                )
            lag = lag if guess or self.names.is_uncertain(lag) else None
        return Sensor(lag=lag, depth=None, **spreads)

    def _probe(self, name: str) -> Probe:
        key, formulas = (*self.key, "probes", name), (self.stated.probes or {})[name]
        if len(formulas) != len(self.axes):
            raise Fault(
                key, f"expected the position as {'[x, y]' if 'y' in self.axes else 'one number'}"
            )
        place = (
            self.names.guess(key, formulas[0]),
            *(self.names.number(key, y) for y in formulas[1:]),
        )
        for axis, value in zip(self.axes, place, strict=True):
            if not self.sources.inside(axis, value):
                raise Fault(key, self._outside(axis, value))
        sensor = (
            replace(self.sensor, depth=formulas[0])
            if self.names.is_uncertain(formulas[0])
            else self.sensor
        )
        return Probe(name=name, file=self.stated.file, place=place, sensor=sensor)

    def _outside(self, axis: str, value: float, name: str | None = None) -> str:
        low, high = self.sources.domain[axis]
        amount = self.sources.units.amount(axis, value)
        return (
            f"{name or axis} = {amount} is outside domain.{axis} [{low:g}, {high:g}]. {_SAME_UNIT}"
        )

    def _require_in_domain(self, source: Source, placed: Mask) -> None:
        astray: Mapping[str, Mask] = {
            axis: ~self.sources.inside(axis, source.values[axis]) for axis in self.coordinates
        }
        if self.stated.front is not None:
            # Noise, or an open end, may put the front past the domain; only a wrong unit puts it far past.
            low, high = self.sources.domain["x"]
            astray = {
                **astray,
                "s": np.abs(source.values["s"] - (low + high) / 2) > 1.5 * (high - low),
            }
        for role, rows in astray.items():
            for row in np.flatnonzero(rows & placed)[:1]:
                raise source.fault(
                    self._outside(role.replace("s", "x"), source.values[role][row], role), row
                )

    def _require_enough(self, source: Source, times: np.ndarray, inside: np.ndarray) -> None:
        """A logger may run on past the end. Next to nothing inside the span means that the units disagree."""
        if not times.size:
            raise source.fault("no row under the column names holds both a time and a reading")
        sources, (start, end) = self.sources, self.sources.domain["t"]
        if inside.size < times.size and (
            inside.size < _LEAST_INSIDE * times.size or np.ptp(inside) == 0
        ):
            raise source.fault(
                f"its times run from {sources.span('t', times.min(), times.max())}, and only {inside.size:,} of "
                f"{times.size:,} readings are within domain.t [{start:.10g}, {end:.10g}]. {sources.about_times}. "
                "Change domain.t or trim the file. If its numbers spell dates, like 202603140900, state time_format"
            )
        if np.ptp(inside) > 0 and inside.max() - start < _LEAST_INSIDE * (end - start):
            last, end_shown = (
                sources.units.amount("t", time, ".10g") for time in (inside.max(), end)
            )
            source.log.warnings.append(
                f"the readings stop at t = {last}, and domain.t runs to {end_shown}. {_SAME_UNIT}"
            )
