"""Dates as days since 1970. Whether 03/04 puts the day or the month first is settled for a column as a whole."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
from jaxtyping import Float

from stefan_eqx.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
PATTERN = (
    r"\d{1,4}[-./] ?\d\d?[-./] ?\d{1,4}\.?"
    rf"|\d{{1,4}}\.?[-/ ]?{_NAME}[-/ ]?\d{{1,4}}"
    rf"|{_NAME}[-/ ]\d\d?,?[-/ ]\d{{4}}"
)
_FIELD = re.compile(r"\d+|[a-z]+", re.IGNORECASE)
_EPOCH = date(1970, 1, 1).toordinal()
_CENTURY_TURNS = 69  # Two-digit years run from 1969 to 2068, as in strptime.
_MONTH = 28  # days


class OpenOrder(InputError):
    """Dates that do not show the order of their fields. `orders` holds those that fit, with the likeliest first."""

    def __init__(self, index: int, cause: str, orders: Sequence[str]) -> None:
        super().__init__(cause)
        self.index, self.orders = index, orders


def read_dates(dates: Sequence[str], order: str | None) -> Float[np.ndarray, " dates"]:
    """The day of each of a column's distinct dates, or NaN. `order` is "dmy", "mdy" or "ymd", where it is stated."""
    if order:
        return np.array([_day(text, order) for text in dates])
    days = {
        order: np.array([_day(text, order) for text in dates]) for order in ("dmy", "mdy", "ymd")
    }
    fits = {order: np.isfinite(found) for order, found in days.items()}
    only_day, only_month = fits["dmy"] > fits["mdy"], fits["mdy"] > fits["dmy"]
    if only_day.any() and only_month.any():
        raise OpenOrder(
            int(only_month.argmax()), "has its month first, and other dates their day", []
        )
    order = "mdy" if only_month.any() else "dmy"
    differ = np.abs(days["ymd"] - days[order]) > 0
    is_closer = _longest_gap(days["ymd"]) < _longest_gap(days[order])
    if (fits["ymd"] >= fits[order]).all() and (is_closer or (fits["ymd"] > fits[order]).any()):
        raise OpenOrder(int(differ.argmax()), "could have its year first or last", ["ymd", order])
    differ = np.abs(days["dmy"] - days["mdy"]) > 0
    if differ.any() and not (only_day | only_month).any():
        gaps = {order: _longest_gap(days[order]) for order in ("dmy", "mdy")}
        index, orders = int(differ.argmax()), sorted(gaps, key=gaps.__getitem__)
        if "." not in dates[index]:
            raise OpenOrder(
                index, "could have its day or its month first, and no row settles it", orders
            )
        if gaps["dmy"] >= _MONTH > gaps["mdy"]:
            raise OpenOrder(
                index,
                "seems to have its month first: with the day first, the log jumps by months",
                orders,
            )
    return days[order]


def date_layout(text: str, order: str) -> str:
    """The layout of one date in the codes of strptime."""
    letters = iter(_order_shown(_FIELD.findall(text), order))

    def code(field: re.Match[str]) -> str:
        if (letter := next(letters)) == "y":
            return "%Y" if len(field[0]) == 4 else "%y"
        return f"%{letter}" if field[0].isdigit() else "%b" if len(field[0]) == 3 else "%B"

    return _FIELD.sub(code, text)


def _longest_gap(days: Float[np.ndarray, " dates"]) -> float:
    return np.diff(np.sort(days[np.isfinite(days)])).max(initial=0)


def _order_shown(fields: Sequence[str], assumed: str) -> str:
    """A year of four digits, or a month's name, leaves less to be assumed."""
    if not fields[0].isdigit():
        return "mdy"
    if len(fields[0]) == 4:
        return "ymd"
    is_impossible = (assumed == "ymd" and len(fields[2]) == 4) or (
        assumed == "mdy" and not fields[1].isdigit()
    )
    return "dmy" if is_impossible else assumed


def _day(text: str, order: str) -> float:
    fields = _FIELD.findall(text.lower())
    if len(fields) != 3:
        return np.nan
    named = dict(zip(_order_shown(fields, order), fields, strict=True))
    if len(named["y"]) not in (2, 4):
        return np.nan
    try:
        year = int(named["y"])
        year += 0 if len(named["y"]) == 4 else 2000 if year < _CENTURY_TURNS else 1900
        month = int(named["m"]) if named["m"].isdigit() else _MONTHS.index(named["m"][:3]) + 1
        return date(year, month, int(named["d"])).toordinal() - _EPOCH
    except ValueError:
        return np.nan
