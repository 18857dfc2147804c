"""Cells with a date, a time of day or both are parsed as microseconds, which a float holds exactly.

Such a cell is called a clock time. A cell that holds none gives NaN. Whether 03/04 puts the day or
the month first is settled for a column as a whole. An order of a date's fields is written "dmy",
"mdy" or "ymd".
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from functools import cache, partial
from itertools import count
from operator import getitem
from typing import Literal

import numpy as np
from jaxtyping import Float, Int

from stefan_eqx.errors import LONGEST_TEXT, CellFault, InputError, quote
from stefan_eqx.readings.time_zones import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    ZONE_PATTERN,
    Times,
    fixed_zone,
    offset_at,
)
from stefan_eqx.readings.typical_year import COMMON_YEAR, LEAP_YEAR

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DATE = (
    r"\d{1,4}[-./] ?\d\d?[-./] ?\d{1,4}\.?"
    rf"|\d{{1,4}}\.?[-/ ]?{_MONTH_NAME}[-/ ]?\d{{1,4}}"
    rf"|{_MONTH_NAME}[-/ ]\d\d?,?[-/ ]\d{{4}}"
)
_FIELD = re.compile(r"\d+|[a-z]+", re.IGNORECASE)
_ORDERS = ("dmy", "mdy", "ymd")
_SHORTEST_MONTH = 28  # days
_NO_DATE = np.datetime64("1900-01-01", "us").astype(float)
"""strptime puts a time with no date on this day."""

AM_PM = r"[ap]\.? ?m\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
# Points part the hours only after a date: 09.00.00 alone is a date itself.
_TIME_OF_DAY = (
    r"(?:\d{1,4}:\d\d(?::\d\d(?::\d{3})?)?(?:[.,]\d+)?|(?<=\s)\d\d?\.\d\d(?:\.\d\d)?)"
    rf"(?:\s*{AM_PM})?"
)
_CLOCK_TIME = re.compile(
    rf"\s*{_WEEKDAY}(?:(?P<date>{_DATE})(?:[t_]|,?\s+|$))?"
    rf"(?:(?P<time>{_TIME_OF_DAY})\s*(?P<zone>{ZONE_PATTERN})?)?\s*",
    re.IGNORECASE,
)
_LIKE_TIME = re.compile(r"(?:[A-Za-z]{3,9} )?[-+−.,]?\d|\D{0,20}\d+\D+\d+\D+\d")
_DIGITS_TO_ONES = str.maketrans("0123456789", "1111111111")
_REMEDY = "State the layout beside the file's name"


@dataclass(frozen=True, kw_only=True)
class ClockTimes:
    """A column of clock times holds microseconds: since 1970 if it is `dated`, else since midnight.

    With a `zone`, the times have been converted from it to UTC. `zone_source` says whether the zone
    came from the cells, was stated by the user or the heading, or was guessed from daylight saving.
    `is_typical` says that they are those of a typical year, whose number means nothing, and
    `counts_days` that its days were numbered from New Year. Times with no date `may_be_elapsed`
    ones, unless they have AM or PM or start again at midnight.
    """

    times: Times
    dated: bool
    zone: tzinfo | None = None
    zone_source: Literal["cells", "stated", "guessed"] = "cells"
    is_typical: bool = False
    counts_days: bool = False
    may_be_elapsed: bool = False

    @property
    def earliest(self) -> float:
        """Return the least of the times, or NaN if there is none."""
        return float(np.fmin.reduce(self.times, initial=np.nan))


def may_be_time(cell: str) -> bool:
    """Return whether a cell looks meant as a time of any kind, even if it cannot be read.

    It then starts with a number or a month, or has the three numbers of a date.
    """
    return bool(_LIKE_TIME.match(cell.strip()[:LONGEST_TEXT]))


def has_date_and_time(cell: str) -> tuple[bool, bool]:
    """Return whether the cell has a date, and whether it has a time of day."""
    date, time, _ = _part_slices(cell)
    return bool(cell[date]), bool(cell[time])


def is_clock_time(cell: str) -> bool:
    """Return whether the cell has a date, a time of day or both."""
    return any(has_date_and_time(cell))


def read_clock_times(
    cells: list[str], order: str | None = None, may_wrap: bool = False
) -> ClockTimes:
    """Return the cells' times, in any usual layout. Raise CellFault if they are ambiguous.

    `order` is that of the dates' fields, such as "dmy", if it is known. With `may_wrap`, times of
    day may pass midnight.
    """
    # A long log has few shapes of cell, and repeats its dates and mostly its times of day. So each
    # distinct one is parsed once, and looked up for each row.
    shapes, shape_of = _distinct("\0".join(cells).translate(_DIGITS_TO_ONES).split("\0"))
    (dates, date_of), (times, time_of), (zone_texts, zone_of) = (
        _distinct(map(getitem, cells, map(slices.__getitem__, shape_of.tolist())))
        for slices in zip(*map(_part_slices, shapes), strict=True)
    )
    if zone_of.any() and (unzoned := (zone_of == 0) & (time_of > 0)).any():
        raise CellFault(
            int(unzoned.argmax()),
            "this time has no UTC offset, while others have. Give all one, or none",
        )
    dated = len(dates) > 1  # The first is the empty text.
    of_day = np.fromiter(_times_of_day(times, dated), float)[time_of]
    zones = [fixed_zone(text) for text in zone_texts]
    offsets = np.array([offset_at(0, zone) for zone in zones])[zone_of]
    if not dated:
        of_day[time_of == 0] = np.nan
        return _undated(of_day - offsets, cells, DAY, may_wrap)
    days = {
        each: np.array([_day(text, each) for text in dates])
        for each in ([order] if order else _ORDERS)
    }
    midnights = days[order or _order_of_dates(days, dates, date_of, cells)][date_of] * DAY
    _require_am_and_pm(of_day, midnights, cells)
    utc = midnights + of_day - offsets
    earliest = np.nan_to_num(utc, nan=np.inf).argmin()
    return ClockTimes(
        times=utc, dated=True, zone=zones[zone_of[earliest]] if zone_of.any() else None
    )


def read_formatted_times(cells: list[str], time_format: str, may_wrap: bool) -> ClockTimes:
    """Return the times of cells whose layout is `time_format`, in the codes of strptime."""
    codes = "".join(re.findall("%(.)", time_format))
    has_year = re.search("[Yycx]", codes)
    is_typical = not has_year and bool(re.search("[jmbB]", codes))
    # pandas would read the words "now" and "today", and guess where the layout is "mixed".
    texts = [
        cell.strip() if len(cell) < LONGEST_TEXT and any(map(str.isdigit, cell)) else None
        for cell in _with_leading_zeros(cells, time_format)
    ]
    try:
        if "%" not in time_format or len(time_format) > LONGEST_TEXT:
            raise ValueError("it needs fields such as %d or %H")
        # With %H, strptime would drop the PM.
        exact = time_format.replace("%H", "%I") if "%p" in time_format else time_format
        times = _with_no_year(texts, exact) if is_typical else _by_format(texts, exact)
    except (ValueError, re.error, NotImplementedError, OverflowError) as error:
        raise InputError(
            f"time_format {quote(time_format)} is not a layout of strptime: {error}"
        ) from None
    zone: tzinfo | None = None
    if re.search("%[zZ]", time_format) and np.isfinite(times).any():
        offset = re.search(f"(?:{ZONE_PATTERN})$", texts[np.nanargmin(times)] or "")
        zone = fixed_zone(offset[0]) if offset else UTC
    order = re.sub("[^dmyYbB]", "", codes).lower().replace("b", "m")
    if order in _ORDERS and any(texts[row] for row in np.flatnonzero(np.isnan(times))):
        # No one layout fits a spreadsheet that leaves out 00:00, or a logger that leaves out .000.
        usual = read_clock_times(cells, order)
        if usual.dated and np.all(np.isfinite(usual.times) >= np.isfinite(times)):
            return usual
    if has_year:
        _require_am_and_pm(times % DAY, times - times % DAY, cells)
        return ClockTimes(times=times, dated=True, zone=zone)
    if is_typical:
        clock = _undated(times, cells, 365 * DAY, may_wrap)  # It refuses dates across New Year.
        return replace(clock, dated=True, zone=zone, is_typical=True, counts_days="j" in codes)
    period = 365 * DAY if "d" in codes else DAY if re.search("[HIX]", codes) else HOUR
    return _undated(times - _NO_DATE, cells, period, may_wrap)


def _by_format(texts: list[str | None], time_format: str) -> Times:
    """Return the microseconds since 1970 of each text that fits this layout, and else NaN."""
    import pandas as pd  # It is slow to import, and needed for this alone.

    stamps = pd.to_datetime(
        pd.Series(texts, dtype=object), format=time_format, errors="coerce", utc=True
    )
    elapsed = stamps.dt.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(0, "us")
    times = elapsed / np.timedelta64(1, "us")
    if "%H" in time_format:  # The hour 24 ends a day, but strptime does not know it.
        failed = np.flatnonzero(np.isnan(times))
        times[failed] = (
            _by_format([texts[row] for row in failed], time_format.replace("%H", "24")) + DAY
        )
    return times


def _with_no_year(texts: list[str | None], time_format: str) -> Times:
    """Return the times of texts that name no year, in a leap year only if some of them need one."""

    def in_year(year: str) -> Times:
        return _by_format([text and f"{year} {text}" for text in texts], f"%Y {time_format}")

    common = in_year(COMMON_YEAR)
    if not (unread := np.isnan(common).sum()):
        return common
    leap = in_year(LEAP_YEAR)
    return leap if np.isnan(leap).sum() < unread else common


def _with_leading_zeros(cells: list[str], time_format: str) -> list[str]:
    """Return the cells with the zeros that a run of fields such as %H%M lost as a number.

    Without them, strptime would read 130 as 13:00.
    """
    words = time_format.split()
    widths = [
        len(f"{datetime(2000, 1, 1):{word}}") if re.fullmatch("(%[YyjmdHMS]){2,}", word) else 0
        for word in words
    ]
    if not any(widths):
        return cells
    return [
        " ".join(map(str.zfill, parts, widths))
        if len(parts := cell.split()) == len(words)
        else cell
        for cell in cells
    ]


def _part_slices(cell: str) -> list[slice]:
    """Return the slices of a cell that hold its date, time of day and zone. Each may be empty."""
    found = _CLOCK_TIME.fullmatch(cell) if len(cell) < LONGEST_TEXT else None
    return [
        slice(*found.span(part)) if found and found[part] else slice(0)
        for part in ("date", "time", "zone")
    ]


def _distinct(texts: Iterable[str]) -> tuple[list[str], Int[np.ndarray, " rows"]]:
    """Return the distinct texts, always led by the empty one, and each text's index among them."""
    index_of = defaultdict(count(1).__next__, {"": 0})
    indices = np.fromiter(map(index_of.__getitem__, texts), int)
    return list(index_of), indices


