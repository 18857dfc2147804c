"""A pulse is a peak or a dip so brief that it could fall between evenly spread points."""

from dataclasses import dataclass
from functools import lru_cache
from warnings import catch_warnings

import numpy as np

from stefan_eqx.physics.material import value_at
from stefan_eqx.problem import TOLERANCES, Formula, Problem, stated_values


@dataclass(frozen=True)
class _PulseSearch:
    """These numbers say how pulses are looked for, and what counts as one."""

    samples: int = 2**17
    """Each formula is evaluated at this many evenly spaced times."""
    prominence: float = 1e-4
    """A pulse stands out by at least this share of its formula's range."""
    window: int = 2**14
    """Its prominence is measured within this many samples."""
    brevity: float = 0.25
    """Its width is below this share of the quiet beside it, which counts up to this share of the
    whole time. So the peaks of a steady cycle are none: no quiet between them lulls a solver."""
    most: int = 1000
    """At most this many of the most prominent pulses are kept."""


PULSE_SEARCH = _PulseSearch()


@lru_cache(maxsize=4)
def pulses_of(problem: Problem) -> np.ndarray:
    """Return a row of three times for each pulse: halfway up, at the top, and halfway down.

    The most prominent comes first. Unknown constants take their guess. A formula that varies in
    space is followed at two opposite corners of the domain, and at one point between them.
    """
    times = np.linspace(*problem.domain["t"], PULSE_SEARCH.samples + 2)[1:-1]
    found = [np.zeros((0, 4))]
    for key, value in stated_values(problem):
        if (
            isinstance(value, Formula)
            and "t" in value.names
            and key[-1] not in ("initial", "final", "position")
        ):
            for share in (0, 2**-0.5, 1) if value.names & {"x", "y", "z"} else (0,):
                at = {
                    axis: low + share * (high - low) for axis, (low, high) in problem.domain.items()
                }
                series = value_at(problem, value, {**at, "t": times})
                is_finite = np.isfinite(series)
                found += _brief_extrema(
                    series if is_finite.all() else np.where(is_finite, series, 0)
                )
    rows = np.concatenate(found)
    most_prominent = np.argsort(-rows[:, 0], kind="stable")[: PULSE_SEARCH.most]
    return times[0] + rows[most_prominent, 1:] * (times[-1] - times[0]) / (len(times) - 1)


def _brief_extrema(series: np.ndarray) -> list[np.ndarray]:
    """Return a table of the series' brief peaks and one of its brief dips, unless it is monotonic.

    A row has the prominence, and the fractional indices halfway up, at the top and halfway down.
    """
    if (series[1:] >= series[:-1]).all() or (series[1:] <= series[:-1]).all():
        return []
    if (extent := np.ptp(series)) < TOLERANCES.rounding * np.abs(series).max():
        return []
    from scipy.signal import find_peaks  # It is slow to import, and most problems never need it.

    found = []
    for sign in 1, -1:
        # SciPy warns of level stretches, which are no pulses.
        with catch_warnings(action="ignore"):
            tops, shape = find_peaks(
                sign * series / extent,
                prominence=PULSE_SEARCH.prominence,
                width=0,
                wlen=PULSE_SEARCH.window,
            )
        gaps = np.diff(tops, prepend=0, append=len(series))
        quiet = np.minimum(np.maximum(gaps[:-1], gaps[1:]), PULSE_SEARCH.brevity * len(series))
        rows = np.column_stack([shape["prominences"], shape["left_ips"], tops, shape["right_ips"]])
        found.append(rows[shape["widths"] < PULSE_SEARCH.brevity * quiet])
    return found
