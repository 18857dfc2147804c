"""Readings put in one order, and a long log averaged in bins."""

from dataclasses import replace
from typing import Any

import numpy as np

from stefan_eqx.problem.data_files.spikes import noise_of, spikes_in
from stefan_eqx.problem.measurements import Readings

MOST_ENTRIES = 4000


def condensed(readings: Readings) -> Readings:
    """The same readings whatever their order, in at most MOST_ENTRIES entries.

    An entry holds the mean place, time and temperature of its bin. With `count` as its weight, a least-squares fit
    of the entries is that of all the readings, as far as the temperature is linear across a bin.
    """
    names = ["probe", "t", "x", "u"] if readings.y is None else ["probe", "t", "x", "y", "u"]
    columns: dict[str, Any] = {name: getattr(readings, name) for name in names}
    keys = ["probe", "t", "u"] if readings.probes else names
    order = np.lexsort([columns[name] for name in reversed(keys)])
    columns = {name: column[order] for name, column in columns.items()}
    if len(order) <= MOST_ENTRIES:
        return replace(readings, **columns)
    readings, columns = _despiked(readings, columns)
    _, first, member, count = np.unique(
        _bins(columns), return_index=True, return_inverse=True, return_counts=True
    )
    means: dict[str, Any] = {"probe": columns.pop("probe")[first], "count": count}
    for name, column in columns.items():
        # Averaging the departures from a bin's first member keeps a position that all members share exact.
        means[name] = column[first] + np.bincount(member, column - column[first][member]) / count
    order = np.lexsort([means["t"], means["probe"]])
    return replace(readings, **{name: mean[order] for name, mean in means.items()})


def _despiked(
    readings: Readings, columns: dict[str, np.ndarray]
) -> tuple[Readings, dict[str, np.ndarray]]:
    """Once averaged into a bin, a spike could no longer be told from the readings beside it."""
    if not readings.probes:
        return readings, columns
    logs = np.split(columns["u"], np.flatnonzero(np.diff(columns["probe"])) + 1)
    is_spike = np.concatenate([spikes_in(log, noise_of(log)) for log in logs])
    spikes = tuple(
        zip(*(columns[name][is_spike].tolist() for name in ("probe", "t", "u")), strict=True)
    )
    return replace(readings, spikes=spikes), {
        name: column[~is_spike] for name, column in columns.items()
    }


def _bins(columns: dict[str, np.ndarray]) -> np.ndarray:
    """A bin for each reading: its probe, or else its position or a cell around it, and then a stretch of time."""
    place = columns["probe"]
    if not place.any():
        axes = [columns[name] for name in ("x", "y") if name in columns]
        cells = int(MOST_ENTRIES ** (1 / (len(axes) + 1)))
        place = _combined([np.unique(axis, return_inverse=True)[1] for axis in axes])
        if place.max() >= cells ** len(axes):
            place = _combined([_stretches(axis, cells) for axis in axes])
    stretches = MOST_ENTRIES // (place.max() + 1)
    return place * stretches + _stretches(columns["t"], stretches)


def _combined(labels: list[np.ndarray]) -> np.ndarray:
    """A label from 0 upwards for each pair of labels that occurs."""
    return np.unique(labels[0] * (labels[-1].max() + 1) + labels[-1], return_inverse=True)[1]


def _stretches(values: np.ndarray, count: int) -> np.ndarray:
    """Which of `count` equal stretches each value is in. Equal counts would average across a gap in the log."""
    share = (values - values.min()) / (np.ptp(values) or 1.0)
    return np.minimum((share * count).astype(int), count - 1)