def _times_of_day(texts: Iterable[str], dated: bool) -> Iterator[float]:
    """Yield the microseconds since midnight of each text, and 0 for an empty one."""
    # A quick logger's times differ in their seconds, and share the rest.
    whole_minutes = cache(partial(_time_of_day, dated=dated))
    for text in texts:
        whole, _, seconds = text.rpartition(":")
        if whole.count(":") == 1 and seconds.replace(".", "", 1).isdecimal() and seconds < "60":
            yield whole_minutes(f"{whole}:00") + round(float(seconds) * SECOND)
        else:
            yield _time_of_day(text, dated) if text else 0.0


def _time_of_day(text: str, dated: bool) -> float:
    """Return the microseconds since midnight of a text such as "9:30:05 PM", or NaN.

    Unless it is `dated`, it may be an elapsed time of any number of hours. Raise InputError if it
    could then be minutes and seconds too.
    """
    bare = text.rstrip("apmAPM. \t\xa0\u202f")
    fields = bare.replace(",", ".").split(":") if ":" in bare else bare.split(".")
    try:
        hours, minutes, seconds, milliseconds = map(float, [*fields, "0", "0"][:4])
    except ValueError:
        return np.nan
    if len(fields) == 2 and not dated and (hours > 24 or "." in fields[1]):
        layout = "%M:%S" + "".join(re.findall("[.,]", bare)) + "%f" * ("." in fields[1])
        remedy = (
            f"{_REMEDY}, such as time_format: '{layout}'"
            if hours < 60
            else "Write the times as h:mm:ss"
        )
        raise InputError(
            f"{quote(text)} could be hours and minutes, or minutes and seconds. {remedy}"
        )
    if half := text[len(bare) :].strip().lower()[:1]:
        is_possible = hours <= 12 or (half == "p" and hours < 24)
        hours = hours % 12 + 12 * (half == "p") if is_possible else np.nan
    if not (minutes < 60 and seconds < 61 and hours <= (24 if dated else np.inf)):
        return np.nan
    return round(hours * HOUR + minutes * MINUTE + (seconds + milliseconds / 1000) * SECOND)


