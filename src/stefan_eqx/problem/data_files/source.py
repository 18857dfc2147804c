"""The files that a problem names, opened, and put in the problem's units and on its axis of time."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float

from stefan_eqx.errors import InputError, quote
from stefan_eqx.problem.data_files.account import Account, column_account
from stefan_eqx.problem.faults import Fault, Key, spell
from stefan_eqx.problem.file_sections import LogFile
from stefan_eqx.problem.measurements import Units
from stefan_eqx.readings.log import Column, Log, Request, Wanted, read_log
from stefan_eqx.readings.sheet import SEPARATORS
from stefan_eqx.readings.time_zones import zone_named
from stefan_eqx.readings.timeline import Timeline, read_start
from stefan_eqx.readings.units import SECONDS, Quantity, Unit, symbols, unit_named

ROUNDING = 1e-6  # of the domain's extent: files hold few digits
_CRYOGENIC = (
    150  # K; a column that stays below it is more likely in °C, from a thermocouple of type K
)
Mask = Bool[np.ndarray, " rows"]
_log = logging.getLogger("stefan_eqx")


@dataclass(frozen=True, kw_only=True)
class Source:
    """One file's columns in the problem's units, by role. `axis` is t, or x in a profile."""

    key: Key
    file: str
    log: Log
    axis: Float[np.ndarray, " rows"]
    values: Mapping[str, Float[np.ndarray, " rows"]]

    def fault(self, cause: str, row: int | None = None) -> Fault:
        return Fault(
            (*self.key, "file"),
            str(self.log.sheet.fault(cause, None if row is None else self.log.lines[row])),
        )


@contextmanager
def _laid_at(*key: str | int) -> Iterator[None]:
    """Lay an error that names no key of the problem file at this one."""
    try:
        yield
    except InputError as error:
        raise error if isinstance(error, Fault) else Fault(key, str(error)) from None


class Sources:
    """Reads files for one problem, and keeps an account of each."""

    def __init__(
        self,
        folder: Path,
        domain: Mapping[str, tuple[float, float]],
        units: Units,
        start: str | None,
    ) -> None:
        self.folder, self.domain, self.units = folder, domain, units
        self.accounts: list[Account] = []
        self._time_unit = unit_named(units.time or "s", "time")
        low, high = (end * (self._time_unit or SECONDS).size for end in domain["t"])
        with _laid_at("domain", "start"):
            self._timeline = Timeline((low, high), None if start is None else read_start(start))

    @property
    def about_times(self) -> str:
        """How times were counted, for a message that finds them off the domain."""
        counted = f"clock times count in {self.units.time or 'seconds'} from domain.start, or else the earliest row"
        return f"Numbers are in the problem's own unit of time, unless units and time_unit say otherwise; {counted}"

    def inside(self, axis: str, values: Float[np.ndarray, " rows"] | float) -> Mask:
        low, high = self.domain[axis]
        slack = ROUNDING * (high - low)
        return np.logical_and(values >= low - slack, values <= high + slack)

    def span(self, axis: str, low: float, high: float) -> str:
        return f"{low:.10g} to {self.units.amount(axis, high, '.10g')}"

    def read(
        self, files: Sequence[tuple[Key, LogFile, Mapping[str, Wanted]]], is_table: bool = False
    ) -> list[Source]:
        """Files over time. The first that are read with dates set the origin of the clock for all."""
        logs = []
        for key, stated, wanted in files:
            log = self._open(
                key, stated, Request(columns=wanted, time=list(filter(None, stated.time or ())))
            )
            unit = self._stated_unit((*key, "time_unit"), stated.time_unit, "time")
            log = replace(
                log,
                time=self._with_unit(log, log.time, unit, "time_unit")
                if not log.clock
                else log.time,
            )
            logs.append(self._timeline.with_serial_times(log))
        self._timeline.set_origin(
            [log for log in logs if not is_table or (log.clock and log.clock.dated)]
        )
        return [
            self._source(key, stated, log, self._times(key, log, is_table))
            for (key, stated, _), log in zip(files, logs, strict=True)
        ]

    def read_profile(self, key: Key, stated: LogFile, wanted: Mapping[str, Wanted]) -> Source:
        log = self._open(key, stated, Request(columns=wanted, time=["x"], axis="length"))
        return self._source(key, stated, log, self._converted(log, log.time))

    def account(
        self, source: Source, axis: str, used: Mapping[str, Mask], unused: Mapping[str, Mask]
    ) -> None:
        """Record which rows of each column are `used` and why others are not, and give the file's warnings."""
        log = source.log
        columns = [(axis, log.time, source.axis, np.logical_or.reduce(list(used.values())))]
        columns += [
            (role, column, source.values[role], used[role]) for role, column in log.columns.items()
        ]
        account = Account(
            key=spell(source.key),
            file=source.file,
            sheet=log.sheet.name,
            separator=SEPARATORS[log.separator] if log.sheet.name is None else None,
            rows=len(log.lines),
            lines=(int(log.lines[0]), int(log.lines[-1])),
            earliest=self._timeline.shown(log),
            columns=[
                column_account(
                    role,
                    column,
                    values=values,
                    used=rows,
                    converted_to=self._target(column),
                    unused=unused,
                )
                for role, column, values, rows in columns
            ],
            warnings=log.warnings,
        )
        self.accounts.append(account)
        for warning in log.warnings:
            _log.warning("%s: %s", log.sheet.source, warning)

    def _open(self, key: Key, stated: LogFile, request: Request) -> Log:
        with _laid_at(*key, "time_zone"):
            zone = zone_named(stated.time_zone) if stated.time_zone else None
        hints = stated.model_dump(include={"sheet", "time_format", "decimal"})
        with _laid_at(*key, "file"):
            return read_log(
                self.folder / stated.file,
                replace(request, time_zone=zone, missing=stated.missing, **hints),
            )

    def _source(
        self, key: Key, stated: LogFile, log: Log, axis: Float[np.ndarray, " rows"]
    ) -> Source:
        columns = dict(log.columns)
        for role, column in columns.items():
            if not column.wanted.is_position:
                unit = self._stated_unit((*key, "unit"), stated.unit, column.wanted.quantity)
                columns[role] = self._with_unit(log, column, unit, "unit")
        log = replace(log, columns=columns)
        with _laid_at(*key, "file"):
            values = {role: self._converted(log, column) for role, column in columns.items()}
        return Source(key=key, file=stated.file, log=log, axis=axis, values=values)

    def _times(self, key: Key, log: Log, is_table: bool) -> Float[np.ndarray, " rows"]:
        with _laid_at(*key, "file"):
            if log.clock is None:
                return self._converted(log, log.time)
            if self._time_unit is None:
                raise self._unknown_unit("time")
            return self.domain["t"][0] + SECONDS.to(
                self._time_unit, self._timeline.seconds(log, is_table)
            )

    def _stated_unit(self, key: Key, name: str | None, quantity: Quantity | None) -> Unit | None:
        if name is None:
            return None
        if quantity is None:
            raise Fault(
                key,
                "only temperatures, times and positions are converted, and this table holds none",
            )
        if (unit := unit_named(name, quantity)) is None:
            raise Fault(
                key,
                f"expected a unit of {quantity}, one of {', '.join(symbols(quantity))}, not {quote(name)}",
            )
        return unit

    def _with_unit(self, log: Log, column: Column, stated: Unit | None, key: str) -> Column:
        if stated and column.unit not in (None, stated):
            log.warnings.append(
                f"{column.name} seems to be in {column.unit.symbol}, but {key}: {stated.symbol} holds"
            )
        return replace(column, unit=stated or column.unit)

    def _target(self, column: Column) -> str | None:
        """The unit that a column is converted to, if it is."""
        name = column.unit and getattr(self.units, column.unit.quantity)
        return name if name and unit_named(name) != column.unit else None

    def _converted(self, log: Log, column: Column) -> Float[np.ndarray, " rows"]:
        if (unit := column.unit) is None:
            return column.values
        if not (name := getattr(self.units, unit.quantity)):
            if not unit.is_base:
                remedy = f"State the problem's own unit under units, as in units: {{{unit.quantity}: {unit.symbol}}}"
                log.warnings.append(
                    f"{column.name} is in {unit.symbol}, and is not converted. {remedy}"
                )
            return column.values
        if (target := unit_named(name, unit.quantity)) is None:
            raise self._unknown_unit(unit.quantity)
        if unit.symbol == "K" and unit != target and (column.values < 0).any():
            cause = f"{column.name} seems to be in kelvin, yet falls below 0. If K is a thermocouple's type, state unit"
            raise log.sheet.fault(cause, log.lines[np.argmax(column.values < 0)])
        if unit.symbol == "K" and unit != target and not (column.values > _CRYOGENIC).any():
            log.warnings.append(
                f"{column.name} is read as kelvin, and is very cold. If K is no unit, state unit"
            )
        return unit.to(target, column.values)

    def _unknown_unit(self, quantity: Quantity) -> Fault:
        cause = f"a file's column cannot be converted to {quote(getattr(self.units, quantity))}"
        return Fault(("units", quantity), f"{cause}. Choose from {', '.join(symbols(quantity))}")
