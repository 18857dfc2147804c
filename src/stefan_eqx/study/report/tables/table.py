"""Define a table's structure, apart from any format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from stefan_eqx.study.report.results import FAILED, UNVERIFIED, Number


@dataclass(frozen=True)
class Math:
    """This cell holds the package's own LaTeX. All else in a table is text, and is escaped."""

    latex: str


Cell = str | Math | Number | None


@dataclass(frozen=True)
class ReportTable:
    """A table has a header, and groups of rows with a rule between them.

    None is an empty cell. The `remarks` stand below the table.
    """

    header: Sequence[str]
    groups: Sequence[Sequence[Sequence[Cell]]]
    remarks: Sequence[str] = ()

    @property
    def rows(self) -> list[Sequence[Cell]]:
        """These are the rows of all groups, in order."""
        return [row for group in self.groups for row in group]

    @property
    def numbers(self) -> list[Number]:
        """These are all the cells that hold a number."""
        return [cell for row in self.rows for cell in row if isinstance(cell, Number)]

    @property
    def notes(self) -> list[str]:
        """These are the remarks, and a sentence for each kind of mark that the numbers bear."""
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
        """Yield each group for display, leaving blank a first cell that repeats the one above."""
        for group in self.groups:
            yield [
                group[0],
                *(("", *row[1:]) if row[0] == above[0] else row for above, row in pairwise(group)),
            ]
