"""Time zones, and the hour that daylight saving repeats or skips. Times are microseconds since 1970."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from jaxtyping import Float

from stefan_eqx.errors import InputError, quote
from stefan_eqx.readings.faults import CellFault

Times = Float[np.ndarray, " rows"]
SECOND = 1e6
HOUR = 3600 * SECOND
DAY = 24 * HOUR
_QUARTER = HOUR / 4  # Every change of the clocks falls on a quarter of an hour.
_LAST_DAY = 47_482  # 2100, beyond which no zone's rules are known

_HOURS_AHEAD = {
    **{
        "Z": 0,
        "UTC": 0,
        "GMT": 0,
        "WET": 0,
        "WEST": 1,
        "BST": 1,
        "CET": 1,
        "CEST": 2,
        "MEZ": 1,
        "MESZ": 2,
    },
    **{
        "EET": 2,
        "EEST": 3,
        "JST": 9,
        "AEST": 10,
        "AEDT": 11,
        "NZST": 12,
        "NZDT": 13,
        "AKST": -9,
        "AKDT": -8,
    },
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_OFFSET = r"[-+](?:\d\d:?\d\d|\d\d?(?::\d\d)?)"
NAMES = "|".join(_HOURS_AHEAD)
PATTERN = rf"(?:(?:UTC|GMT) ?)?{_OFFSET}|{NAMES}"
# One zone for each of the common rules of daylight saving.
_RULES = (
    *("Europe/Berlin", "America/New_York", "Europe/London", "Europe/Helsinki"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago"),
)
_REMEDY = "State the clock's zone beside the file's name, such as time_zone: {}; or time_zone: UTC if it never changes"


def fixed_zone(text: str) -> timezone:
    """The zone of a text that matches PATTERN."""
    if not (offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", text)):
        return timezone(timedelta(hours=_HOURS_AHEAD.get(text.upper(), 0)))
    ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
    if ahead.days:
        raise InputError(f"{quote(text)} is not an offset from UTC")
    return timezone(-ahead if offset[1] == "-" else ahead)


def zone_named(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError, ImportError):
        if re.fullmatch(PATTERN, name, re.IGNORECASE):
            return fixed_zone(name)
    raise InputError(f"{quote(name)} is not a time zone such as Europe/Berlin, UTC or '+01:00'")


def zone_in_heading(heading: str) -> timezone | None:
    """The zone in "Date Time, GMT-05:00". "EST/EDT" names two, and so none."""
    found = re.findall(
        rf"(?<![A-Za-z])(?:(?:UTC|GMT) ?{_OFFSET}|(?!Z)(?:{NAMES})|utc)(?![A-Za-z])", heading[:200]
    )
    return fixed_zone(found[0]) if len(found) == 1 else None


def offset_at(wall: float, zone: tzinfo, fold: int = 0) -> float:
    """How far the zone's clocks are ahead of UTC when they show `wall`; with `fold`, for the second time."""
    shown = datetime(1970, 1, 1) + timedelta(
        microseconds=min(max(wall, -_LAST_DAY * DAY), _LAST_DAY * DAY)
    )
    return (zone.utcoffset(shown.replace(fold=fold)) or timedelta()).total_seconds() * SECOND


def to_utc(wall: Times, zone: tzinfo) -> Times:
    """The times that the zone's clocks showed, as UTC. The order of the rows tells the repeated hours apart."""
    rows = np.flatnonzero(np.isfinite(wall))
    rows = rows[::-1] if _is_falling(wall[rows]) else rows
    first, second = _offsets(wall[rows], zone)
    if (skipped := first < second).any():
        cause = (
            f"the clocks of {zone} skip this time for daylight saving. {_REMEDY.format('+01:00')}"
        )
        raise CellFault(int(rows[skipped][0]), cause)
    utc, later = wall[rows] - first, wall[rows] - second
    edges = np.flatnonzero(np.diff(first > second, prepend=False, append=False)).reshape(-1, 2)
    is_ordered = _is_ordered(wall[rows])
    for begin, end in edges:
        turn = _turn(utc, later, begin, end)
        utc[turn:end] = later[turn:end]
        if not is_ordered or _is_doubled(
            np.sort(utc[max(begin - 1000, 0) : end + 1000]), utc[begin], utc[end - 1]
        ):
            cause = "daylight saving repeats this hour, and the order of the rows does not tell the two apart"
            raise CellFault(
                int(rows[begin]),
                f"{cause}. Keep the rows in the logger's order, or add UTC offsets",
            )
    result = wall.copy()
    result[rows] = utc
    return result


