"""Readings that lie far from their neighbours in time, by Hampel's filter."""

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

SPIKE_DEVIATIONS = (
    5.0  # standard deviations: normal noise gets that far once in two million readings
)
NEIGHBOURS = 4  # on either side, which is also the longest burst that counts as spikes
MAD_TO_SD = 1.4826  # a normal variable's standard deviation over its median absolute deviation


def noise_of(series: Float[np.ndarray, " n"]) -> float:
    """The white noise in a series, from its second differences, whatever its trend and its spikes."""
    if len(series) < 3:
        return 0.0
    bends = np.abs(np.diff(series, 2))
    # A logger that rounds repeats itself, and its noise is then that of the rounding.
    steps = np.abs(np.diff(series))
    resolution = steps[steps > 0].min() if (steps > 0).sum() > len(steps) / 20 else 0.0
    return float(max(MAD_TO_SD * np.median(bends) / 6**0.5, resolution / 3))


def spikes_in(series: Float[np.ndarray, " n"], noise: float) -> Bool[np.ndarray, " n"]:
    """Those that are `FAR` from the median of their neighbours, both by `noise` and by the neighbours' own scatter."""
    found, width = np.zeros(len(series), bool), 2 * NEIGHBOURS + 1
    if len(series) < width:
        return found
    # A spike starts or ends with a jump, and medians are too slow to take everywhere in a long log.
    jumps = np.abs(np.diff(series, prepend=series[1])) > (SPIKE_DEVIATIONS - 2) * noise
    suspects = np.flatnonzero(np.convolve(jumps, np.ones(width), "same"))
    windows = sliding_window_view(series, width)[
        np.clip(suspects - NEIGHBOURS, 0, len(series) - width)
    ]
    centre = np.median(windows, axis=1)
    scatter = MAD_TO_SD * np.median(np.abs(windows - centre[:, None]), axis=1)
    found[suspects] = np.abs(series[suspects] - centre) > SPIKE_DEVIATIONS * np.maximum(
        noise, scatter
    )
    return found
