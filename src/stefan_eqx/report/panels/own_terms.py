"""Redraw a row's axes in the user's terms: time as dates, and a depth running downward."""

from datetime import timedelta

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from stefan_eqx.problem.calendar import date_at
from stefan_eqx.report.panels.subject import Subject
from stefan_eqx.report.style import Row

INCHES_PER_DATE = 0.6
"""A date takes about this much room on an axis."""


def in_own_terms(row: Row, subject: Subject) -> Row:
    """Return the row with its axes of t and of x changed as the problem asks.

    They are known by the labels that the `subject` gave them.
    """
    problem = subject.solution.problem

    def draw(strip: SubFigure) -> None:
        earlier = set(strip.figure.axes)
        row.draw(strip)
        for axes in set(strip.figure.axes) - earlier:
            if axes.get_xlabel() == subject.label("t"):
                _tick_dates(axes, subject)
            is_x = axes.get_ylabel() in (subject.label("x"), subject.label("s"))
            if is_x and problem.x_is_depth and not subject.planar and (axes.lines or axes.images):
                axes.yaxis.set_inverted(True)
                axes.set_ylabel(subject.label("x", "depth"))

    return Row(row.height, draw)


def _tick_dates(axes: Axes, subject: Subject) -> None:
    """Tick an axis of time with dates or times of day, if its ends have dates."""
    limits = axes.get_xlim()
    first, last = (date_at(subject.solution.problem, t) for t in limits)
    if first is None or last is None or last - first < timedelta(minutes=1):
        return
    most = max(
        int(axes.get_position().width * axes.figure.figure.get_figwidth() / INCHES_PER_DATE), 5
    )
    locator = dates.AutoDateLocator(minticks=2, maxticks=most)
    ends = dates.date2num([first, last])
    ticks = [tick for tick in locator.tick_values(first, last) if ends[0] <= tick <= ends[1]]
    formatter = dates.ConciseDateFormatter(locator)
    formatter.offset_formats = ["", "%Y", "%b %Y", "%d %b %Y", "%d %b %Y", "%d %b %Y, %H:%M"]
    axes.set_xticks(np.interp(ticks, ends, limits), formatter.format_ticks(ticks))
    until = formatter.get_offset()
    axes.set(xlim=limits, xlabel=f"date, to {until}" if until else "date")
