"""This module puts readings in a canonical order, and averages a long log in bins."""

from dataclasses import replace
from typing import Any

import numpy as np

from stefan_eqx.problem.data_files.spikes import noise_of, spikes_in
from stefan_eqx.problem.measurements import Readings
from stefan_eqx.problem.thresholds import DATA_THRESHOLDS


def sort_and_bin(readings: Readings) -> Readings:
    """Return the readings in a canonical order, averaged in bins if they exceed `most_entries`.

    An entry holds the mean position, time and temperature of its bin. With `count` as its weight, a
    least-squares fit of the entries is that of all the readings, as far as the temperature is
    linear across a bin.
    """
    names = ["probe", "t", "x", "u"] if readings.y is None else ["probe", "t", "x", "y", "u"]
    columns: dict[str, Any] = {name: getattr(readings, name) for name in names}
    keys = ["probe", "t", "u"] if readings.probes else names
    order = np.lexsort([columns[name] for name in reversed(keys)])
    columns = {name: column[order] for name, column in columns.items()}
    if len(order) <= DATA_THRESHOLDS.most_entries:
        return replace(readings, **columns)
    columns, spikes = _without_spikes(columns) if readings.probes else (columns, readings.spikes)
    _, first, member, count = np.unique(
        _bin_labels(columns), return_index=True, return_inverse=True, return_counts=True
    )
    means: dict[str, Any] = {"probe": columns.pop("probe")[first], "count": count}
    for name, column in columns.items():
        # Averaging the departures from a bin's first member keeps a shared position exact.
        means[name] = column[first] + np.bincount(member, column - column[first][member]) / count
    order = np.lexsort([means["t"], means["probe"]])
    return replace(readings, spikes=spikes, **{name: mean[order] for name, mean in means.items()})


def _without_spikes(columns: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], Any]:
    """Return the columns without their spikes, and the probe, time and value of each spike.

    Once averaged into a bin, a spike could no longer be told from the readings beside it.
    """
    logs = np.split(columns["u"], np.flatnonzero(np.diff(columns["probe"])) + 1)
    is_spike = np.concatenate([spikes_in(log, noise_of(log)) for log in logs])
    spikes = zip(*(columns[name][is_spike].tolist() for name in ("probe", "t", "u")), strict=True)
    return {name: column[~is_spike] for name, column in columns.items()}, tuple(spikes)


def _bin_labels(columns: dict[str, np.ndarray]) -> np.ndarray:
    """Return the bin of each reading.

    A bin is an interval of time at one probe, or else at one position or in a cell of positions.
    """
    place = columns["probe"]
    if not place.any():
        axes = [columns[name] for name in ("x", "y") if name in columns]
        cells = int(DATA_THRESHOLDS.most_entries ** (1 / (len(axes) + 1)))
        place = _joint_labels([np.unique(axis, return_inverse=True)[1] for axis in axes])
        if place.max() >= cells ** len(axes):
            place = _joint_labels([_interval_index(axis, cells) for axis in axes])
    intervals = DATA_THRESHOLDS.most_entries // (place.max() + 1)
    return place * intervals + _interval_index(columns["t"], intervals)


def _joint_labels(labels: list[np.ndarray]) -> np.ndarray:
    """Return a label from 0 upwards for each combination of the one or two labels that occurs."""
    return np.unique(labels[0] * (labels[-1].max() + 1) + labels[-1], return_inverse=True)[1]


def _interval_index(values: np.ndarray, count: int) -> np.ndarray:
    """Return which of `count` intervals of equal length each value lies in.

    Intervals with equal numbers of values would average across a gap in the log.
    """
    share = (values - values.min()) / (np.ptp(values) or 1.0)
    return np.minimum((share * count).astype(int), count - 1)