def _format_advice(cells: list[str], orders: Sequence[str]) -> str:
    """Return a sentence that offers the time_format that would read the column in each order.

    They are spelled after its longest cell with a date.
    """
    cell = max((cell.strip() for cell in cells if has_date_and_time(cell)[0]), key=len)
    date, _, zone = _part_slices(cell)
    time = cell[date.stop : zone.start]
    codes = iter(["%I" if re.search(AM_PM, time, re.IGNORECASE) else "%H", "%M", "%S", "%f", "%f"])
    time = re.sub(AM_PM, "%p", time, flags=re.IGNORECASE)
    time = re.sub(r"\d+", lambda _: next(codes), time)
    zone_code = "" if not cell[zone] else "%Z" if cell[zone].isalpha() else "%z"
    weekday = re.sub(r"\w+", lambda name: "%a" if len(name[0]) == 3 else "%A", cell[: date.start])
    return f"{_REMEDY}: " + ", or else ".join(
        f"time_format: '{weekday}{_date_format(cell[date], order)}{time}{zone_code}'"
        for order in orders
    )


def _undated(times: Times, cells: list[str], period: float, may_wrap: bool) -> ClockTimes:
    """Return times that start again after each `period`, and raise CellFault if they may have.

    That is so if they ever go back and some step exceeds half the period, since the rows might be
    shuffled just as well. With `may_wrap`, times of day that then run one way pass midnight.
    """
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows])
    if (steps < 0).any() and np.abs(steps).max() > period / 2:
        onward = np.unwrap(times[rows], period=period)
        is_ordered = period == DAY and np.ptp(np.sign(np.diff(onward))) <= 1
        if may_wrap and is_ordered:
            times[rows] = onward - onward.min() // period * period
            return ClockTimes(times=times, dated=False)
        row = int(rows[np.abs(steps).argmax() + 1])
        when, what = {HOUR: ("in another hour", "hour"), DAY: ("on another day", "date")}.get(
            period, ("in another year", "year")
        )
        raise CellFault(
            row,
            f"{quote(cells[row])} may be {when} than the row above. Add the {what} to each time"
            + ", or state domain.start" * bool(is_ordered),
        )
    has_am_or_pm = any(re.search(AM_PM, cells[row], re.IGNORECASE) for row in rows[:1])
    return ClockTimes(times=times, dated=False, may_be_elapsed=not has_am_or_pm)


