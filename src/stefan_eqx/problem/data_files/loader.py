"""This module opens data files, and puts them in the problem's units and on its time axis."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from stefan_eqx.errors import Fault, InputError, Key, quote, spell
from stefan_eqx.problem.data_files import plausibility
from stefan_eqx.problem.data_files.summaries import FileSummary, Mask, summarise_column
from stefan_eqx.problem.definition import Problem, Profile, Table
from stefan_eqx.problem.formula import Formula, Lookup
from stefan_eqx.problem.measurements import Units
from stefan_eqx.problem.schema import DataFile, LogFile
from stefan_eqx.problem.symbol_table import SymbolTable
from stefan_eqx.problem.thresholds import TOLERANCES
from stefan_eqx.readings.log import Column, Log, Request, Wanted, read_log
from stefan_eqx.readings.sheet import SEPARATORS
from stefan_eqx.readings.time_zones import SECOND, zone_named
from stefan_eqx.readings.timeline import Timeline, read_start
from stefan_eqx.readings.typical_year import anniversaries
from stefan_eqx.readings.units import (
    SECONDS,
    Quantity,
    Unit,
    scaled_unit,
    symbols,
    unit_named,
)

_log = logging.getLogger("stefan_eqx")
# A table holds this quantity, by the last part of its key. Other tables are never converted.
_QUANTITIES: dict[str | int, Quantity] = {
    "temperature": "temperature",
    "ambient": "temperature",
    "position": "length",
}


@dataclass(frozen=True, kw_only=True)
class LoadedFile:
    """This holds one data file's columns in the problem's units.

    `axis` is t, or x in a profile, and `values` has the other columns by their role. `key` is where
    the problem file names the file, and `log` is the file as it was read.
    """

    key: Key
    file: str
    log: Log
    axis: Float[np.ndarray, " rows"]
    values: Mapping[str, Float[np.ndarray, " rows"]]

    def fault(self, cause: str, row: int | None = None) -> Fault:
        """Return the Fault to raise for this file, which names the line of `row` if it is given."""
        line = None if row is None else self.log.lines[row]
        return Fault((*self.key, "file"), str(self.log.sheet.fault(cause, line)))


@contextmanager
def blamed_on(*key: str | int) -> Iterator[None]:
    """Turn an InputError that names no key of the problem file into a Fault under this key."""
    try:
        yield
    except InputError as error:
        raise error if isinstance(error, Fault) else Fault(key, str(error)) from None


@contextmanager
def _questioning(loaded: LoadedFile) -> Iterator[None]:
    """Report what a check finds in a file that has been summarised already."""
    said = len(loaded.log.warnings)
    with blamed_on(*loaded.key, "file"):
        yield
    for warning in loaded.log.warnings[said:]:
        _log.warning("%s: %s", loaded.log.sheet.source, warning)


class DataFileLoader:
    """This loads the data files of one problem, and keeps a summary of each in `summaries`.

    Paths are relative to `folder`, and `start` is the clock time at the start of domain.t. Load the
    measurements first: they set the clock that tables go by.
    """

    def __init__(
        self,
        folder: Path,
        domain: Mapping[str, tuple[float, float]],
        units: Units,
        start: str | None,
    ) -> None:
        self.folder, self.domain, self.units = folder, domain, units
        self.summaries: list[FileSummary] = []
        self._idle: dict[Key, str] = {}
        self._files: list[LoadedFile] = []
        if start is not None:  # That holds until a file with clock times is read.
            self._idle["domain", "start"] = "no data file has clock times, nor is units.time stated"
        self._temperature_unit = unit_named(units.temperature or "")
        self._time_unit = unit_named(units.time or "s", "time")
        low, high = (end * (self._time_unit or SECONDS).size for end in domain["t"])
        with blamed_on("domain", "start"):
            self._timeline = Timeline((low, high), None if start is None else read_start(start))

    @property
    def how_times_count(self) -> str:
        """Return how times were counted, for a message that finds them outside the domain."""
        return (
            "Numbers are in the problem's own unit of time, unless units and time_unit say "
            f"otherwise; clock times count in {self.units.time or 'seconds'} from domain.start, "
            "or else the earliest row. For numbers that spell dates, like 202603140900, state "
            "time_format"
        )

    @property
    def start(self) -> str | None:
        """Return the date and time at the start of t, if that is stated and t has a known unit."""
        has_unit = self.units.time or ("domain", "start") not in self._idle
        return self._timeline.stated_origin if has_unit and self._time_unit else None

    def note_idle(self, key: Key, reason: str) -> None:
        """Record that a key has no effect."""
        self._idle[key] = reason

    def idle_keys(self) -> list[Fault]:
        """Return each key that had no effect on how the files were read, with the reason."""
        used = [("domain", "start")] if self.start else []
        return [Fault(key, reason) for key, reason in self._idle.items() if key not in used]

    def time_of(self, symbols: SymbolTable, key: Key, stated: Formula | str) -> float:
        """Return the t of a formula of constants, or of a date."""
        if isinstance(stated, Formula):
            return symbols.known_value(key, stated)
        if self._time_unit is None:
            raise self._unknown_unit("time")
        self._idle.pop(("domain", "start"), None)
        with blamed_on(*key):
            seconds = self._timeline.seconds_to(read_start(stated))
        return self.domain["t"][0] + seconds / self._time_unit.size

    def inside(self, axis: str, values: Float[np.ndarray, " rows"] | float) -> Mask:
        """Return which values lie within the domain along `axis`, to the digits that files hold."""
        low, high = self.domain[axis]
        slack = TOLERANCES.few_digits * (high - low)
        return np.logical_and(values >= low - slack, values <= high + slack)

    def span_text(self, axis: str, low: float, high: float) -> str:
        """Return a span along `axis` for a message, such as "0 to 60 s"."""
        return f"{low:.10g} to {self.units.amount(axis, high, '.10g')}"

    def read(
        self, files: Sequence[tuple[Key, LogFile, Mapping[str, Wanted]]], is_table: bool = False
    ) -> list[LoadedFile]:
        """Load files of values over time, each given by its key, its section and wanted columns.

        The first files that are read with dates set the origin of the clock for all.
        """
        logs = []
        for key, stated, wanted in files:
            time_columns = list(filter(None, stated.time or ()))
            log = self._open(key, stated, Request(columns=wanted, time=time_columns))
            unit = self._stated_unit((*key, "time_unit"), stated.time_unit, "time")
            if not log.clock:
                log = replace(log, time=_with_unit(log, log.time, unit, "time_unit"))
            logs.append(self._timeline.with_serial_times(log))
            with blamed_on(*key, "file"):
                plausibility.question_clock(logs[-1], self._timeline.start is not None)
                plausibility.question_numbers_as_times(logs[-1])
            self._note_idle_time_keys(key, stated, log, logs[-1].clock is not None)
        self._timeline.set_origin(
            [log for log in logs if not is_table or (log.clock and log.clock.dated)]
        )
        return [
            self._loaded(key, stated, log, self._times(key, log, is_table))
            for (key, stated, _), log in zip(files, logs, strict=True)
        ]

    def _note_idle_time_keys(self, key: Key, stated: LogFile, log: Log, has_clock: bool) -> None:
        """Record the keys that do not bear on a log's times.

        `has_clock` says that those are clock times, whether written so or as numbers.
        """
        if has_clock:
            self._idle.pop(("domain", "start"), None)
        if stated.time_zone and not (log.clock and log.clock.zone):
            self._idle[*key, "time_zone"] = "the file's times are not written as dates with a year"
        elif stated.time_zone and log.clock and log.clock.zone_source == "cells":
            self._idle[*key, "time_zone"] = "the file's times name their own zone"
        if stated.time_unit and log.clock:
            self._idle[*key, "time_unit"] = "the file has clock times, and this is for numbers"
        # A unit also tells how to count Unix times, and that numbers are no spreadsheet's dates.
        elif stated.time_unit and not (
            self.units.time or has_clock or self._timeline.like_days(log)
        ):
            self._idle[*key, "time_unit"] = "there is no units.time to convert to"

    def read_table(self, key: Key, stated: DataFile, is_temperature: bool = False) -> Table:
        """Return the table under `key`, and refuse one that does not cover domain.t.

        `is_temperature` says that a named table stands for one.
        """
        wanted = Wanted(
            stated.column, "temperature" if is_temperature else _QUANTITIES.get(key[-1])
        )
        if key[0] == "tables" and not is_temperature:
            # A named table may hold anything, and is a temperature only if its unit says so.
            unit = scaled_unit(stated.unit or "")
            wanted = Wanted(
                stated.column, unit.quantity if unit else "temperature", is_certain=False
            )
        [loaded] = self.read([(key, stated, {"value": wanted})], is_table=True)
        times, values = self._rising_curve(loaded, "t", "time")
        start, end = self.domain["t"]
        if loaded.log.clock and loaded.log.clock.is_typical:
            times, values = self._repeated(times, values, loaded.log.clock.earliest)
        slack = TOLERANCES.few_digits * (end - start)

        def covers(t: np.ndarray) -> bool:
            return np.nanmin(t) <= start + slack and np.nanmax(t) >= end - slack

        if not covers(times):
            cause = "Its other rows have no value" if covers(loaded.axis) else self.how_times_count
            raise loaded.fault(
                f"it covers t = {self.span_text('t', times[0], times[-1])}, not all of domain.t "
                f"[{start:.10g}, {end:.10g}]. {cause}"
            )
        with _questioning(loaded):
            plausibility.question_gaps(loaded.log, times, (start, end), stated.longest_gap)
        return Table(times, values)

    def _repeated(
        self, times: np.ndarray, values: np.ndarray, earliest: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a typical year's rows, repeated so that they reach over all of domain.t.

        `earliest` is its first clock time. A part of a year is returned as it is.
        """
        seconds = (anniversaries(earliest, earliest)[-1] - earliest) / SECOND
        year = SECONDS.to(self._time_unit or SECONDS, seconds)
        if year - np.ptp(times) > max(2 * np.diff(times).max(initial=0), year / 365):
            return times, values
        # A row that closes the year gives way to the first of the next.
        kept = ~np.isclose(times - times[0], year, rtol=1e-9)
        times, values = times[kept], values[kept]
        start, end = self.domain["t"]
        first, last = np.floor((start - times[0]) / year), np.ceil((end - times[-1]) / year)
        years = np.arange(first, last + 1)
        return (times + year * years[:, None]).ravel(), np.tile(values, len(years))

    def question_temperatures(self, problem: Problem) -> None:
        """Set each column of temperatures against those that the problem states."""
        columns = [
            (loaded, column, loaded.values[role])
            for loaded in self._files
            for role, column in loaded.log.columns.items()
            if column.is_temperature
        ]
        if not columns:
            return
        stated = plausibility.stated_temperatures(problem)
        for loaded, column, values in columns:
            is_table = loaded.key[0] != "measurements"
            with _questioning(loaded):
                plausibility.question_range(
                    loaded.log, column, values, stated, self._temperature_unit, is_table
                )

    def read_profile(self, key: Key, stated: DataFile) -> Profile:
        """Return the profile of the temperature over x that is stated under `key`."""
        _require_no_times(key, stated, "u against x")
        wanted = {"value": Wanted(stated.column or "u", "temperature")}
        log = self._open(key, stated, Request(columns=wanted, time=["x"], axis="length"))
        loaded = self._loaded(key, stated, log, self._converted(log, log.time))
        x, u = self._rising_curve(loaded, "x", "position")
        return Profile(tuple(x.tolist()), tuple(u.tolist()))

    def read_lookup(self, key: Key, stated: DataFile) -> Formula:
        """Return the table of a property over the temperature that is stated under `key`.

        The temperatures are in the column u, or else in the first. Only they are converted.
        """
        _require_no_times(key, stated, "a property against u")
        request = Request(columns={"value": Wanted(stated.column, None)}, axis="temperature")
        try:
            log = self._open(key, stated, replace(request, time=["u"]))
        except Fault:
            log = self._open(key, stated, replace(request, time=["column 1"]))
        unit = self._stated_unit((*key, "unit"), stated.unit, "temperature")
        log = replace(log, time=_with_unit(log, log.time, unit, "unit"))
        if unit and not self.units.temperature:
            self._idle[*key, "unit"] = "there is no units.temperature to convert to"
        with blamed_on(*key, "file"):
            axis = self._converted(log, log.time)
        loaded = self._loaded(key, stated.model_copy(update={"unit": None}), log, axis)
        u, values = self._rising_curve(loaded, "u", "temperature")
        if len(u) < 2:
            raise loaded.fault("a table needs two temperatures at least. State one value as it is")
        slack = TOLERANCES.fraction_mismatch
        if key[-1] == "liquid_fraction" and np.abs(values - 0.5).max() > 0.5 + slack:
            raise loaded.fault(
                f"a liquid fraction lies between 0 and 1, and these span {values.min():g} to "
                f"{values.max():g}. Are they percentages, or are the columns swapped?"
            )
        return Formula(("lookup", "u", Lookup(tuple(u.tolist()), tuple(values.tolist()))))

    def _rising_curve(
        self, loaded: LoadedFile, axis: str, noun: str
    ) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]:
        """Return a file's axis, sorted to rise strictly, and its values there.

        Rows with a cell missing are skipped with a warning. `noun` is what messages call the axis.
        """
        rows, log = np.column_stack([loaded.axis, loaded.values["value"]]), loaded.log
        complete = np.isfinite(rows).all(axis=1)
        if not complete.any():
            raise loaded.fault(f"no row holds both a {noun} and a value")
        distinct, firsts = np.unique(rows[complete], axis=0, return_index=True)
        along, values = distinct.T
        if log.clock:  # A row that is repeated whole says nothing of the clock.
            in_order = np.full(len(rows), np.nan)
            in_order[np.flatnonzero(complete)[firsts]] = along
            with _questioning(loaded):
                plausibility.question_order(log, in_order)
        if (repeated := along[1:][np.diff(along) == 0]).size:
            first, *_, last = log.lines[complete & (loaded.axis == repeated[0])]
            raise loaded.fault(
                f"lines {first} and {last}: one {noun} has two values. "
                "For a step, put the second a little further"
            )
        if not complete.all():
            codes = "".join(
                f", {count:,} for the fault code {code:g}"
                for code, count in log.fault_codes.items()
            )
            log.warnings.append(
                f"skipped {np.sum(~complete):,} row(s) with no {noun} or no value{codes}, "
                f"the first on line {log.lines[~complete][0]}"
            )
        self.summarise(loaded, axis, {"value": complete}, {f"no {noun}": ~complete})
        return along.copy(), values.copy()

    def summarise(
        self, loaded: LoadedFile, axis: str, used: Mapping[str, Mask], unused: Mapping[str, Mask]
    ) -> None:
        """Record which rows of each column are `used`, and log the file's warnings.

        `axis` is the name of the file's axis, and `unused` marks the other rows by their reason.
        """
        log = loaded.log
        columns = [(axis, log.time, loaded.axis, np.logical_or.reduce(list(used.values())))]
        columns += [
            (role, column, loaded.values[role], used[role]) for role, column in log.columns.items()
        ]
        summary = FileSummary(
            key=spell(loaded.key),
            file=loaded.file,
            sheet=log.sheet.name,
            separator=SEPARATORS[log.separator] if log.sheet.name is None else None,
            rows=len(log.lines),
            lines=(int(log.lines[0]), int(log.lines[-1])),
            earliest=self._timeline.shown(log),
            columns=[summarise_column(*column, unused, self.units) for column in columns],
            warnings=log.warnings,
        )
        self.summaries.append(summary)
        for warning in log.warnings:
            _log.warning("%s: %s", log.sheet.source, warning)

    def _open(self, key: Key, stated: LogFile, request: Request) -> Log:
        """Read a file, with whatever the problem file states about its layout."""
        with blamed_on(*key, "time_zone"):
            zone = zone_named(stated.time_zone) if stated.time_zone else None
        hints = stated.model_dump(include={"sheet", "time_format", "decimal"})
        with blamed_on(*key, "file"):
            return read_log(
                self.folder / stated.file,
                replace(
                    request, time_zone=zone, has_start=self._timeline.start is not None, **hints
                ),
            )

    def _loaded(
        self, key: Key, stated: LogFile, log: Log, axis: Float[np.ndarray, " rows"]
    ) -> LoadedFile:
        """Return the file with its columns of values converted to the problem's units."""
        columns = dict(log.columns)
        for role, column in columns.items():
            if not column.wanted.is_position:
                unit = self._stated_unit((*key, "unit"), stated.unit, column.wanted.quantity)
                column = _with_unit(log, column, unit, "unit")
                if unit and unit.scale == 1 and not getattr(self.units, unit.quantity):
                    self._idle[*key, "unit"] = f"there is no units.{unit.quantity} to convert to"
            missing = [] if column.wanted.is_position else stated.missing
            with blamed_on(*key, "file"):
                columns[role] = plausibility.without_faults(
                    log, column, missing, self._temperature_unit, is_table=key[0] != "measurements"
                )
        marks = set().union(*(column.decimal_marks for column in (log.time, *columns.values())))
        if stated.decimal and marks and stated.decimal not in marks:
            self._idle[*key, "decimal"] = f"the file's numbers mark decimals by '{marks.pop()}'"
        log = replace(log, columns=columns)
        with blamed_on(*key, "file"):
            values = {role: self._converted(log, column) for role, column in columns.items()}
        self._files.append(LoadedFile(key=key, file=stated.file, log=log, axis=axis, values=values))
        return self._files[-1]

    def _times(self, key: Key, log: Log, is_table: bool) -> Float[np.ndarray, " rows"]:
        """Return each row's t, whether the file has numbers or clock times."""
        with blamed_on(*key, "file"):
            if log.clock is None:
                return self._converted(log, log.time)
            if self._time_unit is None:
                raise self._unknown_unit("time")
            seconds = self._timeline.seconds(log, is_table)
            return self.domain["t"][0] + SECONDS.to(self._time_unit, seconds)

    def _stated_unit(self, key: Key, name: str | None, quantity: Quantity | None) -> Unit | None:
        """Return the unit that is stated under `key`, and refuse one that is not of `quantity`."""
        if name is None:
            return None
        if quantity is None:
            raise Fault(
                key,
                "only temperatures, times and positions are converted, and this table holds none",
            )
        if (unit := scaled_unit(name, quantity)) is None:
            raise Fault(
                key,
                f"expected a unit of {quantity}, one of {', '.join(symbols(quantity))}, "
                f"not {quote(name)}",
            )
        return unit

    def _converted(self, log: Log, column: Column) -> Float[np.ndarray, " rows"]:
        """Return a column's values in the problem's unit, or as they are if either is unstated."""
        if (unit := column.unit) is None:
            return column.values
        if not (name := getattr(self.units, unit.quantity)):
            if (unit.plain.size, unit.plain.zero) != (1, 0):  # It is not °C, s or m.
                log.warnings.append(
                    f"{column.name} is in {unit.symbol}, and is not converted. State the problem's "
                    f"own unit under units, as in units: {{{unit.quantity}: {unit.plain.symbol}}}"
                )
            return column.values * unit.scale
        if (target := unit_named(name, unit.quantity)) is None:
            raise self._unknown_unit(unit.quantity)
        return unit.to(target, column.values)

    def _unknown_unit(self, quantity: Quantity) -> Fault:
        """Return the Fault for a problem's unit that is a mere label, where a column needs it."""
        cause = f"a file's column cannot be converted to {quote(getattr(self.units, quantity))}"
        return Fault(("units", quantity), f"{cause}. Choose from {', '.join(symbols(quantity))}")


def _require_no_times(key: Key, stated: DataFile, content: str) -> None:
    """Refuse the keys of times for a file that has this other `content`."""
    if time_keys := [
        name for name in stated.model_fields_set if name.startswith(("time", "longest"))
    ]:
        raise Fault((*key, min(time_keys)), f"this file gives {content}, and has no times")


def _with_unit(log: Log, column: Column, stated: Unit | None, key: str) -> Column:
    """Return the column in the unit stated under `key`, and warn if its heading gives another."""
    if stated and column.unit and column.unit not in (stated, stated.plain):
        log.warnings.append(
            f"{column.name} seems to be in {column.unit.symbol}, but {key}: {stated.symbol} holds"
        )
    return replace(column, unit=stated or column.unit, is_unit_stated=stated is not None)
