"""Headings and a sample of rows tell which column a name means, and which columns hold the time.

A place is a column's index from 0. A role is the caller's key for a column that it asks for.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

from stefan_eqx.errors import LONGEST_TEXT
from stefan_eqx.readings.clock_times import AM_PM, has_date_and_time, may_be_time
from stefan_eqx.readings.time_zones import ZONE_NAMES
from stefan_eqx.readings.units import unit_in_heading

CellRow = list[str]

TIME_HEADINGS = ["t", "time", "timestamp", "X_Value"]
_DATE_ALONE, _TIME_ALONE = (True, False), (False, True)
_PART_HEADINGS = {_DATE_ALONE: ["date", "datum"], _TIME_ALONE: ["time", "zeit", "uhrzeit"]}
_UNIT_SUFFIX = re.compile(r"(\([^()]*\)|\[[^\[\]]*\]|/[^/]*)$")
_NUMBER = re.compile(r"[-+]?[0-9]{1,9}(?:[.,][0-9]*)?(?:e[-+]?[0-9]{1,2})?")


def cell_at(row: CellRow, place: int) -> str:
    """Return the cell at `place`, counted from 0, or an empty one if the row is too short."""
    return row[place] if place < len(row) else ""


def mostly(truths: list) -> bool:
    """Return whether more than half of the values are true."""
    return 2 * sum(map(bool, truths)) > len(truths)


def numbered_place(name: str) -> int | None:
    """Return the place that a name such as "column 3" means, or None for any other name."""
    number = re.fullmatch(r"\s*column[\s_]*([1-9][0-9]{0,5})\s*", name, re.IGNORECASE)
    return int(number[1]) - 1 if number else None


# The search for a header folds each cell several times in a row.
@lru_cache
def folded(name: str) -> str:
    """Return the name without the differences of case, spaces, underscores and Unicode form."""
    normal = unicodedata.normalize("NFKC", name[:LONGEST_TEXT].replace("º", "°"))
    return re.sub(r"[\s_]", "", normal.casefold())


def match_headings(row: CellRow, roles: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """Return, for each role that has any, the places in `row` whose headings fit its names best.

    The comparison loosens in four steps: exact, folded, without the heading's unit, and by the
    heading's beginning. A place that fits a role at one step is lost to the rest at later steps.
    """
    found: dict[str, list[int]] = {}
    steps: list[tuple[Callable[[str], Iterable[str]], Callable[[str], str]]] = [
        (lambda cell: [cell.strip()], str.strip),
        (lambda cell: [_folded_number(cell)], _folded_number),
        (lambda cell: [_UNIT_SUFFIX.sub("", folded(cell))], folded),
        (_beginnings, folded),
    ]
    for spell_cell, spell_name in steps:
        if len(found) == len(roles):
            break
        taken = {place for places in found.values() for place in places}
        index: dict[str, list[int]] = {}
        for place, cell in enumerate(row):
            for spelling in spell_cell(cell) if cell and place not in taken else ():
                index.setdefault(spelling, []).append(place)
        for role, names in roles.items():
            if role not in found and (
                places := [at for name in names for at in index.get(spell_name(name), [])]
            ):
                found[role] = places
    return found


def places_headed(row: CellRow, names: Sequence[str]) -> list[int]:
    """Return the places in `row` whose headings fit one of the `names` best."""
    return match_headings(row, {"": names}).get("", [])


def is_time_heading(cell: str) -> bool:
    """Return whether this is a usual heading of the time. A capital T is a temperature."""
    is_temperature = re.match("T(?![A-Za-z])", cell) or unit_in_heading(cell, "temperature")
    return bool(places_headed([cell], TIME_HEADINGS)) and not is_temperature


def clock_parts(sample: list[CellRow], place: int) -> tuple[bool, bool]:
    """Return whether the column at `place` has dates, and whether it has times of day.

    It has neither, unless most of its cells that may be times are clock times.
    """
    parts = [has_date_and_time(cell) for row in sample if may_be_time(cell := cell_at(row, place))]
    if not mostly([any(each) for each in parts]):
        return False, False
    return any(date for date, _ in parts), any(time for _, time in parts)


def complete_time_columns(places: list[int], header: CellRow, sample: list[CellRow]) -> list[int]:
    """Return the time's `places` with those of the columns that hold the rest of it.

    They come in the order of the date, the time of day, AM or PM, and the zone.
    """
    parts = [clock_parts(sample, place) for place in places]
    if parts == [_TIME_ALONE, _DATE_ALONE]:
        places = places[::-1]
    elif parts in ([_DATE_ALONE], [_TIME_ALONE]):
        lacking, side = (_TIME_ALONE, 1) if parts == [_DATE_ALONE] else (_DATE_ALONE, -1)
        near = [*places_headed(header, _PART_HEADINGS[lacking]), places[0] + side, places[0] - side]
        partners = [place for place in near if place >= 0 and clock_parts(sample, place) == lacking]
        # Weather files give the whole time, and then its parts once more.
        wholes = [
            place
            for place in range(len(header) if lacking == _DATE_ALONE else 0)
            if all(clock_parts(sample, place))
            and all(cell_at(row, places[0]) in cell_at(row, place) for row in sample)
        ]
        places = [*places, partners[0]][::side] if partners else wholes[:1] or places
    for pattern in AM_PM, ZONE_NAMES:
        fits = [re.fullmatch(pattern, cell_at(row, places[-1] + 1), re.I) for row in sample]
        if clock_parts(sample, places[-1])[1] and mostly(fits):
            places = [*places, places[-1] + 1]
    return places


def _folded_number(name: str) -> str:
    """Return the folded name, spelled alike for equal numbers such as 0.10, 0.1 and 0,1."""
    text = folded(name)
    return repr(float(text.replace(",", "."))) if _NUMBER.fullmatch(text) else text.rstrip(".:")


def _beginnings(cell: str) -> Iterable[str]:
    """Return the folded short names of a heading: "Temp" and "Temp, °C" for "Temp, °C (S/N 1)"."""
    text = folded(cell)
    return (text[: end.start()] for end in re.finditer("[([,<°]", text) if end.start())
