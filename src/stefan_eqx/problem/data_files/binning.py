"""This module condenses a long log to a few thousand entries, without distorting it.

A solver compares an entry with its solution at one point. The mean of several readings is the
temperature at their mean time only if the temperature is straight across them. So each bin of time
is stood for by as long a run of its readings as is straight, which may be all of them or just one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from stefan_eqx.problem.data_files.spikes import SPIKE_FILTER, noise_of, spikes_in
from stefan_eqx.problem.measurements import Readings
from stefan_eqx.problem.thresholds import TOLERANCES

MOST_ENTRIES = 4000
"""More readings than this are condensed to at most this many entries."""


def condensed(readings: Readings) -> Readings:
    """Return the readings in a canonical order, in at most MOST_ENTRIES entries.

    An entry holds the mean position, time and temperature of `count` readings. Scattered readings
    have no neighbours that show them to be straight, and are only thinned.
    """
    names = [name for name in ("probe", *"txyzu") if getattr(readings, name) is not None]
    columns: dict[str, Any] = {name: getattr(readings, name) for name in names}
    keys = ["probe", "t", "u"] if readings.probes else names
    order = np.lexsort([readings.t, readings.probe])
    # The other keys are slow to sort by, and matter only where a probe has a time twice.
    if np.any(np.diff(readings.t[order]) == 0):
        order = np.lexsort([columns[name] for name in reversed(keys)])
    columns = {name: column[order] for name, column in columns.items()}
    if len(order) <= MOST_ENTRIES:
        return replace(readings, **columns)
    spikes = readings.spikes
    if readings.probes:
        columns, spikes = _without_spikes(columns)
        firsts, counts = _straight_runs(columns)
    else:
        edges = np.linspace(0, len(order), MOST_ENTRIES + 1).astype(int)
        firsts = edges[:-1] + (_jitter(np.arange(MOST_ENTRIES)) * np.diff(edges)).astype(int)
        counts = np.ones(MOST_ENTRIES, int)
    entry = np.repeat(np.arange(len(counts)), counts)
    rows = (firsts + counts - np.cumsum(counts))[entry] + np.arange(len(entry))
    probe = columns.pop("probe")
    # Averaging the departures from a run's first member keeps a shared position exact.
    means: dict[str, Any] = {
        name: column[firsts] + np.bincount(entry, column[rows] - column[firsts][entry]) / counts
        for name, column in columns.items()
    }
    thinned = np.bincount(np.delete(probe, rows), minlength=len(readings.sensor_by_probe))
    return replace(
        readings,
        probe=probe[firsts],
        count=counts,
        spikes=spikes,
        thinned=tuple(thinned.tolist()),
        **means,
    )


def _by_probe(columns: dict[str, np.ndarray], name: str) -> list[np.ndarray]:
    """Return one of the columns, cut into a piece for each probe."""
    return np.split(columns[name], np.flatnonzero(np.diff(columns["probe"])) + 1)


def _without_spikes(columns: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], Any]:
    """Return the columns without their spikes, and the probe, time and value of each spike.

    Once averaged into a bin, a spike could no longer be told from the readings beside it.
    """
    is_spike = np.concatenate([spikes_in(log, noise_of(log)) for log in _by_probe(columns, "u")])
    spikes = zip(*(columns[name][is_spike].tolist() for name in ("probe", "t", "u")), strict=True)
    return {name: column[~is_spike] for name, column in columns.items()}, tuple(spikes)


def _straight_runs(columns: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row and the length of the run of readings that stands for each bin.

    A bin is an interval of time at one probe. The intervals are equally long, since equal numbers
    of readings would reach across a gap in the log.
    """
    t, probe = columns["t"], columns["probe"]
    intervals = MOST_ENTRIES // (probe.max() + 1)
    share = (t - t.min()) / (np.ptp(t) or 1.0)
    interval = np.minimum((share * intervals).astype(int), intervals - 1)
    starts = np.flatnonzero(np.diff(probe * intervals + interval, prepend=-1))
    sizes = np.diff(starts, append=len(t))
    logs = zip(_by_probe(columns, "t"), _by_probe(columns, "u"), strict=True)
    longest = np.concatenate([_straight_lengths(*log, sizes.max()) for log in logs])
    counts = np.minimum(np.minimum.reduceat(longest, starts), sizes)
    return starts + (_jitter(interval[starts]) * (sizes - counts + 1)).astype(int), counts


def _straight_lengths(
    t: Float[np.ndarray, " n"], u: Float[np.ndarray, " n"], most: int
) -> Int[np.ndarray, " n"]:
    """Return how many readings, up to `most`, may be averaged about each of one probe's.

    The log is cut into blocks of 1, 2, 4, ... readings, and each block's mean is compared with the
    line through its neighbours' means. Under white noise about a straight line, those departures
    shrink with the root of the length. Where they do not, in one block or over all of them, a run
    may be a quarter as long. The bias of all runs together is then under half of a standard
    deviation in any estimate.
    """
    longest, least = np.full(len(t), most), TOLERANCES.few_digits * (np.ptp(u) or 1)
    noise, length, first_variance = max(noise_of(u), least), 1, None
    while length < 4 * most and len(t) >= 3:
        span = t[2:] - t[:-2]
        share = np.divide(t[1:-1] - t[:-2], span, out=np.full(len(span), 0.5), where=span > 0)
        departure = u[1:-1] - u[:-2] - share * (u[2:] - u[:-2])
        departure *= np.sqrt(length / (1 + share**2 + (1 - share) ** 2))
        is_bent = np.abs(departure) > SPIKE_FILTER.deviations * noise
        departure[is_bent] = 0
        variance = departure @ departure / max(np.sum(~is_bent), 1) + least**2
        first_variance = first_variance or variance
        # A weak wave shows in the spectrum long before it does in the variance. Chance gives either
        # a relative error of about 2 / √n, since neighbouring departures are correlated.
        spectrum = np.fft.rfft(departure, 2 ** len(departure).bit_length())  # Such a size is quick.
        wave = np.abs(spectrum).max() / len(departure) / np.sqrt(first_variance)
        excess = max(wave, abs(variance / first_variance - 1))
        is_bent |= excess > SPIKE_FILTER.deviations * 2 / np.sqrt(len(departure))
        near = np.repeat(np.convolve(is_bent, np.ones(3)) > 0, length)
        near = np.pad(near, (0, len(longest) - len(near)), "edge")
        longest[near] = np.minimum(longest[near], max(length // 4, 1))
        t, u = ((each[:-1:2] + each[1::2]) / 2 for each in (t, u))
        length *= 2
    return np.minimum(longest, max(length // 4, 1))


def _jitter(index: np.ndarray) -> np.ndarray:
    """Return a share from 0 to 1 for each index, which falls in with no period of a log."""
    return np.random.default_rng(0).random(MOST_ENTRIES)[index]
