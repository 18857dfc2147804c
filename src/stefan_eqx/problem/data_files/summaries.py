"""This module records how each data file was understood, for `stefan-eqx check`.

That record is kept out of the Problem, which does not depend on how its files are spelled.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from stefan_eqx.errors import MOST_LISTED
from stefan_eqx.problem.measurements import Units
from stefan_eqx.readings.log import Column
from stefan_eqx.readings.units import unit_named

Mask = Bool[np.ndarray, " rows"]


@dataclass(frozen=True, kw_only=True)
class ColumnSummary:
    """This says how one column was read.

    `role` is t, x, y, u, s, "value" or a probe's name. `range` is that of the values used, after
    conversion. `skipped` counts the other cells by the reason for leaving them out.
    """

    role: str
    columns: list[int]
    heading: str
    quantity: str | None
    unit: str | None
    converted_to: str | None
    used: int
    range: tuple[float, float] | None
    skipped: Mapping[str, int]


@dataclass(frozen=True, kw_only=True)
class FileSummary:
    """This says how one data file was read.

    `key` is where the problem file names it. `lines` are those of the first and last rows.
    `earliest` is the date and time of the earliest row, if it has one.
    """

    key: str
    file: str
    sheet: str | None
    separator: str | None
    rows: int
    lines: tuple[int, int]
    earliest: str | None
    columns: list[ColumnSummary]
    warnings: list[str]


def summarise_column(
    role: str,
    column: Column,
    values: np.ndarray,
    used: Mask,
    unused: Mapping[str, Mask],
    units: Units,
) -> ColumnSummary:
    """Return the summary of a column whose converted `values` are `used` in some rows.

    `unused` gives the reasons for which a row may go unused though its cell holds a number. A
    row counts under the first reason that applies.
    """
    skipped = Counter({f"fault code {code:g}": n for code, n in column.fault_codes.items()})
    skipped["below absolute zero"] = column.impossible
    for rank, (text, count) in enumerate(column.unread.most_common()):
        label = f"text {text!r}" if rank < MOST_LISTED else "other text"
        skipped[label if text else "blank"] += count
    unexplained = np.isfinite(values) & ~used
    for reason, rows in unused.items():
        skipped[reason] = int(np.sum(unexplained & rows))
        unexplained &= ~rows
    target = column.unit and getattr(units, column.unit.quantity)
    return ColumnSummary(
        role=role,
        columns=[place + 1 for place in column.places],
        heading=column.heading,
        quantity=column.wanted.quantity if column.wanted.is_certain or column.unit else None,
        unit=column.unit.symbol if column.unit else None,
        converted_to=target if target and unit_named(target) != column.unit else None,
        used=int(used.sum()),
        range=(float(values[used].min()), float(values[used].max())) if used.any() else None,
        skipped=dict(+skipped),
    )
