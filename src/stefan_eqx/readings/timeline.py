"""The clock times of several files are put on the problem's one axis of time."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np

from stefan_eqx.errors import InputError, quote
from stefan_eqx.readings.clock_times import ClockTimes, read_clock_times
from stefan_eqx.readings.log import Log
from stefan_eqx.readings.time_zones import DAY, HOUR, MINUTE, SECOND, Times, as_text, offset_at
from stefan_eqx.readings.typical_year import anniversaries
from stefan_eqx.readings.units import UNIT_SPELLINGS


class _TimeGuesses(NamedTuple):
    """These numbers decide what a column of times counts from, where the file does not say."""

    unix_seconds: tuple[float, float] = (6e8, 4.2e9)
    """Numbers in this range, from 1989 to 2103, may be Unix times."""
    spreadsheet_days: tuple[float, float] = (32_000, 60_000)
    """Numbers in this range, from 1987 to 2064, may be a spreadsheet's count of days."""
    instant: float = 1e-4
    """They are days if, as seconds, they span less than this share of the axis. Days that are
    taken for seconds fill 1 / 86400 of it."""
    stopwatch: float = MINUTE
    """Times of day that begin within this of 00:00 are elapsed times."""


_GUESSES = _TimeGuesses()
_SPREADSHEET_1970 = 25_569  # This is a spreadsheet's count of days on 1 January 1970.
# Unix times are written in seconds, or in a smaller unit.
_UNIX_UNITS = [unit for unit in UNIT_SPELLINGS if unit.quantity == "time" and unit.size <= 1]


def read_start(text: str) -> ClockTimes:
    """Return the clock time that a problem states as `domain.start`, or raise InputError."""
    try:
        start = read_clock_times([text.replace("\0", "?")])
    except InputError:
        start = None
    if start is None or np.isnan(start.earliest):
        raise InputError(
            f"expected a date and time such as 2026-03-14 09:00:00, year first, not {quote(text)}"
        )
    return start


