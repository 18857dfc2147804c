"""This module merges the readings of several files."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from stefan_eqx.errors import Fault
from stefan_eqx.problem.data_files.binning import MOST_ENTRIES, condensed
from stefan_eqx.problem.measurements import FrontReadings, Readings, Sensor, Units
from stefan_eqx.readings.decoding import LIMITS


@dataclass(frozen=True, kw_only=True)
class Probe:
    """A probe is a sensor at a fixed `place`, with an entry for each axis, read from `file`."""

    name: str
    file: str
    place: tuple[float, ...]
    sensor: Sensor


@dataclass(frozen=True, kw_only=True)
class FileReadings:
    """These are the usable readings of one file.

    Their `kind` is "probes" for temperatures, "front" or "liquid_share". `values` has t, x and u
    for the first kind, t and s for the others, and y and z if there are any. With named `probes`,
    `probe` indexes them. A file with a row for each reading has none.
    """

    file: str
    kind: str
    values: Mapping[str, Float[np.ndarray, " readings"]]
    probe: Int[np.ndarray, " readings"]
    probes: Sequence[Probe]
    sensor: Sensor
    skipped: int
    outside: int
    fault_codes: Mapping[float, int]


def merge_readings(parts: Sequence[FileReadings], units: Units) -> Readings:
    """Return the temperature readings of all files, condensed if there are many.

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
        z=values.get("z"),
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
    return condensed(readings)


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


def _positions(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return one number for each reading's position, which NumPy sorts far quicker than rows."""
    planar = values["x"] + 1j * values["y"] if "y" in values else values["x"]
    if "z" not in values:
        return planar
    return np.unique(planar, return_inverse=True)[1] + 1j * values["z"]


def _are_scattered(parts: Sequence[FileReadings]) -> bool:
    """Return whether the readings are scattered points, which need no probes to tell them apart.

    That takes one ideal sensor for all, and too many positions for a string of probes: most are
    not repeated, or they outnumber the entries that a long log would leave to each.
    """
    if any(
        part.probes or not part.sensor.is_ideal or part.sensor != parts[0].sensor for part in parts
    ):
        return False
    positions = _positions(_concatenated(parts))
    distinct = int(np.count_nonzero(np.diff(np.sort(positions)))) + 1
    return distinct > min(MOST_ENTRIES**0.5, len(positions) / 2)


def _probes_by_position(
    part: FileReadings, units: Units
) -> tuple[list[Probe], Int[np.ndarray, " readings"]]:
    """Return a probe for each distinct position in a file, and each reading's index among them."""
    positions, index = np.unique(_positions(part.values), return_inverse=True)
    axes, rows = [axis for axis in "xyz" if axis in part.values], np.zeros(len(positions), int)
    rows[index] = np.arange(len(index))
    probes = []
    for place in zip(*(part.values[axis][rows].tolist() for axis in axes), strict=True):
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