def _require_am_and_pm(of_day: Times, midnights: Times, cells: list[str]) -> None:
    """Raise CellFault if the times come from a clock of twelve hours that lost its AM and PM.

    Such a clock never shows 00 or 13, and goes back only from 12 to 1 within a day.
    """
    rows = np.flatnonzero(np.isfinite(of_day + midnights))
    hours, noon = of_day[rows] // HOUR, 12
    steps = np.diff(of_day[rows] + midnights[rows])
    backs = (hours[:-1] == noon) & (steps < -noon * HOUR / 2) & (np.diff(midnights[rows]) == 0)
    if (
        backs.any()
        and 1 <= hours.min() <= hours.max() <= noon
        and np.sum(steps < 0) == backs.sum() < np.sum(steps > 0)
    ):
        row = int(rows[backs.argmax() + 1])
        raise CellFault(
            row,
            f"{quote(cells[row])} follows 12 o'clock of that day. Add AM and PM, or use 24 hours",
        )


def _order_of_dates(
    days: Mapping[str, Float[np.ndarray, " dates"]],
    dates: list[str],
    date_of: Int[np.ndarray, " rows"],
    cells: list[str],
) -> str:
    """Return the order of the fields that a column's dates allow, or raise CellFault if it is open.

    `days` has the distinct `dates` as each order reads them, and `date_of` has each cell's index
    among them. Dates with points have their day first, if nothing speaks against it.
    """

    def fault(is_affected: np.ndarray, cause: str, *orders: str) -> CellFault:
        """Return the fault of the first affected date. The `orders` fit, the likeliest first."""
        first = is_affected.argmax()
        advice = _format_advice(cells, orders) if orders else "Write all dates one way"
        return CellFault(
            int(np.argmax(date_of == first)), f"{quote(dates[first])} {cause}. {advice}"
        )

    fits = {each: np.isfinite(found) for each, found in days.items()}
    gaps = {each: np.diff(np.sort(days[each][fits[each]])).max(initial=0) for each in days}
    only_day, only_month = fits["dmy"] > fits["mdy"], fits["mdy"] > fits["dmy"]
    if only_day.any() and only_month.any():
        raise fault(only_month, "has its month first, and other dates their day")
    order = "mdy" if only_month.any() else "dmy"
    is_year_first_better = gaps["ymd"] < gaps[order] or (fits["ymd"] > fits[order]).any()
    if (fits["ymd"] >= fits[order]).all() and is_year_first_better:
        differ = np.isfinite(days["ymd"]) & (days["ymd"] != days[order])
        raise fault(differ, "could have its year first or last", "ymd", order)
    differ = np.abs(days["dmy"] - days["mdy"]) > 0
    if differ.any() and not (only_day | only_month).any():
        orders = sorted(["dmy", "mdy"], key=gaps.__getitem__)
        if "." not in dates[differ.argmax()]:
            raise fault(
                differ, "could have its day or its month first, and no row settles it", *orders
            )
        if gaps["dmy"] >= _SHORTEST_MONTH > gaps["mdy"]:
            raise fault(
                differ,
                "seems to have its month first: with the day first, the log jumps by months",
                *orders,
            )
    return order


