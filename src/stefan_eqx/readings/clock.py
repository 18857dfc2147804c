"""Dates and times of day as microseconds, which a float holds exactly. A cell that holds neither gives NaN."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cache, partial
from itertools import count
from operator import getitem
from typing import Literal

import numpy as np
from jaxtyping import Int

from stefan_eqx.errors import InputError, quote
from stefan_eqx.readings import dates, zones
from stefan_eqx.readings.faults import CellFault
from stefan_eqx.readings.zones import DAY, HOUR, SECOND, Times

HALF_DAY = r"[ap]\.? ?m\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
# Points part the hours only after a date: 09.00.00 alone is a date itself.
_TIME = rf"(?:\d{{1,4}}:\d\d(?::\d\d(?::\d{{3}})?)?(?:[.,]\d+)?|(?<=\s)\d\d?\.\d\d(?:\.\d\d)?)(?:\s?{HALF_DAY})?"
_STAMP = re.compile(
    rf"\s*{_WEEKDAY}(?:({dates.PATTERN})(?:[t_]|,?\s+|$))?(?:({_TIME})\s?({zones.PATTERN})?)?\s*",
    re.IGNORECASE,
)
_ONES = str.maketrans("023456789", "1" * 9)
_LONGEST = 100  # characters
_REMEDY = "State the layout beside the file's name, such as time_format:"


@dataclass(frozen=True, kw_only=True)
class Clock:
    """A column of clock times. With dates they count from 1970, and in UTC if there is a `zone`; else from midnight."""

    times: Times
    dated: bool
    zone: tzinfo | None = None
    zone_source: Literal["cells", "stated", "guessed"] = "cells"


def parts_shown(cell: str) -> tuple[bool, bool]:
    """Whether the cell has a date, and whether it has a time of day."""
    day, time, _ = _spans(cell)
    return bool(cell[day]), bool(cell[time])


def read_clock(cells: list[str], order: str | None = None) -> Clock:
    """The cells' times, in any usual layout. `order` is that of the dates' fields, such as "dmy", if it is known."""
    # A long log has few shapes of cell, and repeats its dates and mostly its times of day. Each is worked out once.
    shapes, in_shape = _coded("\0".join(cells).translate(_ONES).split("\0"))
    (days, on_day), (times, at_time), (offsets, in_zone) = (
        _coded(map(getitem, cells, map(spans.__getitem__, in_shape.tolist())))
        for spans in zip(*map(_spans, shapes), strict=True)
    )
    if in_zone.any() and (bare := (in_zone == 0) & (at_time > 0)).any():
        raise CellFault(
            int(bare.argmax()),
            "this time has no UTC offset, while others have. Give all one, or none",
        )
    dated = len(days) > 1
    clock = np.fromiter(_times_of_day(times, dated), float)[at_time]
    found = [zones.fixed_zone(offset or "Z") for offset in offsets]
    ahead = np.array([zones.offset_at(0, zone) for zone in found])[in_zone]
    if not dated:
        clock[at_time == 0] = np.nan
        _require_one_turn(clock - ahead, cells, DAY)
        return Clock(times=clock - ahead, dated=False)
    try:
        midnights = np.append(np.nan, dates.read_dates(days[1:], order))[on_day] * DAY
    except dates.OpenOrder as fault:
        row = int((on_day == fault.index + 1).argmax())
        raise CellFault(
            row, f"{quote(days[fault.index + 1])} {fault}. {_advice(cells, fault)}"
        ) from None
    _require_half_days(clock, midnights, cells)
    utc = midnights + clock - ahead
    earliest = np.nan_to_num(utc, nan=np.inf).argmin()
    return Clock(times=utc, dated=True, zone=found[in_zone[earliest]] if in_zone.any() else None)


def read_formatted(cells: list[str], layout: str) -> Clock:
    """As `read_clock`, for cells in the layout of strptime."""
    import pandas as pd  # Slow to import, and needed for this alone.

    # pandas would read the words "now" and "today", and guess where the layout is "mixed".
    texts = [
        cell.strip() if len(cell) < _LONGEST and any(map(str.isdigit, cell)) else None
        for cell in cells
    ]
    try:
        if "%" not in layout or len(layout) > _LONGEST:
            raise ValueError("it needs fields such as %d or %H")
        exact = (
            layout.replace("%H", "%I") if "%p" in layout else layout
        )  # strptime would drop the PM.
        stamps = pd.to_datetime(
            pd.Series(texts, dtype=object), format=exact, errors="coerce", utc=True
        )
        times = (
            stamps.dt.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(0, "us")
        ) / np.timedelta64(1, "us")
    except (ValueError, re.error, NotImplementedError, OverflowError) as error:
        raise InputError(
            f"time_format {quote(layout)} is not a layout of strptime: {error}"
        ) from None
    zone: tzinfo | None = None
    if re.search("%[zZ]", layout) and np.isfinite(times).any():
        offset = re.search(f"(?:{zones.PATTERN})$", texts[np.nanargmin(times)] or "")
        zone = zones.fixed_zone(offset[0]) if offset else UTC
    order = "".join(
        re.findall("%([dmy])", re.sub("%[bB]", "%m", layout).replace("%M", "").replace("%Y", "%y"))
    )
    if order in ("dmy", "mdy", "ymd") and any(
        texts[row] for row in np.flatnonzero(np.isnan(times))
    ):
        # No one layout fits a spreadsheet that leaves out 00:00, or a logger that leaves out .000, or writes 24:00.
        usual = read_clock(cells, order)
        if usual.dated and np.all(np.isfinite(usual.times) >= np.isfinite(times)):
            return usual
    dated = bool(re.search("%[Yycx]", layout))
    if not dated:
        has_days = re.search("%[dj]", layout)
        _require_one_turn(
            times, cells, 365 * DAY if has_days else DAY if re.search("%[HIX]", layout) else HOUR
        )
        times = times - np.datetime64("1900-01-01", "us").astype(float)
    return Clock(times=times, dated=dated, zone=zone if dated else None)


def _spans(cell: str) -> list[slice]:
    """Where a cell has its date, its time of day and its zone."""
    stamp = _STAMP.fullmatch(cell) if len(cell) < _LONGEST else None
    return [slice(*stamp.span(part)) if stamp and stamp[part] else slice(0) for part in (1, 2, 3)]


def _coded(texts: Iterable[str]) -> tuple[list[str], Int[np.ndarray, " rows"]]:
    """The distinct texts, of which the empty one is always the first, and the index of each text among them."""
    indices = defaultdict(count(1).__next__, {"": 0})
    codes = np.fromiter(map(indices.__getitem__, texts), int)
    return list(indices), codes


def _times_of_day(texts: Iterable[str], dated: bool) -> Iterator[float]:
    """A quick logger's times differ in their fraction of a second, and share the rest."""
    whole_seconds = cache(partial(_time_of_day, dated=dated))
    for text in texts:
        whole, _, fraction = text.partition(".")
        if whole.count(":") == 2 and fraction.isdecimal():
            yield whole_seconds(whole) + round(float(f".{fraction}") * SECOND)
        else:
            yield _time_of_day(text, dated) if text else 0.0


