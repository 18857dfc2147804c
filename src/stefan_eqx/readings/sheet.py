"""A sheet splits text into cells: its first lines under each separator, and a table's columns."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, islice, pairwise, repeat
from pathlib import Path

import numpy as np
from jaxtyping import Int

from stefan_eqx.errors import InputError
from stefan_eqx.readings.clock_times import is_clock_time, may_be_time
from stefan_eqx.readings.columns import CellRow
from stefan_eqx.readings.decoding import LIMITS, read_sheets
from stefan_eqx.readings.labview import with_counted_times
from stefan_eqx.readings.numerals import is_number

# A comma comes after those that leave it free to be a decimal mark.
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
HEADER_LINES = 4
"""A header may span this many lines: Campbell's has a title, names, units and statistics."""
_BLOCK_LINES = 1000
"""This many lines are split at once, unless one of them needs the slower CSV reader."""
# A spreadsheet's #N/A or #DIV/0! starts like a comment, but is a cell.
_ERROR_CELL = re.compile(r"#[A-Z/0]*[!?]?|#+")
_OPEN_QUOTE = re.compile(r'(?:^|[\t;,|])"[^"]*$')


class Sheet:
    """A sheet is a text file, or the sheet `name` of a workbook.

    Its head is its first lines, in which the table is looked for. `head(separator)` gives them as
    rows of cells, and `separators` lists the separators that are worth trying.
    """

    def __init__(self, path: Path, text: str, name: str | None = None) -> None:
        self.name = name
        self.source = f"{path}" if name is None else f"{path}, sheet {name!r}"
        # The CSV reader takes spaces after a row's last quote for an error.
        self._bytes = re.sub(r'(?m)"  *$', '"', text).encode(errors="replace")
        if self._bytes.count(b"\n") > LIMITS.rows:
            raise self.fault(
                f"it has more than the limit of {LIMITS.rows:,} rows. Average or split the log"
            )
        self._head = [
            line.strip("\n").removeprefix("#") for line in islice(self._lines(), LIMITS.head_lines)
        ]
        # The head may have 30 characters for each cell that the limits allow.
        if sum(map(len, self._head)) > 30 * LIMITS.columns * LIMITS.head_lines:
            raise self.fault(
                f"its rows are longer than the limit of {LIMITS.columns:,} columns allows"
            )
        _join_multiline_headings(self._head)
        self.is_empty = not any(line.strip() for line in self._head)
        present = [
            separator for separator in SEPARATORS if any(separator in line for line in self._head)
        ]
        self.separators = ["\t"] if name is not None else present or [","]
        self.head = cache(self._split_head)

    def fault(self, cause: str, line: int | None = None) -> InputError:
        """Return an error that names this sheet, the `line` if one is given, and the `cause`."""
        where = "" if line is None else f", {'line' if self.name is None else 'row'} {line}"
        return InputError(f"{self.source}{where}: {cause}")

    def text_above(self, skip: int) -> str:
        """Return the first `skip` lines."""
        return "\n".join(self._head[:skip])

    def cells(
        self, separator: str, *, skip: int, width: int, places: Sequence[int], advice: str = ""
    ) -> tuple[dict[int, list[str]], Int[np.ndarray, " rows"]]:
        """Return a table's columns at `places`, and the line on which each of its rows ends.

        The table follows the first `skip` lines, and has `width` columns. The first of `places` is
        the time's. `advice` ends the message that refuses a row of another width.
        """
        columns: dict[int, list[str]] = {place: [] for place in places}
        lines: list[int] = []
        for cells, ends in self._blocks(separator, skip, width, places[0], advice):
            for place, column in columns.items():
                column += cells[place::width]
            lines += ends
            if len(lines) * len(places) > LIMITS.cells:
                raise self.fault(
                    f"the columns in use hold more than the limit of {LIMITS.cells:,} cells",
                    lines[-1],
                )
        return columns, np.array(lines, dtype=int)

    def _blocks(
        self, separator: str, skip: int, width: int, time_place: int, advice: str
    ) -> Iterator[tuple[list[str], Sequence[int]]]:
        """Yield the cells of a block of rows as one flat list, with the lines of those rows."""
        source, line = islice(self._lines(), skip, None), skip
        while block := list(islice(source, _BLOCK_LINES)):
            text, start = "".join(block), line
            is_plain = separator != " " and '"' not in text and "#" not in text
            if is_plain and set(map(str.count, block, repeat(separator))) == {width - 1}:
                line += len(block)
                yield (
                    text.removesuffix("\n").replace("\n", separator).split(separator),
                    range(start + 1, line + 1),
                )
                continue
            rest = chain(block, source)  # A quoted cell may run on past the block.
            reader = csv.reader(
                map(str.strip, rest) if separator == " " else rest,
                delimiter=separator,
                skipinitialspace=True,
                strict=True,
            )
            cells, ends = [], []
            try:
                for row in reader:
                    line = start + reader.line_num
                    if len(row) != width or row[0].startswith("#"):
                        row = _fit_to_width(row, width, separator, time_place, line - skip, advice)
                    if row:
                        cells += row
                        ends.append(line)
                    if reader.line_num >= len(block):
                        break
            except csv.Error:
                raise self.fault(
                    "from here on, a quote is not closed, or a cell is too long", line + 1
                ) from None
            except InputError as error:
                raise self.fault(str(error), line) from None
            yield cells, ends

    def _lines(self) -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(self._bytes), encoding="utf-8")

    def _split_head(self, separator: str) -> list[CellRow]:
        """Return a row of stripped cells for each line of the head, empty if that is no CSV."""
        rows = []
        for line in self._head:
            try:
                row = next(
                    csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
                )
            except csv.Error:
                row = []
            if len(row) > LIMITS.columns and separator == self.separators[0]:
                raise self.fault(f"it has more than the limit of {LIMITS.columns:,} columns")
            rows.append([cell.strip() for cell in row[: LIMITS.columns]])
        return rows


