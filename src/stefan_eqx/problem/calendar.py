"""This module turns a problem's t into a date."""

from datetime import datetime, timedelta

from stefan_eqx.problem.definition import Problem
from stefan_eqx.readings.units import SECONDS, unit_named


def date_at(problem: Problem, t: float) -> datetime | None:
    """Return the date and time at t, on the clock as it was at the start.

    Return None if the problem has no `start`, or the calendar does not reach so far.
    """
    if problem.start is None:
        return None
    unit = unit_named(problem.units.time or "s") or SECONDS
    try:
        elapsed = timedelta(seconds=(t - problem.domain["t"][0]) * unit.size)
        return datetime.fromisoformat(problem.start) + elapsed
    except OverflowError:
        return None
