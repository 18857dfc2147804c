"""The brief peaks and dips of a problem's formulas in time, which could fall between any points spread evenly."""

from functools import lru_cache
from warnings import catch_warnings

import numpy as np

from stefan_eqx.physics.material import stated
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.unstated import stated_values

LOOKS = 2**17
FLAT = 1e-4  # of a formula's range
MOST = 1000


@lru_cache(maxsize=4)
def pulses(problem: Problem) -> np.ndarray:
    """A row of times for each of the most prominent: halfway up, the top, halfway down. Unknowns take their guess."""
    times = np.linspace(*problem.domain["t"], LOOKS + 2)[1:-1]
    found = [np.zeros((0, 4))]
    for key, value in stated_values(problem):
        if (
            isinstance(value, Formula)
            and "t" in value.names
            and key[-1] not in ("initial", "final", "position")
        ):
            for share in (0, 2**-0.5, 1) if value.names & {"x", "y"} else (0,):
                at = {
                    axis: low + share * (high - low) for axis, (low, high) in problem.domain.items()
                }
                course = stated(problem, value, {**at, "t": times})
                found += _turns(np.nan_to_num(course, nan=0, posinf=0, neginf=0))
    rows = np.concatenate(found)
    return np.interp(
        rows[np.argsort(-rows[:, 0], kind="stable")[:MOST], 1:], np.arange(LOOKS), times
    )


def _turns(course: np.ndarray) -> list[np.ndarray]:
    """For peaks and for dips: their prominence, and where they rise, turn and fall, as fractional indices."""
    steps, extent = np.diff(course), np.ptp(course)
    if steps.min() >= 0 or steps.max() <= 0 or extent < 1e-9 * np.abs(course).max():
        return []
    from scipy.signal import find_peaks  # Slow to import, and most problems have no use for it.

    found = []
    for sign in 1, -1:
        with catch_warnings(action="ignore"):  # of level stretches, which are no pulses
            tops, shape = find_peaks(
                sign * course / extent, prominence=FLAT, width=0, wlen=LOOKS // 8
            )
        gaps = np.diff(np.concatenate([[0], tops, [LOOKS]]))
        # The peaks of a steady cycle are not brief: there is no quiet between them to lull a solver.
        quiet = np.minimum(np.maximum(gaps[:-1], gaps[1:]), LOOKS / 4)
        rows = np.column_stack([shape["prominences"], shape["left_ips"], tops, shape["right_ips"]])
        found.append(rows[shape["widths"] < quiet / 4])
    return found