def open_sheets(path: Path, name: str | None) -> list[Sheet]:
    """Return a text file as one sheet, or a workbook's sheet `name`.

    With no `name`, return all sheets of a workbook that are visible and hold something.
    """
    sheets = (
        Sheet(path, with_counted_times(path, text), title)
        for title, text in read_sheets(path, name).items()
    )
    if not (filled := [sheet for sheet in sheets if not sheet.is_empty]):
        raise InputError(f"{path}: the {'sheet' if name else 'file'} is empty")
    return filled


def starts_with_time_and_number(row: CellRow) -> bool:
    """Return whether the row's first cell may be a time, and its second is a number."""
    return len(row) > 1 and may_be_time(row[0]) and is_number(row[1])


def _join_multiline_headings(lines: list[str]) -> None:
    """Move each row whose quoted headings span several lines to the last of them, in place.

    The others are left empty, so that each row keeps its line's number.
    """
    for at, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            below = lines[at + 1 : at + HEADER_LINES]
            closing = next((count for count, rest in enumerate(below, start=1) if '"' in rest), 0)
            lines[at : at + closing + 1] = [""] * closing + [" ".join([line, *below[:closing]])]


def _fit_to_width(
    row: CellRow, width: int, separator: str, time_place: int, number: int, advice: str
) -> CellRow:
    """Return the table's row `number`, counted from 1, cut or padded to `width` cells.

    Raise InputError if that could put a cell under the wrong heading. A comment or a remark gives
    no cells. Nor does a row of one, which may be a torn last line: half a date can pass for a date.
    """
    if len(row) == 1 and any(starts_with_time_and_number(row[0].split(other)) for other in "\t;,"):
        raise InputError(f"this row is not separated by {separator!r}, as the rows above are")
    if len(row) < 2 or (row[0].startswith("#") and not _ERROR_CELL.fullmatch(row[0])):
        return []
    extra = [cell for cell in row[width:] if cell.strip()]
    if not extra and (separator != " " or len(row) == width):
        return row[:width] + [""] * (width - len(row))
    if not (
        may_be_time(row[0])
        or any(map(is_clock_time, row))
        or starts_with_time_and_number(row[time_place:])
    ):
        return []  # The row is a remark.
    if extra and separator != " " and not is_number(extra[0]) and not is_clock_time(extra[0]):
        has_split_number = separator == "," and any(
            re.fullmatch(r"[-+−]?\d+,\d+", f"{left},{right}") for left, right in pairwise(row)
        )
        # R numbers the rows in a column that has no heading, which moves all others along.
        is_numbered = row[0] == str(number) and not is_clock_time(row[time_place])
        if not has_split_number and not is_numbered:
            return row[:width]
    remedy = " Decimal commas need semicolons or tabs between the columns." * (separator == ",")
    raise InputError(
        f"this row has {len(row)} cells where {width} columns are expected.{remedy}{advice}"
    )
