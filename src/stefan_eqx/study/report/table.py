"""A table, apart from any format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import isnan, nan
from statistics import median

UNVERIFIED, FAILED = "†", "‡"


@dataclass(frozen=True)
class Math:
    """LaTeX that we wrote ourselves. Everything else in a table is text, and is escaped."""

    latex: str


@dataclass(frozen=True)
class Number:
    """A value, or the median of several seeds with their range; `unverified` counts the runs behind it that are."""

    value: float
    spread: tuple[float, float] | None = None
    unverified: int = 0
    style: str = ".2e"
    gloss: str = ""
    """Small print under the number, on a page alone."""
    failed: int = 0
    """How many more runs should stand behind it, but diverged. If all did, the value is NaN."""

    @classmethod
    def median_of(
        cls, values: Sequence[float], unverified: int, style: str, failed: int = 0
    ) -> "Number | None":
        spread = (min(values), max(values)) if len(values) > 1 else None
        value = median(values) if values else nan
        return cls(value, spread, unverified, style, failed=failed) if values or failed else None

    @property
    def is_missing(self) -> bool:
        return self.failed > 0 and isnan(self.value)

    @property
    def text(self) -> str:
        if self.is_missing:
            return "failed"
        return (
            format(self.value, self.style)
            + UNVERIFIED * bool(self.unverified)
            + FAILED * bool(self.failed)
        )

    @property
    def range(self) -> str:
        return (
            ""
            if self.spread is None
            else " to ".join(format(end, self.style) for end in self.spread)
        )


Cell = str | Math | Number | None


@dataclass(frozen=True)
class ReportTable:
    """Rows stand in groups, with a rule between them. None is an empty cell."""

    header: Sequence[str]
    groups: Sequence[Sequence[Sequence[Cell]]]
    remarks: Sequence[str] = ()

    @property
    def rows(self) -> list[Sequence[Cell]]:
        return [row for group in self.groups for row in group]

    @property
    def numbers(self) -> list[Number]:
        return [cell for row in self.rows for cell in row if isinstance(cell, Number)]

    @property
    def notes(self) -> list[str]:
        notes = list(self.remarks)
        if any(number.spread for number in self.numbers):
            notes.append("Our numbers are medians over the seeds, with their range.")
        if any(number.unverified for number in self.numbers):
            notes.append(
                f"{UNVERIFIED} Unverified: a run behind this number failed its verification."
            )
        if any(number.failed and not number.is_missing for number in self.numbers):
            notes.append(f"{FAILED} A training failed, and this number rests on the others alone.")
        if any(number.is_missing for number in self.numbers):
            notes.append("Where a cell says failed, its training diverged and gave no solution.")
        return notes

    def shown(self) -> Iterator[list[Sequence[Cell]]]:
        """The groups for the eye: a first cell that repeats the one above it is left blank."""
        for group in self.groups:
            yield [
                group[0],
                *(("", *row[1:]) if row[0] == above[0] else row for above, row in pairwise(group)),
            ]
