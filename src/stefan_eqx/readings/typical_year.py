"""A typical year has dates whose year means nothing.

TMY3, PVGIS and EPW files take each month from another year, and climate normals name no year.
"""

import numpy as np

from stefan_eqx.readings.time_zones import DAY, SECOND, Times

COMMON_YEAR, LEAP_YEAR = "2002", "2004"
"""Such dates are kept as those of the first year, or of the second if they have a leap day."""
_MISSING_SHARE = 0.1
"""Gaps of over a day may take this share of a typical year."""


def as_one_year(times: Times) -> Times | None:
    """Return the local times of a typical year as those of a single one, or None for another log.

    Its rows may come in any order. It has each month once, and they join with few gaps.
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
            january = np.datetime64(LEAP_YEAR if has_leap_day else COMMON_YEAR, "M")
            moved = np.full(len(times), np.nan)
            months = january - 12 * (first > 1) + of_year + 12 * (of_year < first)
            moved[known] = months.astype("datetime64[us]").astype(float) + since
            steps = np.diff(np.unique(moved[known]))
            if steps[steps > DAY].sum() <= _MISSING_SHARE * steps.sum():
                return moved
    return None


def anniversaries(time: float, other: float, counts_days: bool = False) -> Times:
    """Return the time's day and hour in the year before the `other` time's, in it, and after it.

    The day is that of its month, or with `counts_days` that of its year.
    """
    moment, target = (np.datetime64(int(each), "us") for each in (time, other))
    month = moment.astype("datetime64[Y]" if counts_days else "datetime64[M]").astype(
        "datetime64[M]"
    )
    years = target.astype("datetime64[Y]") + np.arange(-1, 2)
    moved = years.astype("datetime64[M]") + month.astype(int) % 12
    return time + (moved.astype("datetime64[us]") - month).astype(float)
