"""Which columns of a table hold its time, as far as their headings and a sample of rows show."""

import re
from collections.abc import Sequence

from stefan_eqx.readings import zones
from stefan_eqx.readings.clock import HALF_DAY, parts_shown
from stefan_eqx.readings.headings import match
from stefan_eqx.readings.sheet import may_be_time
from stefan_eqx.readings.units import unit_in_heading

Row = list[str]
USUAL_TIMES = ["t", "time", "timestamp"]
_DATE_ALONE, _TIME_ALONE = (True, False), (False, True)
_COMPANIONS = {_DATE_ALONE: ["date", "datum"], _TIME_ALONE: ["time", "zeit", "uhrzeit"]}


def completed(time: list[int], header: Row, sample: list[Row]) -> list[int]:
    """With the column that holds the rest of the time: the date, the time of day, AM and PM, or the zone."""
    shown = [parts_in(sample, place) for place in time]
    if shown == [_TIME_ALONE, _DATE_ALONE]:
        time = time[::-1]
    elif shown in ([_DATE_ALONE], [_TIME_ALONE]):
        other, side = (_TIME_ALONE, 1) if shown == [_DATE_ALONE] else (_DATE_ALONE, -1)
        near = [
            *match(header, {"": _COMPANIONS[other]}).get("", []),
            time[0] + side,
            time[0] - side,
        ]
        partners = [place for place in near if place >= 0 and parts_in(sample, place) == other]
        # Weather files give the whole time, and then its parts once more.
        wholes = [
            place
            for place in range(len(header) if other == _DATE_ALONE else 0)
            if all(parts_in(sample, place))
            and all(cell_at(row, time[0]) in cell_at(row, place) for row in sample)
        ]
        time = [*time, *partners[:1]][::side] if partners else wholes[:1] or time
    for pattern in HALF_DAY, zones.NAMES:
        following = [cell_at(row, time[-1] + 1) for row in sample]
        if parts_in(sample, time[-1])[1] and _mostly(
            [re.fullmatch(pattern, cell, re.I) for cell in following]
        ):
            time = [*time, time[-1] + 1]
    return time


def parts_in(sample: list[Row], place: int) -> tuple[bool, bool]:
    """Whether a column has dates, and whether it has times of day. Neither, unless it is mostly clock times."""
    parts = [parts_shown(cell) for row in sample if may_be_time(cell := cell_at(row, place))]
    if not _mostly([any(each) for each in parts]):
        return False, False
    return any(date for date, _ in parts), any(time for _, time in parts)


def _mostly(truths: Sequence[object]) -> bool:
    return 2 * sum(map(bool, truths)) > len(truths)


def cell_at(row: Row, place: int) -> str:
    return row[place] if place < len(row) else ""


def heads_time(cell: str) -> bool:
    """Whether this is a usual heading of the time. T is a temperature."""
    is_usual = bool(match([cell], {"": USUAL_TIMES})) and not re.match("T(?![A-Za-z])", cell)
    return is_usual and not unit_in_heading(cell, "temperature")
