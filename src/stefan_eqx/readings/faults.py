"""Saying which cell of a file is wrong."""

from stefan_eqx.errors import InputError


class CellFault(InputError):
    """What is wrong in one row of a column. Whoever read the column adds the file and the line."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row
