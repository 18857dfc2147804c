"""What was understood of a file that a problem names. It is kept out of the problem, which ignores spelling."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from stefan_eqx.readings.log import Column

_TEXTS_NAMED = 5  # The rarer texts of a column are counted together.


@dataclass(frozen=True, kw_only=True)
class ColumnAccount:
    """`role` is t, x, y, u, s, "value" or a probe's name. `range` is that of the values used, after conversion."""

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
class Account:
    """`lines` are those of the first and last rows. `earliest` is the date and time of the earliest, if it has one."""

    key: str
    file: str
    sheet: str | None
    separator: str | None
    rows: int
    lines: tuple[int, int]
    earliest: str | None
    columns: list[ColumnAccount]
    warnings: list[str]


def column_account(
    role: str,
    column: Column,
    *,
    values: Float[np.ndarray, " rows"],
    used: Bool[np.ndarray, " rows"],
    converted_to: str | None,
    unused: Mapping[str, Bool[np.ndarray, " rows"]],
) -> ColumnAccount:
    """`unused` gives the reasons for which a row may go unused though its cell holds a number."""
    skipped = Counter({f"fault code {code:g}": count for code, count in column.fault_codes.items()})
    for rank, (text, count) in enumerate(column.unread.most_common()):
        skipped[
            "blank" if not text else f"text {text!r}" if rank < _TEXTS_NAMED else "other text"
        ] += count
    left = np.isfinite(values) & ~used
    for reason, rows in unused.items():
        skipped[reason], left = int(np.sum(left & rows)), left & ~rows
    return ColumnAccount(
        role=role,
        columns=[place + 1 for place in column.places],
        heading=column.heading,
        quantity=column.wanted.quantity if column.wanted.is_certain or column.unit else None,
        unit=column.unit.symbol if column.unit else None,
        converted_to=converted_to,
        used=int(used.sum()),
        range=(float(values[used].min()), float(values[used].max())) if used.any() else None,
        skipped=dict(+skipped),
    )
