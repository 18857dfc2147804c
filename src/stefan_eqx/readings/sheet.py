"""Columns of text out of a CSV file as people save it: any usual separator, and anything above the header."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from stefan_eqx.errors import InputError, quote, suggest
from stefan_eqx.readings.decoding import read_text
from stefan_eqx.readings.limits import SHEET_BYTES, SHEET_CELLS, SHEET_COLUMNS, SHEET_PREAMBLE, SHEET_ROWS

# A comma comes after those that leave it free to be a decimal mark.
_SEPARATORS = "\t;,| "
_UNIT = re.compile(r"(\([^()]*\)|\[[^\[\]]*\]|/[^/]*)$")
_ERROR_CELL = re.compile(r"#[A-Z/0]*[!?]?|#+")  # a spreadsheet's #N/A or #DIV/0!, which is no comment
_TIME_CELL = re.compile(r"(?:[A-Za-z]{3,9} )?[-+−.,]?\d[^\t;|]*")
_VALUE_CELL = re.compile(r"[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Columns:
    """The cells of the columns asked for, row by row, with the line on which each row ends."""

    cells: dict[str, list[str]]
    lines: np.ndarray
    separator: str


class Sheet:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._bytes = read_text(path, SHEET_BYTES).encode()
        if self._bytes.count(b"\n") > SHEET_ROWS:
            raise InputError(f"{path}: it has more than the limit of {SHEET_ROWS:,} rows. Average or split the log")
        self._head = [line.strip("\n").removeprefix("#") for line in islice(self._lines(), SHEET_PREAMBLE)]
        if not any(line.strip() for line in self._head):
            raise InputError(f"{path}: the file is empty")
        if sum(map(len, self._head)) > 30 * SHEET_COLUMNS * SHEET_PREAMBLE:
            raise InputError(f"{path}: its rows are longer than the limit of {SHEET_COLUMNS:,} columns allows")

    def named(self, required: Mapping[str, Sequence[str]], optional: Mapping[str, Sequence[str]]) -> Columns:
        """The columns under the first row that has a heading for each required role. A role lists its headings."""
        nearest: tuple[tuple[int, int], int, list[str], str] | None = None
        for separator in _SEPARATORS:
            for line, row in enumerate(self._head_rows(separator), start=1):
                found = _match(row, required)
                if len(found) == len(required):
                    places = self._places(found, row, line)
                    spare = {role: at[0] for role, at in _match(row, optional).items() if at[0] not in places.values()}
                    return self._read(separator, line, len(row), places | spare)
                headings = sum(cell[:1].isalpha() for cell in row) if separator != " " else 0
                if nearest is None or (len(found) * (separator != " "), headings) > nearest[0]:
                    absent = next(names[0] for role, names in required.items() if role not in found)
                    others = [cell for at, cell in enumerate(row) if cell and [at] not in found.values()]
                    nearest = (len(found) * (separator != " "), headings), line, others, absent
        assert nearest is not None
        score, line, others, absent = nearest
        if not any(score):
            raise InputError(f"{self.path}: no row of column names is among its first {SHEET_PREAMBLE} lines")
        hint = f" {suggest(absent, others)}" if others else ""
        raise InputError(f"{self.path}, line {line}: there is no column {quote(absent)}.{hint}")

    def pairs(self) -> Columns:
        """The columns `time` and `value` of a file that has just those two: time first, unless it is headed so."""
        data = {
            separator: [(line, row) for line, row in enumerate(self._head_rows(separator)) if _is_data(row)]
            for separator in _SEPARATORS
        }
        separator = max(data, key=lambda separator: len(data[separator]))
        if not data[separator]:
            raise InputError(f"{self.path}: expected rows with two columns, time and value, but found none")
        skip = data[separator][0][0]
        above = islice(self._head_rows(separator), skip)
        time = int(any(len(row) > 1 and _heads_time(row[1]) and not _heads_time(row[0]) for row in above))
        return self._read(separator, skip, 2, {"time": time, "value": 1 - time})

    def _lines(self) -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(self._bytes), encoding="utf-8")

    def _head_rows(self, separator: str) -> Iterator[list[str]]:
        for line in self._head:
            try:
                row = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                row = []
            if len(row) > SHEET_COLUMNS:
                raise InputError(f"{self.path}: it has more than the limit of {SHEET_COLUMNS:,} columns")
            yield [cell.strip() for cell in row]

    def _places(self, found: Mapping[str, list[int]], header: list[str], line: int) -> dict[str, int]:
        places = [at[0] for at in found.values()]
        for at in found.values():
            if len(at) > 1:
                alike = " and ".join(f"{quote(header[place])} (column {place + 1})" for place in at[:2])
                raise InputError(
                    f"{self.path}, line {line}: {alike} could both be meant. Name one exactly, or rename one"
                )
            if places.count(at[0]) > 1:
                raise InputError(f"{self.path}, line {line}: the column {quote(header[at[0]])} is asked for twice")
        return dict(zip(found, places, strict=True))

    def _read(self, separator: str, skip: int, width: int, places: Mapping[str, int]) -> Columns:
        source: Iterator[str] = islice(self._lines(), skip, None)
        if separator == " ":
            source = (line.strip() for line in source)
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
        pick = itemgetter(*places.values())
        cells: list[str] = []
        lines: list[int] = []
        try:
            for row in reader:
                if len(row) == 1 and any(_is_data(row[0].split(other)) for other in "\t;,"):
                    raise InputError(f"this row is not separated by {separator!r}, as the rows above are")
                # A row of one cell is a remark, or the torn last line of a log: half a date can pass for a whole one.
                if len(row) < 2 or (row[0].startswith("#") and not _ERROR_CELL.fullmatch(row[0])):
                    continue
                if len(row) != width:
                    row = _fit(row, width, separator)
                cells += pick(row)
                lines.append(reader.line_num)
                if len(cells) > SHEET_CELLS:
                    raise InputError(f"the columns in use hold more than the limit of {SHEET_CELLS:,} cells")
        except csv.Error:
            line = skip + (lines[-1] if lines else 0) + 1
            raise InputError(f"{self.path}, from line {line}: a quote is not closed, or a cell is too long") from None
        except InputError as error:
            raise InputError(f"{self.path}, line {skip + reader.line_num}: {error}") from None
        by_role = {role: cells[index :: len(places)] for index, role in enumerate(places)}
        return Columns(by_role, skip + np.array(lines, dtype=int), separator)


def _fit(row: list[str], width: int, separator: str) -> list[str]:
    """A row cut or padded to the header's width, where that cannot put a cell under the wrong heading."""
    if not any(cell.strip() for cell in row[width:]) and separator != " ":
        return row + [""] * (width - len(row))
    if not any(character.isdigit() for character in "".join(row)):
        return [""] * width
    remedy = " Decimal commas need semicolons or tabs between the columns" if separator == "," else ""
    raise InputError(f"this row has {len(row)} cells where {width} columns are expected.{remedy}")


def _is_data(row: list[str]) -> bool:
    return len(row) > 1 and bool(_TIME_CELL.fullmatch(row[0]) and _VALUE_CELL.fullmatch(row[1]))


def _heads_time(cell: str) -> bool:
    return cell == "t" or _without_unit(cell) == "time"  # T is a temperature.


def _fold(name: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name).casefold())


def _without_unit(name: str) -> str:
    return _UNIT.sub("", _fold(name[:200]))


def _match(row: list[str], roles: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """The places in `row` that fit each role best: exactly, else but for case and spaces, else but for a unit."""
    found: dict[str, list[int]] = {}
    spellings: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
        (str.strip, str.strip),
        (_fold, _fold),
        (_without_unit, _fold),
    ]
    for spell_cell, spell_name in spellings:
        taken = {place for places in found.values() for place in places}
        index: dict[str, list[int]] = {}
        for place, cell in enumerate(row):
            if cell and place not in taken:
                index.setdefault(spell_cell(cell), []).append(place)
        for role, names in roles.items():
            if role not in found and (places := [at for name in names for at in index.get(spell_name(name), [])]):
                found[role] = places
    return found
