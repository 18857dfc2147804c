"""This module merges the readings of several files, and averages a long log in bins."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from stefan_eqx.errors import Fault
from stefan_eqx.problem.data_files.spikes import noise_of, spikes_in
from stefan_eqx.problem.measurements import FrontReadings, Readings, Sensor, Units
from stefan_eqx.readings.decoding import LIMITS

MOST_ENTRIES = 4000
"""More readings than this are averaged in at most this many bins."""


@dataclass(frozen=True, kw_only=True)
class Probe:
    """A probe is a sensor at a fixed `place`, which is (x,) or (x, y), and is read from `file`."""

    name: str
    file: str
    place: tuple[float, ...]
    sensor: Sensor


@dataclass(frozen=True, kw_only=True)
class FileReadings:
    """These are the usable readings of one file.

    `values` has t, x and u, or t and s for the front, and also y in two dimensions. With named
    `probes`, `probe` indexes them. A file with a row for each reading has none.
    """

    file: str
    values: Mapping[str, Float[np.ndarray, " readings"]]
    probe: Int[np.ndarray, " readings"]
    probes: Sequence[Probe]
    sensor: Sensor
    skipped: int
    outside: int
    fault_codes: Mapping[float, int]


def merge_readings(parts: Sequence[FileReadings], units: Units) -> Readings:
    """Return the temperature readings of all files, binned if there are many.

    The probes are in order of position, whatever the order of the files.
    """
    values = _concatenated(parts)
    probes: list[Probe] = []
    probe = np.zeros(len(values["u"]), dtype=int)
    if not _are_scattered(parts):
        indices = []
        for part in parts:
            own, index = (
                (part.probes, part.probe) if part.probes else _probes_by_position(part, units)
            )
            indices.append(index + len(probes))
            probes += own
        # Each probe adds parameters to the fit. There may be as many as a file has columns.
        if len(probes) > LIMITS.columns:
            raise Fault(
                ("measurements",),
                f"the readings are at {len(probes):,} positions, and the limit is "
                f"{LIMITS.columns:,} probes. More may be scattered, if no file has probes, "
                "offset_sd, position_sd or lag, and all have the same noise",
            )
        order = sorted(
            range(len(probes)), key=lambda at: (probes[at].place, probes[at].name, probes[at].file)
        )
        probes, probe = [probes[at] for at in order], np.argsort(order)[np.concatenate(indices)]
    sensors = tuple(each.sensor for each in probes)
    noises = {part.sensor.noise for part in parts}
    fault_codes = sum((Counter(part.fault_codes) for part in parts), Counter())
    readings = Readings(
        x=values["x"],
        y=values.get("y"),
        t=values["t"],
        u=values["u"],
        count=np.ones(len(probe), dtype=int),
        probe=probe,
        probes=_distinct_names(probes),
        noise=parts[0].sensor.noise if len(noises) == 1 else None,
        sensors=() if len(noises) == 1 and all(sensor.is_ideal for sensor in sensors) else sensors,
        skipped=sum(part.skipped for part in parts),
        outside=sum(part.outside for part in parts),
        fault_codes=tuple(sorted(fault_codes.items())),
        ranges={
            name: (float(column.min()), float(column.max())) for name, column in values.items()
        },
    )
    return _sort_and_bin(readings)


def merge_front_readings(parts: Sequence[FileReadings]) -> FrontReadings:
    """Return the front readings of all files in order of time, whatever the order of the files."""
    values = _concatenated(parts)
    noises = np.array([part.sensor.noise for part in parts], dtype=float)
    values["noise"] = np.repeat(noises, [len(part.probe) for part in parts])
    order = np.lexsort([values[name] for name in ("noise", "s", "y", "t") if name in values])
    values = {name: column[order] for name, column in values.items()}
    return FrontReadings(t=values["t"], y=values.get("y"), s=values["s"], noise=values["noise"])


def _concatenated(parts: Sequence[FileReadings]) -> dict[str, np.ndarray]:
    """Return each column of `values`, with the files one after another."""
    return {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values}


def _positions(part: FileReadings) -> np.ndarray:
    """Return each reading's position as x or x + iy, which NumPy sorts far quicker than rows."""
    return part.values["x"] + 1j * part.values["y"] if "y" in part.values else part.values["x"]


def _are_scattered(parts: Sequence[FileReadings]) -> bool:
    """Return whether the readings are scattered points, which need no probes to tell them apart.

    That takes one ideal sensor for all, and too many positions for a string of probes: most are
    not repeated, or they outnumber the bins along x of a square grid of MOST_ENTRIES bins.
    """
    if any(
        part.probes or not part.sensor.is_ideal or part.sensor != parts[0].sensor for part in parts
    ):
        return False
    positions = np.concatenate([_positions(part) for part in parts])
    distinct = int(np.count_nonzero(np.diff(np.sort(positions)))) + 1
    return distinct > min(MOST_ENTRIES**0.5, len(positions) / 2)


def _probes_by_position(
    part: FileReadings, units: Units
) -> tuple[list[Probe], Int[np.ndarray, " readings"]]:
    """Return a probe for each distinct position in a file, and each reading's index among them."""
    positions, index = np.unique(_positions(part), return_inverse=True)
    axes = "xy" if "y" in part.values else "x"
    probes = []
    for position in positions.tolist():
        place = (position.real, position.imag)[: len(axes)]
        name = ", ".join(
            f"{axis} = {units.amount(axis, value)}" for axis, value in zip(axes, place, strict=True)
        )
        probes.append(Probe(name=name, file=part.file, place=place, sensor=part.sensor))
    return probes, index


def _distinct_names(probes: Sequence[Probe]) -> tuple[str, ...]:
    """Return a unique name for each probe.

    Loggers of one make head their columns alike. Those are told apart by their file, or else by a
    number.
    """
    uses = Counter(probe.name for probe in probes)
    names = [
        f"{probe.name} ({probe.file})" if uses[probe.name] > 1 else probe.name for probe in probes
    ]
    uses = Counter(names)
    return tuple(f"{name} #{at + 1}" if uses[name] > 1 else name for at, name in enumerate(names))


def _sort_and_bin(readings: Readings) -> Readings:
    """Return the readings in a canonical order, averaged in bins if they exceed MOST_ENTRIES.

    An entry holds the mean position, time and temperature of its bin. With `count` as its weight, a
    least-squares fit of the entries is that of all the readings, as far as the temperature is
    linear across a bin.
    """
    names = ["probe", "t", "x", "u"] if readings.y is None else ["probe", "t", "x", "y", "u"]
    columns: dict[str, Any] = {name: getattr(readings, name) for name in names}
    keys = ["probe", "t", "u"] if readings.probes else names
    order = np.lexsort([columns[name] for name in reversed(keys)])
    columns = {name: column[order] for name, column in columns.items()}
    if len(order) <= MOST_ENTRIES:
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
        cells = int(MOST_ENTRIES ** (1 / (len(axes) + 1)))
        place = _joint_labels([np.unique(axis, return_inverse=True)[1] for axis in axes])
        if place.max() >= cells ** len(axes):
            place = _joint_labels([_interval_index(axis, cells) for axis in axes])
    intervals = MOST_ENTRIES // (place.max() + 1)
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