class Timeline:
    """A timeline counts clock times in seconds from an origin.

    The origin is the `start`, or else the earliest row of the readings. `span` has the ends of the
    problem's axis of time in seconds, which tell Unix times from the axis's own numbers.
    """

    def __init__(self, span: tuple[float, float], start: ClockTimes | None) -> None:
        self._span, self.start = span, start
        self._origin = start if start and start.dated else None
        # Times with no date count from this time of day, which is the origin's.
        self._time_of_day = start.earliest if start and not start.dated else None
        self._zoned = [start] if start and start.zone else []
        self._has_unzoned = False

    def with_serial_times(self, log: Log) -> Log:
        """Return the log with clock times, if its times are Unix times or a spreadsheet's days.

        That is assumed of numbers that make no sense on the axis, but do as dates.
        """
        values, unit, (low, high) = log.time.values, log.time.unit, self._span
        if log.clock or np.isnan(values).all():
            return log
        first, last = np.nanmin(values), np.nanmax(values)
        may_be_unix = (first > high or last < low) and (unit or not spelled_dates(values))
        least, most = _GUESSES.unix_seconds
        for tick in _UNIX_UNITS if may_be_unix else ():
            if least < first * tick.size and last * tick.size < most and unit in (None, tick):
                if self._origin is None and least < low < most:  # The axis is Unix time too.
                    self._origin = ClockTimes(times=np.array([low * SECOND]), dated=True, zone=UTC)
                times = np.round(values * (tick.size * SECOND))
                return replace(log, clock=ClockTimes(times=times, dated=True, zone=UTC))
        if not unit and self.like_days(log):
            log.warnings.append(
                "its times are taken for a spreadsheet's dates, as days. If not, state time_unit"
            )
            times = np.round((values - _SPREADSHEET_1970) * DAY, -3)  # to the millisecond
            return replace(log, clock=ClockTimes(times=times, dated=True))
        return log

    def like_days(self, log: Log) -> bool:
        """Return whether a log's numbers, if they had no unit, would be a spreadsheet's days."""
        first, last = (end.reduce(log.time.values, initial=np.nan) for end in (np.fmin, np.fmax))
        (least, most), (low, high) = _GUESSES.spreadsheet_days, self._span
        return bool(least < first < last < most and last - first < _GUESSES.instant * (high - low))

    def set_origin(self, logs: Sequence[Log]) -> None:
        """Put the origin at the earliest row of these logs, unless it is stated or already set.

        A start that is only a time of day takes its date from that row.
        """
        clocks = [log.clock for log in logs if log.clock and np.isfinite(log.clock.earliest)]
        self._zoned += [clock for clock in clocks if clock.zone]
        if self._origin is None and (dated := [clock for clock in clocks if clock.dated]):
            self._origin = min(
                dated, key=lambda clock: (clock.is_typical, self._earliest_in_utc(clock))
            )
            if self._time_of_day is not None:
                moved = self._time_of_day - _earliest_local(self._origin) % DAY
                self._origin = replace(self._origin, times=self._origin.times + moved)
        if self._origin is not None:
            self._time_of_day = _earliest_local(self._origin) % DAY
        elif self._time_of_day is None:
            firsts = [clock.earliest for clock in clocks if not _is_elapsed(clock)]
            self._time_of_day = min(firsts, default=None)

    def seconds(self, log: Log, is_table: bool) -> Times:
        """Return the clock times of a log as seconds from the origin.

        `is_table` says that the log is a table of a given value, and not the readings. With no
        dates and no stated start, such a table begins at the origin.
        """
        clock = log.clock
        assert clock is not None
        if np.isnan(first := clock.earliest):
            return clock.times
        self.set_origin([log] if clock.dated else [])
        if clock.dated and self._origin:
            self._check_zones(clock, log)
            return (clock.times - first + self._delay(clock, self._origin, log)) / SECOND
        last = np.nanmax(clock.times)
        if _is_elapsed(clock) or self._time_of_day is None:
            if self.start and self._time_of_day and DAY - HOUR <= last <= DAY:
                log.warnings.append(
                    "its times are taken to have elapsed since domain.start. If they are those of "
                    "a whole day instead, add the date to each"
                )
            return (clock.times - (0 if self.start else first)) / SECOND
        if (is_table and self.start is None) or (first >= DAY) != (self._time_of_day >= DAY):
            if first != self._time_of_day:
                log.warnings.append(
                    "its times have no full dates, "
                    "so its earliest row is put at the start of domain.t"
                )
            return (clock.times - first) / SECOND
        # A log that ends before the start's time of day is that of the next day.
        is_next_day = last < self._time_of_day < DAY and self.start is not None
        if abs(first - self._time_of_day) > DAY / 2 and first < DAY <= last:
            log.warnings.append(
                "its times have no dates, and its first day is taken to be that on which t starts. "
                "If it is the day before or after, add the date to each"
            )
        return (clock.times + DAY * is_next_day - self._time_of_day) / SECOND

    def _delay(self, clock: ClockTimes, origin: ClockTimes, log: Log) -> float:
        """Return the microseconds from the origin to the clock's earliest time.

        If either has no true year, the log is put in the first year in which it passes the origin.
        """
        first, zero = self._earliest_in_utc(clock), self._earliest_in_utc(origin)
        if not (clock.is_typical or origin.is_typical):
            return first - zero
        length = np.nanmax(clock.times) - clock.earliest
        if not clock.is_typical and length > 366 * DAY:
            raise log.sheet.fault(
                "it covers several years, and the file that sets the start of t has no true year. "
                f"Under domain, state the start, as in start: {as_text(first, 'D')}"
            )
        counts_days = clock.counts_days or origin.counts_days
        delays = first - anniversaries(zero, first, counts_days)
        delay = delays[(delays + length > 0) | (delays >= 0)].min()
        if delay > 0 and not origin.is_typical:  # The true calendar may have a leap day between.
            delays = anniversaries(first, zero, counts_days) - zero
            return delays[delays >= 0].min()
        return delay

    def seconds_to(self, moment: ClockTimes) -> float:
        """Return the seconds from the origin to a date, or raise InputError if it has no date."""
        if self._origin is None or self._origin.is_typical:
            raise InputError("a date needs domain.start, or a data file with dates of a true year")
        return (self._earliest_in_utc(moment) - self._earliest_in_utc(self._origin)) / SECOND

    @property
    def stated_origin(self) -> str | None:
        """Return the origin as the local clock showed it, if a start is stated and dated."""
        return as_text(_earliest_local(self._origin)) if self.start and self._origin else None

    def shown(self, log: Log) -> str | None:
        """Return the earliest row's date, time and zone as text, by which users check the reading.

        Return None if the log has no dates.
        """
        clock = log.clock
        if not clock or not clock.dated or np.isnan(clock.earliest):
            return None
        text = as_text(_earliest_local(clock)) + (f" {clock.zone}" if clock.zone else "")
        return text.partition("-")[2] if clock.is_typical else text

    @property
    def _default_zone(self) -> tzinfo:
        """Return the zone of times that name none, which is that of the first times that do.

        Beside cells with offsets, and with no stated start, it is UTC.
        """
        if not self._zoned or (self._zoned[0].zone_source == "cells" and self.start is None):
            return UTC
        return self._zoned[0].zone or UTC

    def _earliest_in_utc(self, clock: ClockTimes) -> float:
        """Return the earliest time in UTC, taking times with no zone to be in the default one."""
        first = clock.earliest
        return first if clock.zone else first - offset_at(first, self._default_zone)

    def _check_zones(self, clock: ClockTimes, log: Log) -> None:
        """Warn if a zone has to be assumed. Raise InputError if a guessed zone meets another."""
        zones = {str(each.zone) for each in self._zoned}
        if len(zones) > 1 and any(each.zone_source == "guessed" for each in self._zoned):
            raise log.sheet.fault(
                "the files are in several time zones, and that of one with daylight saving is only "
                "guessed. State time_zone beside each file's name"
            )
        if self.start and not self.start.zone and clock.zone == UTC:
            log.warnings.append(
                "its times are in UTC, and so domain.start is taken to be. "
                "Add its offset if it is not"
            )
        is_first_clash = not self._has_unzoned if clock.zone is None else self._zoned[0] is clock
        self._has_unzoned |= clock.zone is None
        if self._has_unzoned and self._zoned and is_first_clash:
            log.warnings.append(
                "of the problem's files, some name their time zone and some do not. Those are "
                f"taken to be in {self._default_zone}. "
                "State time_zone beside their names if they are not"
            )


def _is_elapsed(clock: ClockTimes) -> bool:
    return clock.may_be_elapsed and clock.earliest < _GUESSES.stopwatch


def _earliest_local(clock: ClockTimes) -> float:
    """Return the earliest time as the logger's own clock showed it."""
    first, zone = clock.earliest, clock.zone or UTC
    return first + offset_at(first + offset_at(first, zone), zone)


def spelled_dates(values: Times) -> str | None:
    """Return a time_format in which all numbers could be dates, as 20260314 and 2603140900 could.

    Such numbers are as large as Unix times, or as the seconds of a long experiment.
    """
    fields = {"%m": range(1, 13), "%d": range(1, 32), "%H": range(25), "%M": range(60)}
    finite = values[np.isfinite(values)]
    for count in 2, 3, 4:
        codes, years = list(fields)[:count], finite // 100**count
        is_long = np.all((years > 1800) & (years < 2200))
        if (is_long or np.all((years > 0) & (years < 100))) and all(
            np.isin(finite // 100**at % 100, fields[code]).all()
            for at, code in enumerate(reversed(codes))
        ):
            return "".join(["%Y" if is_long else "%y", *codes])
    return None
