"""Local times are converted to UTC, across the hours that daylight saving repeats or skips.

Times are microseconds since 1970. A local time is what the zone's clocks showed.
"""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from jaxtyping import Float, Int

from stefan_eqx.errors import LONGEST_TEXT, CellFault, InputError, quote

Times = Float[np.ndarray, " rows"]
SECOND = 1e6
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_QUARTER = HOUR / 4  # Every change of the clocks falls on a quarter of an hour.
_LAST_DAY = 47_482  # This is in 2100, beyond which no zone's rules are known.

_HOURS_AHEAD = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2},
    **{"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "AKST": -9, "AKDT": -8},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_OFFSET = r"[-+](?:\d\d:?\d\d|\d\d?(?::\d\d)?)"
ZONE_NAMES = "|".join(_HOURS_AHEAD)
ZONE_PATTERN = rf"(?:(?:UTC|GMT) ?)?{_OFFSET}|{ZONE_NAMES}"
# There is one zone for each of the common rules of daylight saving.
_TYPICAL_ZONES = (
    *("Europe/Berlin", "America/New_York", "Europe/London", "Europe/Helsinki"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago"),
)
_REMEDY = (
    "State the clock's zone beside the file's name, such as time_zone: {}; "
    "or time_zone: UTC if it never changes"
)


class _ClockChangeEvidence(NamedTuple):
    """These numbers decide whether a log's times show a change of the clocks.

    The interval of a log is the median step between its distinct times.
    """

    forward_steps: int = 8
    """Rows are in the logger's order if they step back at most once for this many steps forward,
    and once more: to a repeated hour, or to a new probe."""
    nearby: float = 6 * HOUR
    """The number of rows at a repeated time is compared with that at the times this near."""
    nearby_rows: int = 1000
    """In a long log, only this many rows on either side are sorted to find those times."""
    short_interval: float = HOUR / 10
    """With a shorter interval, one step back by an hour is enough to show a repeated hour."""
    gap: float = 1.5
    """A step of more than this many intervals is a gap."""
    jitter_share: float = 0.1
    """Steps count as equal if they differ by a second and at most this share of a step."""
    jitter: float = 2 * MINUTE
    """Steps that differ by a second and more than this never count as equal."""


CLOCK_EVIDENCE = _ClockChangeEvidence()


def fixed_zone(text: str) -> timezone:
    """Return the zone of a text that matches ZONE_PATTERN, and UTC for an empty one."""
    if not (offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", text)):
        return timezone(timedelta(hours=_HOURS_AHEAD.get(text.upper(), 0)))
    ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
    if ahead.days:
        raise InputError(f"{quote(text)} is not an offset from UTC")
    return timezone(-ahead if offset[1] == "-" else ahead)


def zone_named(name: str) -> tzinfo:
    """Return the zone that a user names as "Europe/Berlin", "CEST" or "+01:00"."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError, ImportError):
        if re.fullmatch(ZONE_PATTERN, name, re.IGNORECASE):
            return fixed_zone(name)
    raise InputError(f"{quote(name)} is not a time zone such as Europe/Berlin, UTC or '+01:00'")


def zone_in_heading(heading: str) -> timezone | None:
    """Return the zone in a heading such as "Date Time, GMT-05:00", if it names exactly one."""
    found = re.findall(
        rf"(?<![A-Za-z])(?:(?:UTC|GMT) ?{_OFFSET}|(?!Z)(?:{ZONE_NAMES})|utc)(?![A-Za-z])",
        heading[:LONGEST_TEXT],
    )
    return fixed_zone(found[0]) if len(found) == 1 else None


def offset_at(local: float, zone: tzinfo, fold: int = 0) -> float:
    """Return how far the zone's clocks are ahead of UTC when they show the time `local`.

    In a repeated hour, a `fold` of 1 means the second time that they show it.
    """
    shown = datetime(1970, 1, 1) + timedelta(
        microseconds=min(max(local, -_LAST_DAY * DAY), _LAST_DAY * DAY)
    )
    return (zone.utcoffset(shown.replace(fold=fold)) or timedelta()).total_seconds() * SECOND


def to_utc(local: Times, zone: tzinfo) -> Times:
    """Return the zone's local times as UTC. The order of the rows tells repeated hours apart.

    Raise CellFault if it does not, or if the log does not follow the zone's daylight saving.
    """
    rows = _rows_oldest_first(local)
    first, second = _both_offsets(local[rows], zone)
    if (skipped := first < second).any():
        cause = f"the clocks of {zone} skip this time for daylight saving"
        raise CellFault(int(rows[skipped][0]), f"{cause}. {_fixed_offset_advice(first, second)}")
    utc, later = local[rows] - first, local[rows] - second
    repeated = np.flatnonzero(np.diff(first > second, prepend=False, append=False)).reshape(-1, 2)
    is_ordered = _is_in_logged_order(local[rows])
    for begin, end in repeated:
        put_back = _row_put_back(utc, later, begin, end)
        utc[put_back:end] = later[put_back:end]
        near = utc[max(begin - CLOCK_EVIDENCE.nearby_rows, 0) : end + CLOCK_EVIDENCE.nearby_rows]
        if not is_ordered or _is_doubled(np.sort(near), utc[begin], utc[end - 1]):
            raise CellFault(
                int(rows[begin]),
                "daylight saving repeats this hour, and the order of the rows does not tell the "
                "two apart. Keep the rows in the logger's order, or add UTC offsets",
            )
    if (
        first.size
        and np.ptp(first) > 0
        and (change := _even_change(local[rows], utc, zone)) is not None
    ):
        cause = f"the clocks of {zone} change here for daylight saving, but the log runs on evenly"
        raise CellFault(
            int(np.argmax(local == change)), f"{cause}. {_fixed_offset_advice(first, second)}"
        )
    result = local.copy()
    result[rows] = utc
    return result


def _even_change(local: Times, utc: Times, zone: tzinfo) -> float | None:
    """Return the time after the first change of the clocks, if the log runs evenly through all.

    A logger that follows the changes may still read at the same few hours of each day. So a slow
    log counts only for a name such as CET, by which its user may well have meant a fixed offset.
    """
    shown, true = np.unique(local), np.unique(utc)
    if len(shown) != len(true):  # It shows an hour twice.
        return None
    after = shown[1:][np.diff(shown) != np.diff(true)]
    slowest = DAY / 2 if str(zone) in _HOURS_AHEAD else HOUR
    is_even = all(_jumps_at(shown, time, 0) for time in after)
    return after[0] if after.size and is_even and np.median(np.diff(shown)) <= slowest else None


def _fixed_offset_advice(*offsets: Times) -> str:
    """Return the sentence that offers each of these offsets from UTC as the clock's zone."""
    zones = [timezone(timedelta(microseconds=each)) for each in np.unique(offsets).tolist()]
    keys = ", or ".join(f"time_zone: '{str(zone)[3:] or '+00:00'}'" for zone in zones)
    return f"If its clock never changes, state the fixed offset: {keys}"


def guess_zone(local: Times, warnings: list[str], trust_gaps: bool) -> tzinfo | None:
    """Return a zone whose daylight saving explains an hour that the log repeats, with a warning.

    An hour that is missing just where the clocks go forward may be a true gap. Unless `trust_gaps`,
    raise CellFault for it, or add to `warnings` where it shows little.
    """
    logged = local[_rows_oldest_first(local)]
    rising = np.sort(logged)
    distinct = rising[np.diff(rising, prepend=-np.inf) > 0]
    if len(distinct) < 2:
        return None
    interval = float(np.median(np.diff(distinct)))
    changes = [
        change for zone in _TYPICAL_ZONES for change in _clock_changes(distinct, ZoneInfo(zone))
    ]
    steps = np.diff(logged)
    is_hour_back = (steps < 0) & (np.abs(steps + HOUR - interval) < max(interval / 2, MINUTE))
    backs = np.flatnonzero(is_hour_back & _is_in_logged_order(logged))
    for zone, begin, shift in changes:
        goes_back = np.any((logged[backs + 1] >= begin) & (logged[backs] <= begin + HOUR))
        low, high = np.searchsorted(rising, [begin, begin + HOUR])
        is_crowded = (
            high - low > np.ceil(HOUR / interval) or interval < CLOCK_EVIDENCE.short_interval
        )
        if shift < 0 and (
            (goes_back and is_crowded) or _is_doubled(rising, begin, begin + HOUR - 1)
        ):
            warnings.append(
                f"its clock repeats an hour on {as_text(begin, 'D')}, so it is read with the "
                f"daylight saving of {zone}. State time_zone to confirm that, or to change it"
            )
            return zone
    for zone, begin, shift in () if trust_gaps else changes:
        if _jumps_at(distinct, begin, shift):
            cause = (
                f"the clock jumps by an hour on {as_text(begin, 'D')}, "
                "as it would for daylight saving"
            )
            # In an hourly log with other gaps, one more missing row shows little.
            gaps = np.sum(np.diff(distinct) > CLOCK_EVIDENCE.gap * interval)
            if abs(interval - HOUR) > _QUARTER or gaps == 1:
                row_after = np.where(local >= begin, local, np.inf).argmin()
                raise CellFault(int(row_after), f"{cause}. {_REMEDY.format(zone)}")
            warnings.append(f"{cause}; it is taken for a gap. {_REMEDY.format(zone)}")
            break
    return None


def as_text(time: float, precision: str = "s") -> str:
    """Return a time as "2026-03-14 09:00:00", or with the `precision` "D" its date alone."""
    return str(np.datetime64(int(time), "us").astype(f"datetime64[{precision}]")).replace("T", " ")


def _both_offsets(local: Times, zone: tzinfo) -> Float[np.ndarray, "2 rows"]:
    """Return the offset from UTC at the first and at the second showing of each local time.

    The first is larger in an hour that is repeated, and smaller in one that is skipped.
    """
    days, day_of = np.unique(np.clip(local // DAY, -_LAST_DAY, _LAST_DAY), return_inverse=True)
    at_start, at_end = _offsets_at_midnights(days, zone)
    offsets = np.tile(at_start[day_of], (2, 1))
    changing = (at_start != at_end)[day_of]
    quarters, quarter_of = np.unique(local[changing] // _QUARTER * _QUARTER, return_inverse=True)
    by_quarter = [[offset_at(quarter, zone, fold) for quarter in quarters] for fold in (0, 1)]
    offsets[:, changing] = np.array(by_quarter)[:, quarter_of]
    return offsets


def _offsets_at_midnights(days: Times, zone: tzinfo) -> list[Times]:
    """Return the offsets from UTC at the start of each day since 1970, and those at its end."""
    return [
        np.array([offset_at((day + fold) * DAY, zone, fold) for day in days.tolist()])
        for fold in (0, 1)
    ]


def _clock_changes(times: Times, zone: tzinfo) -> Iterator[tuple[tzinfo, float, float]]:
    """Yield each change of the zone's clocks on a day of `times`, or on the day after one.

    A change is the zone, the start of the hour that it repeats or skips, and the clocks' shift.
    """
    days = np.unique(times // DAY)
    days = np.union1d(days, days + 1)
    # Clocks change on Saturdays and Sundays, and 1970 began on a Thursday.
    days = days[(days >= 0) & (days < _LAST_DAY) & np.isin(days % 7, (2, 3))]
    for day in days[np.not_equal(*_offsets_at_midnights(days, zone))]:
        quarters = day * DAY + np.arange(0, DAY, _QUARTER)
        first, second = _both_offsets(quarters, zone)
        for at in np.flatnonzero(first != second)[:1]:
            yield zone, quarters[at], second[at] - first[at]


def _rows_oldest_first(times: Times) -> Int[np.ndarray, " some"]:
    """Return the indices of the rows that have a time, reversed if the times mostly fall."""
    rows = np.flatnonzero(np.isfinite(times))
    return rows[::-1] if np.sign(np.diff(times[rows])).sum() < 0 else rows


def _is_in_logged_order(times: Times) -> bool:
    """Return whether the times rise as they were logged, but for a step back now and then."""
    steps = np.diff(times)
    return bool(np.sum(steps < 0) <= 1 + np.sum(steps > 0) / CLOCK_EVIDENCE.forward_steps)


def _row_put_back(earlier: Times, later: Times, begin: int, end: int) -> int:
    """Return the row from `begin` to `end`, a repeated hour, at which the clock was put back.

    `earlier` and `later` are the two times in UTC that each row may mean. Unless the times step
    back somewhere, take the row that leaves the log's steps most even.
    """
    backs = begin + 1 + np.flatnonzero(np.diff(earlier[begin:end]) < 0)
    if backs.size:
        return int(backs[0])

    def unevenness(row: int) -> float:
        pieces = earlier[max(begin - 1, 0) : row], later[row:end], earlier[end : end + 1]
        steps = np.diff(np.concatenate(pieces))
        return np.sum(steps[steps > 0] ** 2)

    middle = [(begin + end + 1) // 2] if earlier[begin] == earlier[end - 1] else []
    return min([*middle, end, begin], key=unevenness)


def _is_doubled(rising: Times, first: float, last: float) -> bool:
    """Return whether the times from `first` to `last` have twice the rows of any time nearby."""
    low, high = np.searchsorted(
        rising, [first - CLOCK_EVIDENCE.nearby, last + CLOCK_EVIDENCE.nearby]
    )
    times, rows = np.unique(rising[low:high], return_counts=True)
    within = (times >= first) & (times <= last)
    return bool(
        within.any() and not within.all() and np.median(rows[within]) >= 2 * rows[~within].max()
    )


def _jumps_at(distinct: Times, begin: float, shift: float) -> bool:
    """Return whether the step across `begin` exceeds the two on each side by just `shift`."""
    at = int(np.searchsorted(distinct, begin + HOUR * (shift < 0)))
    if not 0 < at < len(distinct) or (shift > 0 and distinct[at] < begin + shift):
        return False
    around = np.append(np.diff(distinct[:at])[-2:], np.diff(distinct[at:])[:2])
    step = distinct[at] - distinct[at - 1] - shift
    tolerance = min(CLOCK_EVIDENCE.jitter_share * step, CLOCK_EVIDENCE.jitter) + SECOND
    return around.size > 0 and bool(np.all(np.abs(around - step) <= tolerance))
