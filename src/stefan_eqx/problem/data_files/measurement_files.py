"""This module reads the files under `measurements`: readings of temperature and of melting."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stefan_eqx.errors import Fault, Key
from stefan_eqx.problem.data_files.loader import DataFileLoader, LoadedFile, blamed_on
from stefan_eqx.problem.data_files.merging import (
    FileReadings,
    Probe,
    merge_front_readings,
    merge_readings,
)
from stefan_eqx.problem.data_files.plausibility import question_order
from stefan_eqx.problem.data_files.summaries import Mask
from stefan_eqx.problem.measurements import HeldOut, Sensor
from stefan_eqx.problem.schema import AllMeasurements, ColumnsSection, Measurements
from stefan_eqx.problem.symbol_table import SymbolTable
from stefan_eqx.problem.thresholds import TOLERANCES
from stefan_eqx.readings.log import Wanted

_SAME_UNIT = "Are both in the same unit?"


def read_measurements(
    loader: DataFileLoader, stated: AllMeasurements | None, symbols: SymbolTable
) -> dict[str, Any]:
    """Return the fields of a Problem that hold readings."""
    if isinstance(stated, Measurements):
        entries = [_MeasurementFile(("measurements",), stated, loader, symbols)]
    else:
        entries = [
            _MeasurementFile(("measurements", index), section, loader, symbols)
            for index, section in enumerate(stated or ())
        ]
    files = loader.read([(entry.key, entry.stated, entry.wanted) for entry in entries])
    _require_distinct(files)
    parts = [entry.readings(loaded) for entry, loaded in zip(entries, files, strict=True)]
    fitted, held_out = (_merged([pair[i] for pair in parts], loader) for i in (0, 1))
    return fitted | {"held_out": HeldOut(**held_out) if any(held_out.values()) else None}


def _merged(parts: Sequence[FileReadings], loader: DataFileLoader) -> dict[str, Any]:
    """Return the readings of each kind, or None, by the name of their field."""
    of_temperature, of_front, of_share = (
        [part for part in parts if part.kind == kind and len(part.probe)]
        for kind in ("probes", "front", "liquid_share")
    )
    return {
        "readings": merge_readings(of_temperature, loader.units) if of_temperature else None,
        "front_readings": merge_front_readings(of_front) if of_front else None,
        "share_readings": merge_front_readings(of_share) if of_share else None,
    }


def _require_distinct(files: Sequence[LoadedFile]) -> None:
    """Refuse a column that is listed twice, as in a copied block: it would be counted twice."""
    seen: set[tuple[str, int]] = set()
    for loaded in files:
        for column in loaded.log.columns.values():
            if not column.wanted.is_position:
                if (place := (loaded.log.sheet.source, column.places[0])) in seen:
                    raise loaded.fault(f"{column.name} is listed under measurements twice")
                seen.add(place)


class _MeasurementFile:
    """This is one entry of `measurements`, which says what is `wanted` of a file and checks it."""

    def __init__(
        self, key: Key, stated: Measurements, loader: DataFileLoader, symbols: SymbolTable
    ) -> None:
        self.is_percent = stated.liquid_share is not None and stated.unit in ("%", "percent")
        stated = stated.model_copy(update={"unit": None}) if self.is_percent else stated
        self.key, self.stated, self.loader, self.symbols = key, stated, loader, symbols
        self.axes = [axis for axis in "xyz" if axis in loader.domain]
        self.kind = next(
            (kind for kind in ("front", "liquid_share") if getattr(stated, kind) is not None),
            "probes",
        )
        self._require_one_form()
        self.sensor = self._sensor()
        self.probes = [self._probe(name) for name in stated.probes or {}]
        columns = stated.columns or ColumnsSection()
        # Each row holds these coordinates. For the front, x is what is measured.
        self.coordinates = [] if self.probes else self.axes[self.kind != "probes" :]
        self.wanted = {
            axis: Wanted(getattr(columns, axis), "length", is_position=True)
            for axis in self.coordinates
        }
        if stated.front is not None:
            self.wanted["s"] = Wanted(stated.front, "length")
        elif stated.liquid_share is not None:
            self.wanted["share"] = Wanted(stated.liquid_share, None)
        elif self.probes:
            self.wanted |= {probe.name: Wanted(probe.name, "temperature") for probe in self.probes}
        else:
            self.wanted["u"] = Wanted(columns.u, "temperature")

    def readings(self, loaded: LoadedFile) -> tuple[FileReadings, FileReadings]:
        """Return the file's readings that are fitted, and those that are held out.

        Record in the loader what became of each row.
        """
        if self.kind == "liquid_share":
            loaded = self._as_shares(loaded)
        roles = [role for role in self.wanted if role not in self.coordinates]
        t, values = loaded.axis, np.array([loaded.values[role] for role in roles])
        coordinates = {"t": t, **{axis: loaded.values[axis] for axis in self.coordinates}}
        placed = np.logical_and.reduce(np.isfinite(list(coordinates.values())))
        complete, inside = np.isfinite(values) & placed, self.loader.inside("t", t)
        kept = complete & inside

        self._require_in_domain(loaded, placed)
        times = np.broadcast_to(t, values.shape)
        self._require_overlap(loaded, times[complete], times[kept])
        if not self.coordinates:
            with blamed_on(*self.key, "file"):
                question_order(loaded.log, t)
        used = dict(zip(roles, kept, strict=True)) | dict.fromkeys(self.coordinates, kept[0])
        loaded.log.warnings.extend(
            f"{loaded.log.columns[role].name} has no reading within domain.t"
            for role in roles
            if not used[role].any()
        )
        reasons = {"no time": np.isnan(t), "no position": ~placed, "outside domain.t": ~inside}
        self.loader.summarise(loaded, "t", used, reasons)

        def part(rows: Mask) -> FileReadings:
            """Return the usable readings of these rows."""
            probe, row = np.nonzero(kept & rows)
            points = {axis: column[row] for axis, column in coordinates.items()}
            if self.probes:
                places = np.array([each.place for each in self.probes])
                points |= dict(zip(self.axes, places[probe].T, strict=True))
            points = {a: np.clip(points[a], *self.loader.domain[a]) for a in sorted(points)}
            return FileReadings(
                file=self.stated.file,
                kind=self.kind,
                values=points | {"u" if self.kind == "probes" else "s": values[kept & rows]},
                probe=probe,
                probes=self.probes,
                sensor=self.sensor,
                skipped=int(np.sum(~complete)),
                outside=int(np.sum(complete & ~kept)),
                fault_codes=loaded.log.fault_codes,
            )

        is_fitted = self._fitted_rows(t, kept.any(axis=0))
        return part(is_fitted), part(~is_fitted)

    def _fitted_rows(self, t: np.ndarray, usable: Mask) -> Mask:
        """Return which rows lie within the span `fit`, of which some are `usable`."""
        if self.stated.fit is None:
            return np.ones(len(t), bool)
        key = (*self.key, "fit")
        start, end = (self.loader.time_of(self.symbols, key, time) for time in self.stated.fit)
        if not start <= end:
            raise Fault(key, f"expected [from, to] in rising order, not [{start:g}, {end:g}]")
        slack = TOLERANCES.rounding * np.ptp(self.loader.domain["t"])
        is_fitted = (t >= start - slack) & (t <= end + slack)
        if is_fitted[usable].all():
            self.loader.note_idle(key, "all the file's readings lie within it")
        elif not is_fitted[usable].any() and start < end:
            times = self.loader.span_text("t", t[usable].min(), t[usable].max())
            raise Fault(
                key,
                f"no reading lies within it, as the file's times run from {times}. "
                "To hold them all out, state one time twice",
            )
        return is_fitted

    def _as_shares(self, loaded: LoadedFile) -> LoadedFile:
        """Return the file with any percentages as shares, and refuse what can be no share."""
        is_percent = self.is_percent or "%" in loaded.log.columns["share"].heading
        shares = loaded.values["share"] / (100 if is_percent else 1)
        for row in np.flatnonzero(np.abs(shares - 0.5) > TOLERANCES.front_overshoot)[:1]:
            raise loaded.fault(
                f"a liquid share lies between 0 and 1, and this is {shares[row]:g}. "
                'For percentages, state unit: "%"',
                row,
            )
        return replace(loaded, values={"share": shares})

    def _require_one_form(self) -> None:
        """Refuse keys that belong to different layouts: probes, rows of readings, or the front."""
        stated = self.stated
        if stated.probes and stated.columns:
            raise Fault(
                (*self.key, "columns"),
                "this is for a row for each reading, and probes for a column for each",
            )
        if stated.liquid_share is not None and len(self.axes) > 1:
            raise Fault((*self.key, "liquid_share"), "such readings are for one dimension only")
        for name in "probes", "liquid_share", "offset_sd", "position_sd", "lag":
            if self.kind not in ("probes", name) and getattr(stated, name) is not None:
                own = "the liquid share" if name == "liquid_share" else "temperatures"
                raise Fault(
                    (*self.key, name),
                    f"this is for {own}, and {self.kind} for the {self.kind.replace('_', ' ')}. "
                    "If the file has both, list it twice",
                )

    def _sensor(self) -> Sensor:
        """Return the errors that are stated for the file's sensors. A known lag of 0 is no lag."""
        deviations: dict[str, Any] = {}
        for name in "noise", "offset_sd", "position_sd":
            if (formula := getattr(self.stated, name)) is not None:
                deviations[name] = self.symbols.known_value((*self.key, name), formula)
                if deviations[name] < 0:
                    raise Fault(
                        (*self.key, name),
                        f"a standard deviation cannot be negative, as {deviations[name]:g} is",
                    )
        if (lag := self.stated.lag) is not None:
            if (guess := self.symbols.value_at_guess((*self.key, "lag"), lag)) < 0:
                raise Fault(
                    (*self.key, "lag"), f"a time constant cannot be negative, as {guess:g} is"
                )
            lag = lag if guess or self.symbols.uses_unknown(lag) else None
        return Sensor(lag=lag, **deviations)

    def _probe(self, name: str) -> Probe:
        """Return the probe whose column is `name`, and refuse a position outside the domain."""
        key, formulas = (*self.key, "probes", name), (self.stated.probes or {})[name]
        if len(formulas) != len(self.axes):
            form = f"[{', '.join(self.axes)}]" if "y" in self.axes else "one number"
            raise Fault(key, f"expected the position as {form}")
        place = (
            self.symbols.value_at_guess(key, formulas[0]),
            *(self.symbols.known_value(key, y) for y in formulas[1:]),
        )
        for axis, value in zip(self.axes, place, strict=True):
            if not self.loader.inside(axis, value):
                raise Fault(key, self._outside_message(axis, value))
        depth = formulas[0] if self.symbols.uses_unknown(formulas[0]) else None
        return Probe(
            name=name, file=self.stated.file, place=place, sensor=replace(self.sensor, depth=depth)
        )

    def _outside_message(self, axis: str, value: float, name: str | None = None) -> str:
        """Return the message for a position that is outside the domain."""
        low, high = self.loader.domain[axis]
        amount = self.loader.units.amount(axis, value)
        return (
            f"{name or axis} = {amount} is outside domain.{axis} [{low:g}, {high:g}]. {_SAME_UNIT}"
        )

    def _require_in_domain(self, loaded: LoadedFile, placed: Mask) -> None:
        """Refuse a position outside the domain, in the `placed` rows that have all coordinates."""
        outside = {
            axis: ~self.loader.inside(axis, loaded.values[axis]) for axis in self.coordinates
        }
        if self.stated.front is not None:
            low, high = self.loader.domain["x"]
            from_middle = np.abs(loaded.values["s"] - (low + high) / 2)
            outside["s"] = from_middle > TOLERANCES.front_overshoot * (high - low)
        for role, rows in outside.items():
            for row in np.flatnonzero(rows & placed)[:1]:
                axis, value = role.replace("s", "x"), loaded.values[role][row]
                raise loaded.fault(self._outside_message(axis, value, role), row)

    def _require_overlap(self, loaded: LoadedFile, times: np.ndarray, inside: np.ndarray) -> None:
        """Refuse readings of which hardly any lie in domain.t, and warn if they stop very early.

        `times` are those of all readings, and `inside` those within domain.t. A logger may run on
        past the end, but next to nothing inside means that the units disagree.
        """
        if not times.size:
            raise loaded.fault("no row under the column names holds both a time and a reading")
        loader, (start, end) = self.loader, self.loader.domain["t"]
        least = TOLERANCES.least_overlap
        if inside.size < times.size and (inside.size < least * times.size or np.ptp(inside) == 0):
            raise loaded.fault(
                f"its times run from {loader.span_text('t', times.min(), times.max())}, and only "
                f"{inside.size:,} of {times.size:,} readings are within domain.t "
                f"[{start:.10g}, {end:.10g}]. {loader.how_times_count}. Otherwise change "
                "domain.t, or trim the file"
            )
        if np.ptp(inside) > 0 and inside.max() - start < least * (end - start):
            last, end_shown = (
                loader.units.amount("t", time, ".10g") for time in (inside.max(), end)
            )
            loaded.log.warnings.append(
                f"the readings stop at t = {last}, and domain.t runs to {end_shown}. {_SAME_UNIT}"
            )
