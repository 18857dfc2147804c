"""This module reads a table over time, or a profile over x, from a data file."""

import numpy as np
from jaxtyping import Float

from stefan_eqx.errors import Fault, Key
from stefan_eqx.problem.data_files.loader import DataFileLoader, LoadedFile
from stefan_eqx.problem.schema import DataFile
from stefan_eqx.problem.table import Profile, Table
from stefan_eqx.problem.thresholds import TOLERANCES
from stefan_eqx.readings.log import Wanted
from stefan_eqx.readings.units import Quantity, unit_named

# A table holds this quantity, by the last part of its key. Other tables are never converted.
_QUANTITIES: dict[str | int, Quantity] = {
    "temperature": "temperature",
    "ambient": "temperature",
    "position": "length",
}


def read_table(loader: DataFileLoader, key: Key, stated: DataFile) -> Table:
    """Return the table that is stated under `key`, and refuse one that does not cover domain.t."""
    wanted = Wanted(stated.column, _QUANTITIES.get(key[-1]))
    if key[0] == "tables":
        # A named table may hold anything, and is a temperature only if its unit says so.
        unit = unit_named(stated.unit or "")
        wanted = Wanted(stated.column, unit.quantity if unit else "temperature", is_certain=False)
    [loaded] = loader.read([(key, stated, {"value": wanted})], is_table=True)
    times, values = _rising_curve(loader, loaded, "t", "time")
    start, end = loader.domain["t"]
    slack = TOLERANCES.few_digits * (end - start)
    if times[0] > start + slack or times[-1] < end - slack:
        raise loaded.fault(
            f"it covers t = {loader.span_text('t', times[0], times[-1])}, not all of domain.t "
            f"[{start:.10g}, {end:.10g}]. {loader.how_times_count}"
        )
    return Table(times, values)


def read_profile(loader: DataFileLoader, key: Key, stated: DataFile) -> Profile:
    """Return the profile of the temperature over x that is stated under `key`."""
    if time_keys := [name for name in stated.model_fields_set if name.startswith("time")]:
        raise Fault((*key, min(time_keys)), "this file gives u against x, and has no times")
    wanted = {"value": Wanted(stated.column or "u", "temperature")}
    x, u = _rising_curve(loader, loader.read_profile(key, stated, wanted), "x", "position")
    return Profile(tuple(x.tolist()), tuple(u.tolist()))


def _rising_curve(
    loader: DataFileLoader, loaded: LoadedFile, axis: str, noun: str
) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]:
    """Return a file's axis, sorted to rise strictly, and its values there.

    Rows with a cell missing are skipped with a warning. `noun` is what messages call the axis.
    """
    rows, log = np.column_stack([loaded.axis, loaded.values["value"]]), loaded.log
    complete = np.isfinite(rows).all(axis=1)
    if not complete.any():
        raise loaded.fault(f"no row holds both a {noun} and a value")
    along, values = np.unique(rows[complete], axis=0).T
    if (repeated := along[1:][np.diff(along) == 0]).size:
        first, *_, last = log.lines[complete & (loaded.axis == repeated[0])]
        raise loaded.fault(
            f"lines {first} and {last}: one {noun} has two values. "
            "For a step, put the second a little further"
        )
    if not complete.all():
        codes = "".join(
            f", {count:,} for the fault code {code:g}" for code, count in log.fault_codes.items()
        )
        log.warnings.append(
            f"skipped {np.sum(~complete):,} row(s) with no {noun} or no value{codes}, "
            f"the first on line {log.lines[~complete][0]}"
        )
    loader.summarise(loaded, axis, {"value": complete}, {f"no {noun}": ~complete})
    return along.copy(), values.copy()