def _time_of_day(text: str, dated: bool) -> float:
    bare = text.rstrip("apmAPM. \t\xa0\u202f")
    digits = bare.replace(",", ".").split(":") if ":" in bare else bare.split(".")
    try:
        hours, minutes, seconds, milliseconds = map(float, [*digits, "0", "0"][:4])
    except ValueError:
        return np.nan
    if len(digits) == 2 and not dated and (hours > 24 or "." in digits[1]):
        layout = "%M:%S" + "".join(re.findall("[.,]", bare)) + "%f" * ("." in digits[1])
        remedy = f"{_REMEDY} '{layout}'" if hours < 60 else "Write the times as h:mm:ss"
        raise InputError(
            f"{quote(text)} could be hours and minutes, or minutes and seconds. {remedy}"
        )
    if half := text[len(bare) :].strip().lower()[:1]:
        hours = (
            hours % 12 + 12 * (half == "p")
            if hours <= 12 or (half == "p" and hours < 24)
            else np.nan
        )
    if not (minutes < 60 and seconds < 61 and hours <= (24 if dated else np.inf)):
        return np.nan
    return round((hours * 3600 + minutes * 60 + seconds + milliseconds / 1000) * SECOND)


def _advice(cells: list[str], fault: dates.OpenOrder) -> str:
    """The values of time_format that read the column, spelled after its fullest cell."""
    if not fault.orders:
        return "Write all dates one way"
    cell = max((cell.strip() for cell in cells if parts_shown(cell)[0]), key=len)
    stamp = _STAMP.fullmatch(cell)
    assert stamp is not None
    rest = cell[stamp.end(1) : stamp.start(3) if stamp[3] else None]
    codes = iter(
        ["%I" if re.search(HALF_DAY, rest, re.IGNORECASE) else "%H", "%M", "%S", "%f", "%f"]
    )
    rest = re.sub(HALF_DAY, "%p", rest, flags=re.IGNORECASE)
    rest = re.sub(r"\d+", lambda _: next(codes), rest) + (
        "" if not stamp[3] else "%Z" if stamp[3].isalpha() else "%z"
    )
    weekday = re.sub(
        r"\w+", lambda name: "%a" if len(name[0]) == 3 else "%A", cell[: stamp.start(1)]
    )
    first, second = (
        f"'{weekday}{dates.date_layout(stamp[1], order)}{rest}'" for order in fault.orders
    )
    return f"State the layout beside the file's name: time_format: {first}, or else time_format: {second}"


def _require_one_turn(clock: Times, cells: list[str], period: float) -> None:
    """A clock that starts again after each `period` may have done so at a leap by half of it, or rows be shuffled."""
    rows = np.flatnonzero(np.isfinite(clock))
    steps = np.diff(clock[rows])
    if (steps < 0).any() and np.abs(steps).max() > period / 2:
        row = int(rows[np.abs(steps).argmax() + 1])
        when, what = {HOUR: ("in another hour", "hour"), DAY: ("on another day", "date")}.get(
            period, ("in another year", "year")
        )
        raise CellFault(
            row,
            f"{quote(cells[row])} may be {when} than the row above. Add the {what} to each time",
        )


def _require_half_days(clock: Times, midnights: Times, cells: list[str]) -> None:
    """A clock of twelve hours that lost its AM and PM never shows 00 or 13, and goes back from 12 to 1."""
    rows = np.flatnonzero(np.isfinite(clock + midnights))
    hours = clock[rows] // HOUR
    steps = np.diff(clock[rows] + midnights[rows])
    backs = (hours[:-1] == 12) & (steps < -6 * HOUR) & (np.diff(midnights[rows]) == 0)
    if (
        backs.any()
        and hours.min() >= 1
        and hours.max() <= 12
        and np.sum(steps < 0) == backs.sum() < np.sum(steps > 0)
    ):
        row = int(rows[backs.argmax() + 1])
        raise CellFault(
            row,
            f"{quote(cells[row])} follows 12 o'clock of that day. Add AM and PM, or use 24 hours",
        )
