"""Text as rows of cells: its head under each separator, and the columns of the table that is found there."""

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
from stefan_eqx.readings.clock import parts_shown
from stefan_eqx.readings.decoding import decoded, is_workbook, read_bytes
from stefan_eqx.readings.limits import (
    SHEET_BYTES,
    SHEET_CELLS,
    SHEET_COLUMNS,
    SHEET_PREAMBLE,
    SHEET_ROWS,
)
from stefan_eqx.readings.numerals import is_number
from stefan_eqx.readings.workbook import read_sheets

# A comma comes after those that leave it free to be a decimal mark.
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_ERROR_CELL = re.compile(
    r"#[A-Z/0]*[!?]?|#+"
)  # a spreadsheet's #N/A or #DIV/0!, which is no comment
_TIME_CELL = re.compile(r"(?:[A-Za-z]{3,9} )?[-+−.,]?\d|\D{0,20}\d+\D+\d+\D+\d")
_OPEN_QUOTE = re.compile(r'(?:^|[\t;,|])"[^"]*$')
_BLOCK = 1000  # lines, which are split at once where none needs more care
_HEADING_LINES = 4  # that one quoted heading may span


class Sheet:
    """A text file, or the sheet `name` of a workbook."""

    def __init__(self, path: Path, text: str, name: str | None = None) -> None:
        self.name = name
        self.source = f"{path}" if name is None else f"{path}, sheet {name!r}"
        self._bytes = text.encode(errors="replace")
        if self._bytes.count(b"\n") > SHEET_ROWS:
            raise self.fault(
                f"it has more than the limit of {SHEET_ROWS:,} rows. Average or split the log"
            )
        self._head = [
            line.strip("\n").removeprefix("#") for line in islice(self._lines(), SHEET_PREAMBLE)
        ]
        if sum(map(len, self._head)) > 30 * SHEET_COLUMNS * SHEET_PREAMBLE:
            raise self.fault(
                f"its rows are longer than the limit of {SHEET_COLUMNS:,} columns allows"
            )
        _join_headings(self._head)
        self.is_empty = not any(line.strip() for line in self._head)
        present = [
            separator for separator in SEPARATORS if any(separator in line for line in self._head)
        ]
        self.separators = ["\t"] if name is not None else present or [","]
        self.head = cache(self._head_rows)

    def fault(self, cause: str, line: int | None = None) -> InputError:
        where = "" if line is None else f", {'line' if self.name is None else 'row'} {line}"
        return InputError(f"{self.source}{where}: {cause}")

    def cells(
        self, separator: str, *, skip: int, width: int, places: Sequence[int], advice: str = ""
    ) -> tuple[dict[int, list[str]], Int[np.ndarray, " rows"]]:
        """The cells at `places`, of which the first is the time's, and the line on which each row ends."""
        columns: dict[int, list[str]] = {place: [] for place in places}
        lines: list[int] = []
        for cells, ends in self._blocks(separator, skip, width, places[0], advice):
            for place, column in columns.items():
                column += cells[place::width]
            lines += ends
            if len(lines) * len(places) > SHEET_CELLS:
                raise self.fault(
                    f"the columns in use hold more than the limit of {SHEET_CELLS:,} cells",
                    lines[-1],
                )
        return columns, np.array(lines, dtype=int)

    def _blocks(
        self, separator: str, skip: int, width: int, time: int, advice: str
    ) -> Iterator[tuple[list[str], Sequence[int]]]:
        """The cells of some rows at a time, end to end, and those rows' lines."""
        source, line = islice(self._lines(), skip, None), skip
        while block := list(islice(source, _BLOCK)):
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
            cells: list[str] = []
            ends = []
            try:
                for row in reader:
                    line = start + reader.line_num
                    if len(row) != width or row[0].startswith("#"):
                        row = _fit(row, width, separator, time, line - skip, advice)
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

    def _head_rows(self, separator: str) -> list[list[str]]:
        rows = []
        for line in self._head:
            try:
                row = next(
                    csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
                )
            except csv.Error:
                row = []
            if len(row) > SHEET_COLUMNS and separator == self.separators[0]:
                raise self.fault(f"it has more than the limit of {SHEET_COLUMNS:,} columns")
            rows.append([cell.strip() for cell in row[:SHEET_COLUMNS]])
        return rows


def open_sheets(path: Path, name: str | None) -> list[Sheet]:
    """The file as one sheet; or a workbook's sheet `name`, or else all that are visible and hold something."""
    raw = read_bytes(path, SHEET_BYTES)
    if is_workbook(raw):
        sheets = [Sheet(path, text, title) for title, text in read_sheets(path, raw, name).items()]
    elif name is not None:
        raise InputError(f"{path}: this is a text file, and has no sheets. Remove the key sheet")
    else:
        sheets = [Sheet(path, decoded(path, raw))]
    if not (sheets := [sheet for sheet in sheets if not sheet.is_empty]):
        raise InputError(f"{path}: the {'sheet' if name else 'file'} is empty")
    return sheets


def may_be_time(cell: str) -> bool:
    """Whether a cell looks meant as a time: it starts with a number or a month, or has a date's three numbers."""
    return bool(_TIME_CELL.match(cell.strip()[:100]))


def is_pair(row: Sequence[str]) -> bool:
    return len(row) > 1 and may_be_time(row[0]) and is_number(row[1])


def _join_headings(lines: list[str]) -> None:
    """Put a row whose quoted headings span lines on the last of them, so that each row keeps its line's number."""
    for at, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            below = lines[at + 1 : at + _HEADING_LINES]
            if closing := next(
                (count for count, rest in enumerate(below, start=1) if '"' in rest), 0
            ):
                lines[at : at + closing + 1] = [""] * closing + [" ".join([line, *below[:closing]])]


def _fit(
    row: list[str], width: int, separator: str, time: int, count: int, advice: str
) -> list[str]:
    """The `count`th row cut or padded to the table's width, where that cannot put a cell under the wrong heading.

    A comment gives no cells. Nor does a row of one, which may be a torn last line: half a date can pass for a whole.
    """
    if len(row) == 1 and any(is_pair(row[0].split(other)) for other in "\t;,"):
        raise InputError(f"this row is not separated by {separator!r}, as the rows above are")
    if len(row) < 2 or (row[0].startswith("#") and not _ERROR_CELL.fullmatch(row[0])):
        return []
    extra = [cell for cell in row[width:] if cell.strip()]
    if not extra and (separator != " " or len(row) == width):
        return row[:width] + [""] * (width - len(row))
    if (
        not may_be_time(row[0])
        and not any(any(parts_shown(cell)) for cell in row)
        and not is_pair(row[time:])
    ):
        return []  # A remark.
    if extra and separator != " " and not is_number(extra[0]) and not any(parts_shown(extra[0])):
        is_split = separator == "," and any(
            re.fullmatch(r"[-+−]?\d+,\d+", f"{a},{b}") for a, b in pairwise(row)
        )
        # R numbers the rows in a column that has no heading, which moves all others along.
        is_numbered = row[0] == str(count) and not any(parts_shown(row[time]))
        if not is_split and not is_numbered:
            return row[:width]
    remedy = " Decimal commas need semicolons or tabs between the columns." * (separator == ",")
    raise InputError(
        f"this row has {len(row)} cells where {width} columns are expected.{remedy}{advice}"
    )
