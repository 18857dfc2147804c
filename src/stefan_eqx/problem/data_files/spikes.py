"""This module finds readings that lie far from their neighbours in time, by Hampel's filter."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

MAD_TO_SD = 1.4826
"""This is a normal variable's standard deviation over its median absolute deviation."""


class SpikeFilter(NamedTuple):
    """These are the thresholds of the filter, and of the estimate of the noise that it uses."""

    deviations: float = 5.0
    """A spike is this many standard deviations off, as normal noise is once in two million."""
    neighbours: int = 4
    """A window has this many readings on either side, which is also the longest burst of spikes."""
    changing_share: float = 1 / 20
    """The smallest step is the logger's resolution if more than this share of steps are not 0."""


SPIKE_FILTER = SpikeFilter()


def noise_of(series: Float[np.ndarray, " n"]) -> float:
    """Return the standard deviation of a series' white noise, whatever its trend and its spikes.

    It comes from the median of the second differences, whose variance is 6 times the noise's.
    """
    if len(series) < 3:
        return 0.0
    second_differences = np.abs(np.diff(series, 2))
    # A logger that rounds repeats itself, and its noise is then that of the rounding.
    steps = np.abs(np.diff(series))
    changes = steps[steps > 0]
    resolution = changes.min() if len(changes) > SPIKE_FILTER.changing_share * len(steps) else 0.0
    return float(max(MAD_TO_SD * np.median(second_differences) / 6**0.5, resolution / 3))


def spikes_in(series: Float[np.ndarray, " n"], noise: float) -> Bool[np.ndarray, " n"]:
    """Return which readings are far from the median of their neighbours.

    They must be far both by the standard deviation `noise` and by the neighbours' own scatter.
    """
    is_spike, width = np.zeros(len(series), bool), 2 * SPIKE_FILTER.neighbours + 1
    if len(series) < width:
        return is_spike
    # A spike starts or ends with a jump, and medians are too slow to take everywhere in a long log.
    jumps = np.abs(np.diff(series, prepend=series[1])) > (SPIKE_FILTER.deviations - 2) * noise
    candidates = np.flatnonzero(np.convolve(jumps, np.ones(width), "same"))
    starts = np.clip(candidates - SPIKE_FILTER.neighbours, 0, len(series) - width)
    windows = sliding_window_view(series, width)[starts]
    centre = np.median(windows, axis=1)
    scatter = MAD_TO_SD * np.median(np.abs(windows - centre[:, None]), axis=1)
    limit = SPIKE_FILTER.deviations * np.maximum(noise, scatter)
    is_spike[candidates] = np.abs(series[candidates] - centre) > limit
    return is_spike
