"""Every stage of reading a file works on rows of cells, and can name the row that is wrong."""

from stefan_eqx.errors import InputError

CellRow = list[str]

LONGEST_TEXT = 200
"""No pattern is matched against more characters of a cell, a heading or a name than these."""


class CellFault(InputError):
    """One row of a column is wrong. Whoever read the column adds the file and the line."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def cell_at(row: CellRow, place: int) -> str:
    """Return the cell at `place`, counted from 0, or an empty one if the row is too short."""
    return row[place] if place < len(row) else ""


def mostly(truths: list) -> bool:
    """Return whether more than half of the values are true."""
    return 2 * sum(map(bool, truths)) > len(truths)
