"""The probes of one or several files, gathered into one set of readings."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from stefan_eqx.errors import InputError
from stefan_eqx.problem.data_files.binning import condensed
from stefan_eqx.problem.measurements import Readings, Sensor, Units

# Up to this many positions that repeat are a string of probes. More are a scan, which is better binned along x too.
_STRING = 63
# Each probe brings parameters to the fit, and takes its share of the bins.
_MOST_PROBES = 1000


@dataclass(frozen=True, kw_only=True)
class Probe:
    name: str
    file: str
    place: tuple[float, ...]
    sensor: Sensor


@dataclass(frozen=True, kw_only=True)
class Batch:
    """The usable readings of one file. `values` has t, x and u, or t and s for the front; and y in two dimensions.

    With named `probes`, `probe` indexes them. A file with a row for each reading has none.
    """

    file: str
    values: Mapping[str, Float[np.ndarray, " readings"]]
    probe: Int[np.ndarray, " readings"]
    probes: Sequence[Probe]
    sensor: Sensor
    skipped: int
    outside: int
    fault_codes: Mapping[float, int]


def gathered(batches: Sequence[Batch], units: Units) -> Readings:
    """The readings of all files, with the probes in order of position, whatever the order of the files."""
    values = {
        name: np.concatenate([batch.values[name] for batch in batches])
        for name in batches[0].values
    }
    probes: list[Probe] = []
    probe = np.zeros(len(values["u"]), dtype=int)
    if not _are_scattered(batches):
        indices = []
        for batch in batches:
            own, index = (batch.probes, batch.probe) if batch.probes else _by_position(batch, units)
            indices.append(index + len(probes))
            probes += own
        if len(probes) > _MOST_PROBES:
            raise InputError(
                f"the readings are at {len(probes):,} positions, and the limit is {_MOST_PROBES:,} probes. More may be "
                "scattered, if no file has probes, offset_sd, position_sd or lag, and all have the same noise"
            )
        order = sorted(
            range(len(probes)), key=lambda at: (probes[at].place, probes[at].name, probes[at].file)
        )
        probes, probe = [probes[at] for at in order], np.argsort(order)[np.concatenate(indices)]
    sensors = tuple(each.sensor for each in probes)
    noises = {batch.sensor.noise for batch in batches}
    readings = Readings(
        x=values["x"],
        y=values.get("y"),
        t=values["t"],
        u=values["u"],
        count=np.ones(len(probe), dtype=int),
        probe=probe,
        probes=_distinct_names(probes),
        noise=batches[0].sensor.noise if len(noises) == 1 else None,
        sensors=() if len(noises) == 1 and all(sensor.is_ideal for sensor in sensors) else sensors,
        skipped=sum(batch.skipped for batch in batches),
        outside=sum(batch.outside for batch in batches),
        fault_codes=tuple(
            sorted(sum((Counter(batch.fault_codes) for batch in batches), Counter()).items())
        ),
        ranges={
            name: (float(column.min()), float(column.max())) for name, column in values.items()
        },
    )
    return condensed(readings)


def _positions(batch: Batch) -> np.ndarray:
    """x + iy, which numpy sorts far quicker than rows."""
    return batch.values["x"] + 1j * batch.values["y"] if "y" in batch.values else batch.values["x"]


def _are_scattered(batches: Sequence[Batch]) -> bool:
    """Whether no reading needs to be told from another by the sensor that took it."""
    if any(
        batch.probes or not batch.sensor.is_ideal or batch.sensor != batches[0].sensor
        for batch in batches
    ):
        return False
    positions = np.concatenate([_positions(batch) for batch in batches])
    return int(np.count_nonzero(np.diff(np.sort(positions)))) + 1 > min(_STRING, len(positions) / 2)


def _by_position(batch: Batch, units: Units) -> tuple[list[Probe], Int[np.ndarray, " readings"]]:
    positions, index = np.unique(_positions(batch), return_inverse=True)
    axes = "xy" if "y" in batch.values else "x"
    probes = []
    for position in positions.tolist():
        place = (position.real, position.imag)[: len(axes)]
        name = ", ".join(
            f"{axis} = {units.amount(axis, value)}" for axis, value in zip(axes, place, strict=True)
        )
        probes.append(Probe(name=name, file=batch.file, place=place, sensor=batch.sensor))
    return probes, index


def _distinct_names(probes: Sequence[Probe]) -> tuple[str, ...]:
    """Loggers of one make head their columns alike. Those are told apart by their file, or else by a number."""
    uses = Counter(probe.name for probe in probes)
    names = [
        f"{probe.name} ({probe.file})" if uses[probe.name] > 1 else probe.name for probe in probes
    ]
    uses = Counter(names)
    return tuple(f"{name} #{at + 1}" if uses[name] > 1 else name for at, name in enumerate(names))
