"""A table, apart from any format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

UNVERIFIED = "†"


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

    @classmethod
    def median_of(cls, values: Sequence[float], unverified: int, style: str) -> "Number | None":
        spread = (min(values), max(values)) if len(values) > 1 else None
        return cls(median(values), spread, unverified, style) if values else None

    @property
    def text(self) -> str:
        return format(self.value, self.style) + UNVERIFIED * bool(self.unverified)

    @property
    def range(self) -> str:
        return "" if self.spread is None else " to ".join(format(end, self.style) for end in self.spread)


Cell = str | Math | Number | None


@dataclass(frozen=True)
class Table:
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
            notes.append(f"{UNVERIFIED} Unverified: a run behind this number failed its verification.")
        return notes

    def shown(self) -> Iterator[list[Sequence[Cell]]]:
        """The groups for the eye: a first cell that repeats the one above it is left blank."""
        for group in self.groups:
            yield [group[0], *(("", *row[1:]) if row[0] == above[0] else row for above, row in pairwise(group))]
