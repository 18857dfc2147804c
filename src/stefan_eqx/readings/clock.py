"""Dates and times of day as microseconds, which a float holds exactly. A cell that holds neither gives NaN."""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np

from stefan_eqx.errors import InputError, quote
from stefan_eqx.readings.faults import CellFault

SECOND = 1e6
_HOUR = 3600 * SECOND
_EPOCH = date(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_DATE = r"\d{1,4}[-./] ?\d\d?[-./] ?\d{1,4}|\d\d?\.?[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}"
_TIME = r"\d{1,4}:\d\d(?::\d\d)?(?:[.,]\d+)?(?:\s?[ap]m)?"
_ZONE = r"z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?"
_STAMP = re.compile(rf"\s*(?:({_DATE})(?:t|,?\s+|$))?(?:({_TIME})\s?({_ZONE})?)?\s*", re.IGNORECASE)
_REMEDY = "State the layout beside the file's name, such as time_format:"


def parts_shown(cells: Iterable[str]) -> tuple[bool, bool]:
    """Whether any of the cells has a date, and whether any has a time of day."""
    stamps = [stamp for cell in cells if (stamp := _STAMP.fullmatch(cell[:100]))]
    return any(stamp[1] for stamp in stamps), any(stamp[2] for stamp in stamps)


def read_clock(cells: list[str]) -> tuple[np.ndarray, bool]:
    """The cells' times, and whether they carry dates (and so count from 1970, not from some midnight)."""
    # A long log repeats its dates, and mostly its times of day: each spelling is worked out once.
    spellings: tuple[dict[str | None, int], ...] = ({None: 0}, {None: 0}, {None: 0})
    days, times, zones = spellings
    codes: list[int] = []
    for cell in cells:
        stamp = _STAMP.fullmatch(cell) if len(cell) < 100 else None
        day, time, zone = stamp.groups() if stamp else (None, None, None)
        codes += days.setdefault(day, len(days)), times.setdefault(time, len(times)), zones.setdefault(zone, len(zones))
    on_day, at_time, in_zone = np.array(codes, dtype=int).reshape(-1, 3).T
    if in_zone.any() and (bare := (in_zone == 0) & (at_time > 0)).any():
        raise CellFault(int(bare.argmax()), "this time has no UTC offset, while others have. Give all one, or none")
    dated = len(days) > 1
    clock = np.array([_time_of_day(time, dated) for time in times])[at_time]
    clock -= np.array([_offset(zone) for zone in zones])[in_zone]
    if dated:
        return clock + _midnights(list(days), on_day)[on_day], True
    clock[at_time == 0] = np.nan
    _require_one_day(clock, cells)
    return clock, False


def read_formatted(cells: list[str], layout: str) -> tuple[np.ndarray, bool]:
    """As `read_clock`, for cells in the layout of strptime."""
    import pandas as pd  # Slow to import, and needed for this alone.

    # pandas would read the words "now" and "today", and guess where the layout is "mixed".
    texts = [cell.strip() if any(map(str.isdigit, cell)) else None for cell in cells]
    try:
        if "%" not in layout:
            raise ValueError("it has no field such as %d or %H")
        stamps = pd.to_datetime(pd.Series(texts, dtype=object), format=layout, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"time_format {quote(layout)} is not a layout of strptime: {error}") from None
    clock = (stamps.dt.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(_EPOCH)) / np.timedelta64(1, "us")
    if not re.search("%[djcx]", layout):
        _require_one_day(clock, cells)
    return clock, bool(re.search("%[Yycx]", layout))


def _time_of_day(text: str | None, dated: bool) -> float:
    if text is None:
        return 0.0
    digits = text.lower().rstrip("apm").strip().replace(",", ".").split(":")
    hours, minutes, seconds = map(float, [*digits, "0"][:3])
    if len(digits) == 2 and not dated and (hours > 24 or "." in digits[1]):
        raise InputError(f"{quote(text)} could be hours and minutes, or minutes and seconds. {_REMEDY} '%M:%S'")
    if text[-1] in "mM":
        hours = hours % 12 + 12 * (text[-2] in "pP") if hours <= 12 else np.nan
    if minutes >= 60 or seconds >= 61 or (dated and hours > 24):
        return np.nan
    return round((hours * 3600 + minutes * 60 + seconds) * SECOND)


def _offset(zone: str | None) -> float:
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    return (int(digits[:2]) + int(digits[2:]) / 60) * _HOUR * (-1 if "-" in (zone or "") else 1)


def _midnights(days: list[str | None], on_day: np.ndarray) -> np.ndarray:
    """The start of each day. Whether 03/04 puts the day or the month first is settled for the column as a whole."""
    day_first, month_first = (np.array([_midnight(day, first) for day in days]) for first in (True, False))
    fits_day, fits_month = (np.isfinite(order).sum() for order in (day_first, month_first))
    only_day, only_month = np.isnan(month_first) > np.isnan(day_first), np.isnan(day_first) > np.isnan(month_first)

    def refuse(which: np.ndarray, cause: str) -> CellFault:
        index = int(which.argmax())
        return CellFault(int((on_day == index).argmax()), f"{quote(days[index] or '')} {cause}")

    if only_day.any() and only_month.any():
        raise refuse(only_month, "has its month first, and other dates their day. Write all dates one way")
    if fits_day == fits_month and (differ := np.abs(day_first - month_first) > 0).any():
        layout = re.sub(r"\d+(\D+)\d+(\D+)(\d\d)?\d+", _layout, days[int(differ.argmax())] or "")
        raise refuse(differ, f"could have its day or its month first, and no row settles it. {_REMEDY} '{layout}'")
    short = np.array([bool(re.fullmatch(r"\d\d?[-/]\d\d?[-/]\d\d", day or "")) for day in days])
    if len({day[-2:] for day, is_short in zip(days, short, strict=True) if day and is_short}) > 1:
        raise refuse(short, f"could have its year first or last. {_REMEDY} '%y/%m/%d %H:%M:%S'")
    return day_first if fits_day >= fits_month else month_first


def _layout(day: re.Match[str]) -> str:
    return f"%d{day[1]}%m{day[2]}{'%Y' if day[3] else '%y'} %H:%M:%S"


def _midnight(text: str | None, day_first: bool) -> float:
    if text is None:
        return np.nan
    fields = re.findall(r"\d+|[a-z]+", text.lower())
    if len(fields[0]) == 4 and fields[0].isdigit():
        year, month, day = fields
    elif fields[1].isalpha() or "." in text or (day_first and fields[0].isdigit()):
        day, month, year = fields
    else:
        month, day, year = fields
    if len(year) not in (2, 4):
        return np.nan
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return (date(int(year) + 2000 * (len(year) == 2), number, int(day)) - _EPOCH).days * 24 * _HOUR
    except ValueError:
        return np.nan


def _require_one_day(clock: np.ndarray, cells: list[str]) -> None:
    """With no dates, a leap back by half a day may be midnight or a row out of order."""
    rows = np.flatnonzero(np.isfinite(clock))
    steps = np.diff(clock[rows])
    if (steps < 0).any() and np.abs(steps).max() > 12 * _HOUR:
        row = int(rows[np.abs(steps).argmax() + 1])
        cause = "may be on another day than the row above. Add the date to each time, or in a column named Date"
        raise CellFault(row, f"{quote(cells[row])} {cause}")