def zone_shown(wall: Times, warnings: list[str], trust_gaps: bool) -> tzinfo | None:
    """A zone whose daylight saving explains an hour that the log repeats.

    An hour that is missing just where the clocks go forward may be a true gap. Unless `trust_gaps`, it is refused.
    """
    rows = np.flatnonzero(np.isfinite(wall))
    logged = wall[rows][::-1] if _is_falling(wall[rows]) else wall[rows]
    rising = np.sort(logged)
    distinct = rising[np.diff(rising, prepend=-np.inf) > 0]
    if len(distinct) < 2:
        return None
    step = float(np.median(np.diff(distinct)))
    changes = [
        (zone, *change) for zone in map(ZoneInfo, _RULES) for change in _changes(distinct, zone)
    ]
    steps = np.diff(logged)
    backs = np.flatnonzero((steps < 0) & (np.abs(steps + HOUR - step) < max(step / 2, 60 * SECOND)))
    turns = (
        np.column_stack([logged[backs], logged[backs + 1]])
        if _is_ordered(logged)
        else np.empty((0, 2))
    )
    for zone, begin, shift in changes:
        within = ((turns >= begin) & (turns <= begin + HOUR)).all(axis=1).any()
        hour = np.searchsorted(rising, [begin, begin + HOUR])
        is_crowded = np.diff(hour)[0] > np.ceil(HOUR / step) or step < HOUR / 10
        if shift < 0 and ((within and is_crowded) or _is_doubled(rising, begin, begin + HOUR - 1)):
            warnings.append(
                f"its clock repeats an hour on {as_text(begin)[:10]}, so it is read with the daylight saving of "
                f"{zone}. State time_zone to confirm that, or to change it"
            )
            return zone
    for zone, begin, shift in () if trust_gaps else changes:
        if _jumps(distinct, begin, shift):
            cause = f"the clock jumps by an hour on {as_text(begin)[:10]}, as it would for daylight saving"
            # In an hourly log with other gaps, one more missing row shows little.
            if abs(step - HOUR) > _QUARTER or np.sum(np.diff(distinct) > 1.5 * step) == 1:
                after = np.where(wall[rows] >= begin, wall[rows], np.inf)
                raise CellFault(int(rows[after.argmin()]), f"{cause}. {_REMEDY.format(zone)}")
            warnings.append(f"{cause}; it is taken for a gap. {_REMEDY.format(zone)}")
            break
    return None


def as_text(time: float) -> str:
    return str(np.datetime64(int(time), "us"))[:19].replace("T", " ")


def _offsets(wall: Times, zone: tzinfo) -> Float[np.ndarray, "2 rows"]:
    """The offset at each time's first and second showing. They differ only in an hour that is repeated or skipped."""
    days, on_day = np.unique(np.clip(wall // DAY, -_LAST_DAY, _LAST_DAY), return_inverse=True)
    dawn, dusk = _offsets_around(days, zone)
    offsets = np.tile(dawn[on_day], (2, 1))
    changing = (dawn != dusk)[on_day]
    quarters, in_quarter = np.unique(wall[changing] // _QUARTER * _QUARTER, return_inverse=True)
    for fold in 0, 1:
        offsets[fold, changing] = np.array(
            [offset_at(quarter, zone, fold) for quarter in quarters]
        )[in_quarter]
    return offsets


def _offsets_around(days: Times, zone: tzinfo) -> list[Times]:
    return [
        np.array([offset_at((day + fold) * DAY, zone, fold) for day in days.tolist()])
        for fold in (0, 1)
    ]


def _changes(distinct: Times, zone: tzinfo) -> Iterator[tuple[float, float]]:
    """The start of each hour near the log that the zone repeats or skips, and how far its clocks move."""
    days = np.unique(distinct // DAY)
    days = np.union1d(days, days + 1)
    days = days[
        (days >= 0) & (days < _LAST_DAY) & np.isin(days % 7, (2, 3))
    ]  # Saturdays and Sundays
    for day in days[np.not_equal(*_offsets_around(days, zone))]:
        quarters = day * DAY + np.arange(96) * _QUARTER
        first, second = _offsets(quarters, zone)
        for at in np.flatnonzero(first != second)[:1]:
            yield quarters[at], second[at] - first[at]


def _is_falling(times: Times) -> bool:
    return np.sign(np.diff(times)).sum() < 0


def _is_ordered(times: Times) -> bool:
    """Whether the rows are as they were logged: but for a step back now and then, to a repeated hour or a new probe."""
    steps = np.diff(times)
    return bool(np.sum(steps < 0) <= 1 + np.sum(steps > 0) / 8)


def _turn(utc: Times, later: Times, begin: int, end: int) -> int:
    """The row from `begin` to `end` at which the clock was put back: the one that leaves the log most even."""
    backs = begin + 1 + np.flatnonzero(np.diff(utc[begin:end]) < 0)
    if backs.size:
        return int(backs[0])

    def unevenness(turn: int) -> float:
        steps = np.diff(
            np.concatenate([utc[max(begin - 1, 0) : turn], later[turn:end], utc[end : end + 1]])
        )
        return np.sum(steps[steps > 0] ** 2)

    return min(
        [(begin + end + 1) // 2, end, begin] if utc[begin] == utc[end - 1] else [end, begin],
        key=unevenness,
    )


def _is_doubled(rising: Times, first: float, last: float) -> bool:
    """Whether the times from `first` to `last` each have twice the rows of any time nearby."""
    near = rising[slice(*np.searchsorted(rising, [first - 6 * HOUR, last + 6 * HOUR]))]
    times, rows = np.unique(near, return_counts=True)
    within = (times >= first) & (times <= last)
    return bool(
        within.any() and not within.all() and np.median(rows[within]) >= 2 * rows[~within].max()
    )


def _jumps(distinct: Times, begin: float, shift: float) -> bool:
    """Whether an even log has a step across `begin` that is longer than its neighbours by just `shift`."""
    at = int(np.searchsorted(distinct, begin + HOUR * (shift < 0)))
    if not 0 < at < len(distinct) or (shift > 0 and distinct[at] < begin + shift):
        return False
    around = np.concatenate(
        [np.diff(distinct[max(at - 3, 0) : at]), np.diff(distinct[at : at + 3])]
    )
    step = distinct[at] - distinct[at - 1] - shift
    return around.size > 0 and bool(
        np.all(np.abs(around - step) <= min(step / 10, 120 * SECOND) + SECOND)
    )
