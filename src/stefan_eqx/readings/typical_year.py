"""A typical year takes each month from another year, as TMY3, PVGIS and EPW files do."""

import numpy as np

from stefan_eqx.readings.time_zones import DAY, SECOND, Times


def as_one_year(times: Times) -> Times | None:
    """Return the times of a typical year as those of a single one, or None for any other log.

    Its rows may come in any order. It has each month once, and they join without a gap.
    """
    known = np.isfinite(times)
    if not known.any() or np.ptp(times[known]) <= 366 * DAY:
        return None
    # The midnight that starts a month belongs to the month before, if the hours run from 1 to 24.
    for lead in 0, SECOND:
        months = (times[known] - lead).astype("datetime64[us]").astype("datetime64[M]")
        of_year, present = months.astype(int) % 12, np.unique(months).astype(int) % 12
        if len(set(present)) == len(present):
            since = times[known] - months.astype("datetime64[us]").astype(float)
            # A file that has only a winter begins after the months that it lacks.
            first = min((month for month in present if (month - 1) % 12 not in present), default=0)
            has_leap_day = np.any((of_year == 1) & (since - lead >= 28 * DAY))
            january = np.datetime64("2004-01" if has_leap_day else "2002-01") - 12 * (first > 1)
            moved = np.full(len(times), np.nan)
            months = january + of_year + 12 * (of_year < first)
            moved[known] = months.astype("datetime64[us]").astype(float) + since
            if np.diff(np.unique(moved[known])).max(initial=0) <= DAY:
                return moved
    return None


def moved_to_year_of(time: float, other: float) -> float:
    """Return the time with its month, day and hour, in the year of the `other`."""
    month, target = (
        np.datetime64(int(each), "us").astype("datetime64[M]") for each in (time, other)
    )
    moved = target - target.astype(int) % 12 + month.astype(int) % 12
    return time + (moved.astype("datetime64[us]") - month).astype(float)
