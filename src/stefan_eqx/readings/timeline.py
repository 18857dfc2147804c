"""The clocks of several files on one axis of time."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, tzinfo

import numpy as np

from stefan_eqx.errors import InputError, quote
from stefan_eqx.readings.clock import Clock, read_clock
from stefan_eqx.readings.log import Log
from stefan_eqx.readings.zones import DAY, SECOND, Times, as_text, offset_at

_UNIX = 6e8, 4.2e9  # seconds from 1970 to 1989 and to 2103
_TICKS = 1, 1e-3, 1e-6, 1e-9  # seconds, in which Unix times are written
_SERIAL, _SERIAL_1970 = (
    (32_000, 60_000),
    25_569,
)  # days in a spreadsheet's count: 1987 to 2064, and 1970
_INSTANT = 1e-4  # of the axis: days taken for seconds fill 1 / 86400 of it
_STOPWATCH = 60 * SECOND  # Times of day that begin within this of 00:00 are elapsed times.


def read_start(text: str) -> Clock:
    try:
        start = read_clock([text.replace("\0", "?")])
    except InputError:
        start = None
    if start is None or np.isnan(start.times).any():
        raise InputError(
            f"expected a date and time such as 2026-03-14 09:00:00, year first, not {quote(text)}"
        )
    return start


def _spell_dates(values: Times) -> bool:
    """Whether all numbers could be 2026031409 or 2603140900, which are as large as Unix times."""
    digits = values[np.isfinite(values)] // 100 ** np.arange(4)[:, None] % 100
    minutes, hours, days, months = range(60), range(25), range(1, 32), range(1, 13)
    layouts = [(hours, days, months), (minutes, hours, days, months)]
    return any(
        all(np.isin(pair, field).all() for pair, field in zip(digits, layout, strict=False))
        for layout in layouts
    )


class Timeline:
    """Counts clock times in seconds from an origin: the `start`, or else the earliest row of the readings.

    `span` is that of the axis, in seconds. It tells Unix times from the axis's own numbers.
    """

    def __init__(self, span: tuple[float, float], start: Clock | None) -> None:
        self._span, self._start = span, start
        self._origin = start if start and start.dated else None
        self._time_of_day: float | None = None  # of the origin, where that has no date
        self._zoned: list[Clock] = [start] if start and start.zone else []
        self._has_unzoned = False
        if start and not start.dated:
            self._time_of_day = float(start.times[0])

    def with_serial_times(self, log: Log) -> Log:
        """The log with a clock, if its times are numbers that make no sense on the axis, but do as dates."""
        values, unit, (low, high) = log.time.values, log.time.unit, self._span
        if log.clock or np.isnan(values).all():
            return log
        first, last = np.nanmin(values), np.nanmax(values)
        for tick in (
            _TICKS if (first > high or last < low) and (unit or not _spell_dates(values)) else ()
        ):
            if (
                _UNIX[0] < first * tick
                and last * tick < _UNIX[1]
                and (not unit or unit.size == tick)
            ):
                if self._origin is None and _UNIX[0] < low < _UNIX[1]:  # The axis is Unix time too.
                    self._origin = Clock(times=np.array([low * SECOND]), dated=True, zone=UTC)
                return replace(
                    log, clock=Clock(times=np.round(values * (tick * SECOND)), dated=True, zone=UTC)
                )
        # As seconds, a spreadsheet's days would put the whole log within an instant of the axis.
        if (
            _SERIAL[0] < first < last < _SERIAL[1]
            and not unit
            and last - first < _INSTANT * (high - low)
        ):
            log.warnings.append(
                "its times are taken for a spreadsheet's dates, as days. If not, state time_unit"
            )
            return replace(
                log, clock=Clock(times=np.round((values - _SERIAL_1970) * DAY, -3), dated=True)
            )
        return log

    def set_origin(self, logs: Sequence[Log]) -> None:
        """Unless a start is stated, put the origin at the earliest row of these logs."""
        clocks = [log.clock for log in logs if log.clock and np.isfinite(log.clock.times).any()]
        self._zoned += [clock for clock in clocks if clock.zone]
        if self._origin is None and (dated := [clock for clock in clocks if clock.dated]):
            self._origin = min(dated, key=self._earliest)
            if self._time_of_day is not None:
                moved = self._time_of_day - self._shown(self._origin) % DAY
                self._origin = replace(self._origin, times=self._origin.times + moved)
        if self._origin is not None:
            self._time_of_day = self._shown(self._origin) % DAY
        elif self._time_of_day is None:
            firsts = [first for clock in clocks if (first := np.nanmin(clock.times)) >= _STOPWATCH]
            self._time_of_day = min(firsts, default=None)

    def seconds(self, log: Log, is_table: bool) -> Times:
        """The times of a log that has a clock, from the origin."""
        clock = log.clock
        assert clock is not None
        if np.isnan(clock.times).all():
            return clock.times
        self.set_origin([log] if clock.dated else [])
        if clock.dated and self._origin:
            self._compare_zones(clock, log)
            delay = self._earliest(clock) - self._earliest(self._origin)
            return (clock.times - np.nanmin(clock.times) + delay) / SECOND
        first = np.nanmin(clock.times)
        if first < _STOPWATCH or self._time_of_day is None:
            return (clock.times - (0 if self._start else first)) / SECOND
        if (is_table and self._start is None) or (first >= DAY) != (self._time_of_day >= DAY):
            if first != self._time_of_day:
                log.warnings.append(
                    "its times have no full dates, so its earliest row is put at the start of domain.t"
                )
            return (clock.times - first) / SECOND
        return (clock.times - self._time_of_day) / SECOND

    @property
    def _local(self) -> tzinfo:
        """The zone of times that name none: that of the others. Beside cells with offsets and no start, it is UTC."""
        if not self._zoned or (self._zoned[0].zone_source == "cells" and self._start is None):
            return UTC
        return self._zoned[0].zone or UTC

    def _earliest(self, clock: Clock) -> float:
        first = float(np.nanmin(clock.times))
        return first if clock.zone else first - offset_at(first, self._local)

    def _shown(self, clock: Clock) -> float:
        """The earliest time as the clock's own face showed it."""
        first = float(np.nanmin(clock.times))
        return (
            first + offset_at(first + offset_at(first, clock.zone), clock.zone)
            if clock.zone
            else first
        )

    def _compare_zones(self, clock: Clock, log: Log) -> None:
        zones = {str(each.zone) for each in self._zoned}
        if len(zones) > 1 and any(each.zone_source == "guessed" for each in self._zoned):
            raise log.sheet.fault(
                "the files are in several time zones, and that of one with daylight saving is only guessed. "
                "State time_zone beside each file's name"
            )
        if self._start and not self._start.zone and clock.zone == UTC:
            log.warnings.append(
                "its times are in UTC, and so domain.start is taken to be. Add its offset if it is not"
            )
        is_first_clash = not self._has_unzoned if clock.zone is None else self._zoned[0] is clock
        self._has_unzoned |= clock.zone is None
        if self._has_unzoned and self._zoned and is_first_clash:
            log.warnings.append(
                f"of the problem's files, some name their time zone and some do not. Those are taken to be in "
                f"{self._local}. State time_zone beside their names if they are not"
            )

    def shown(self, log: Log) -> str | None:
        """The earliest row's date and time, as a check of how it was read."""
        clock = log.clock
        if not clock or not clock.dated or np.isnan(clock.times).all():
            return None
        return as_text(self._shown(clock)) + (f" {clock.zone}" if clock.zone else "")
