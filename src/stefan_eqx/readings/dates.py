"""Dates are parsed as days since 1970.

Whether 03/04 puts the day or the month first is settled for a column as a whole. An order of the
fields is written "dmy", "mdy" or "ymd".
"""

import re
from collections.abc import Sequence
from datetime import date, datetime

import numpy as np
from jaxtyping import Float

from stefan_eqx.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
DATE_PATTERN = (
    r"\d{1,4}[-./] ?\d\d?[-./] ?\d{1,4}\.?"
    rf"|\d{{1,4}}\.?[-/ ]?{_MONTH_NAME}[-/ ]?\d{{1,4}}"
    rf"|{_MONTH_NAME}[-/ ]\d\d?,?[-/ ]\d{{4}}"
)
_FIELD = re.compile(r"\d+|[a-z]+", re.IGNORECASE)
_EPOCH = date(1970, 1, 1).toordinal()
_SHORTEST_MONTH = 28  # days


class AmbiguousDates(InputError):
    """A column's dates do not show the order of their fields.

    `index` is that of the first date that is affected. `orders` holds the orders that fit, with the
    likeliest first.
    """

    def __init__(self, index: int, cause: str, orders: Sequence[str]) -> None:
        super().__init__(cause)
        self.index, self.orders = index, orders


def read_dates(dates: Sequence[str], order: str | None) -> Float[np.ndarray, " dates"]:
    """Return the day of each of a column's distinct dates, or NaN where it is none.

    Unless the `order` is stated, take the one that the dates allow. Dates with points have their
    day first, if nothing speaks against it. Raise AmbiguousDates if the order stays open.
    """
    days = {
        each: np.array([_day(text, each) for text in dates])
        for each in ([order] if order else ["dmy", "mdy", "ymd"])
    }
    if order:
        return days[order]
    fits = {each: np.isfinite(found) for each, found in days.items()}
    gaps = {each: np.diff(np.sort(days[each][fits[each]])).max(initial=0) for each in days}
    only_day, only_month = fits["dmy"] > fits["mdy"], fits["mdy"] > fits["dmy"]
    if only_day.any() and only_month.any():
        raise AmbiguousDates(
            int(only_month.argmax()), "has its month first, and other dates their day", []
        )
    order = "mdy" if only_month.any() else "dmy"
    differ = np.abs(days["ymd"] - days[order]) > 0
    is_year_first_better = gaps["ymd"] < gaps[order] or (fits["ymd"] > fits[order]).any()
    if (fits["ymd"] >= fits[order]).all() and is_year_first_better:
        raise AmbiguousDates(
            int(differ.argmax()), "could have its year first or last", ["ymd", order]
        )
    differ = np.abs(days["dmy"] - days["mdy"]) > 0
    if differ.any() and not (only_day | only_month).any():
        index, orders = int(differ.argmax()), sorted(["dmy", "mdy"], key=gaps.__getitem__)
        if "." not in dates[index]:
            raise AmbiguousDates(
                index, "could have its day or its month first, and no row settles it", orders
            )
        if gaps["dmy"] >= _SHORTEST_MONTH > gaps["mdy"]:
            raise AmbiguousDates(
                index,
                "seems to have its month first: with the day first, the log jumps by months",
                orders,
            )
    return days[order]


def date_format(text: str, order: str) -> str:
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
        return date(year, month, int(named["d"])).toordinal() - _EPOCH
    except (ValueError, IndexError):
        return np.nan