def _date_format(text: str, order: str) -> str:
    """Return the layout of one date in the codes of strptime, if its fields come in `order`."""
    letters = iter(_field_order(_FIELD.findall(text), order))

    def code(field: re.Match[str]) -> str:
        if (letter := next(letters)) == "y":
            return "%Y" if len(field[0]) == 4 else "%y"
        return f"%{letter}" if field[0].isdigit() else "%b" if field[0].lower() in _MONTHS else "%B"

    return _FIELD.sub(code, text)


def _field_order(fields: Sequence[str], assumed: str) -> str:
    """Return the order `assumed`, unless a year of four digits or a month's name shows another."""
    if not fields[0].isdigit():
        return "mdy"
    if len(fields[0]) == 4:
        return "ymd"
    is_impossible = (assumed == "ymd" and len(fields[2]) == 4) or (
        assumed == "mdy" and not fields[1].isdigit()
    )
    return "dmy" if is_impossible else assumed


def _day(text: str, order: str) -> float:
    """Return the days from 1970 to the date in `text`, or NaN if it is none in that `order`.

    Years of two digits run from 1969 to 2068.
    """
    fields = _FIELD.findall(text.lower())
    # Too few or too many fields, and a year of neither two nor four digits, raise an error too.
    try:
        named = dict(zip(_field_order(fields, order), fields, strict=True))
        year = datetime.strptime(named["y"], "%y" if len(named["y"]) == 2 else "%Y").year
        month = int(named["m"]) if named["m"].isdigit() else _MONTHS.index(named["m"][:3]) + 1
        return (datetime(year, month, int(named["d"])) - datetime(1970, 1, 1)).days
    except (ValueError, IndexError):
        return np.nan
