"""The files that a problem file names: tables, profiles and measurements."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from jaxtyping import Float

from stefan_eqx.problem.data_files.measured import read_measurements
from stefan_eqx.problem.data_files.source import ROUNDING, Source, Sources
from stefan_eqx.problem.faults import Fault, Key
from stefan_eqx.problem.file_sections import AllMeasurements, DataFile, UnitsSection
from stefan_eqx.problem.measurements import FrontReadings, Readings, Units
from stefan_eqx.problem.names import Names
from stefan_eqx.problem.table import Table
from stefan_eqx.readings.log import Wanted
from stefan_eqx.readings.units import Quantity, unit_named

Curve = tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]
_QUANTITIES: dict[str | int, Quantity] = {
    "temperature": "temperature",
    "ambient": "temperature",
    "position": "length",
}


class SideFiles:
    """Read the measurements first: they set the clock that tables go by."""

    def __init__(
        self,
        folder: Path,
        domain: Mapping[str, tuple[float, float]],
        names: Names,
        units: UnitsSection | None,
        start: str | None,
    ) -> None:
        self.units = Units(**dict(units or {}))
        self._names = names
        self._sources = Sources(folder, domain, self.units, start)
        self.accounts = self._sources.accounts

    def measurements(
        self, stated: AllMeasurements | None
    ) -> tuple[Readings | None, FrontReadings | None]:
        return read_measurements(stated, self._sources, self._names)

    def table(self, key: Key, stated: DataFile) -> Table:
        wanted = Wanted(stated.column, _QUANTITIES.get(key[-1]))
        if (
            key[0] == "tables"
        ):  # It may hold anything, and is a temperature only if its unit says so.
            unit = unit_named(stated.unit or "")
            wanted = Wanted(
                stated.column, unit.quantity if unit else "temperature", is_certain=False
            )
        [source] = self._sources.read([(key, stated, {"value": wanted})], is_table=True)
        times, values = self._curve(source, "t", "time")
        start, end = self._sources.domain["t"]
        slack = ROUNDING * (end - start)
        if times[0] > start + slack or times[-1] < end - slack:
            covered = self._sources.span("t", times[0], times[-1])
            cause = f"it covers t = {covered}, not all of domain.t [{start:.10g}, {end:.10g}]"
            raise source.fault(f"{cause}. {self._sources.about_times}")
        return Table(times, values)

    def profile(self, key: Key, stated: DataFile) -> Curve:
        """Temperatures u at strictly rising x."""
        for name in sorted(name for name in stated.model_fields_set if name.startswith("time")):
            raise Fault((*key, name), "this file gives u against x, and has no times")
        source = self._sources.read_profile(
            key, stated, {"value": Wanted(stated.column or "u", "temperature")}
        )
        return self._curve(source, "x", "position")

    def _curve(self, source: Source, axis: str, noun: str) -> Curve:
        """The file's values along its axis, made strictly rising."""
        rows, lines = np.column_stack([source.axis, source.values["value"]]), source.log.lines
        whole = np.isfinite(rows).all(axis=1)
        if not whole.any():
            raise source.fault(f"no row holds both a {noun} and a value")
        along, values = np.unique(rows[whole], axis=0).T
        if (repeated := along[1:][np.diff(along) == 0]).size:
            first, *_, last = lines[whole & (source.axis == repeated[0])]
            cause = f"lines {first} and {last}: one {noun} has two values. For a step, put the second a little further"
            raise source.fault(cause)
        if not whole.all():
            codes = "".join(
                f", {n:,} for the fault code {code:g}" for code, n in source.log.fault_codes.items()
            )
            skipped = f"skipped {np.sum(~whole):,} row(s) with no {noun} or no value"
            source.log.warnings.append(f"{skipped}{codes}, the first on line {lines[~whole][0]}")
        self._sources.account(source, axis, {"value": whole}, {f"no {noun}": ~whole})
        return along.copy(), values.copy()
