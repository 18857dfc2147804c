"""Cells of text are parsed as numbers, with a decimal point or comma.

A cell that holds no finite number gives NaN. A column is searched as one text with a cell on each
line, which is many times quicker than cell by cell.
"""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.errors import LONGEST_TEXT, CellFault, InputError
from stefan_eqx.readings.units import CELSIUS, Unit, unit_named

OVERLOAD = 1e30
"""Any value this large is a fault code: bench instruments write ±9.9e37, and NetCDF 9.97e36."""

_OTHER_MARK = {".": ",", ",": "."}
_TO_ASCII = str.maketrans(
    "−－‐‑‒–—﹣＋．，０１２３４５６７８９", "--------+.,0123456789", "\u200b\u200e\u200f\ufeff"
)
_PLAIN_BYTES = b"0123456789.,+-eE\n"
_FIRST_GROUP = r"^[-+]?+[1-9]\d{0,2}+"
_DIGITS = r"[.,]?\d[\d.,'’ \xa0\u202f]{0,30}(?:[eE][-+]?\d{1,3})?"
_SPACED_THOUSANDS = re.compile(rf"(?m){_FIRST_GROUP}(?:[ '’\xa0\u202f]\d{{3}})+(?:[.,]\d*)?$")
_FLAGGED = re.compile(r"(?m)^([-+]?\d+),\w$")
_UNIT_ENDING = re.compile(r"(?m)(?<=[\d)-])[ \xa0\u202f]?((?:[°º˚℃℉]|[^\W\d])[^\d\n]{0,11})$")
# Each entry has the sign that gives a spelling away, the spelling, and its plain form.
_RESPELLINGS = [
    ("=", r'^="(.*)"$', r"\1"),  # kept from a spreadsheet's guesses
    ("'", r"^'(?=[-+.,\d])", ""),
    ("(", rf"^\(({_DIGITS})\)$", r"-\1"),  # accountants' negatives
    ("-\n", rf"^({_DIGITS})-$", r"-\1"),
    (" ", r"^([-+]) +(?=[.,\d])|(?<! ) +$", r"\1"),
    ("D", r"(?<=\d)D(?=[-+]\d+$)", "e"),  # Fortran
]
# The next three tables give, for each mark, the pattern of the cells in which it has that meaning.
# In 1,234 it is ambiguous: that is a little over one, or a little over a thousand.
_AMBIGUOUS = {mark: re.compile(rf"(?m){_FIRST_GROUP}[{mark}]\d{{3}}$") for mark in ".,"}
# In 1,234.5 and 1,234,567 it can only be parting thousands.
_THOUSANDS = {
    mark: re.compile(rf"(?m){_FIRST_GROUP}(?:[{mark}]\d{{3}})+(?:[{mark}]\d{{3}}|[{other}]\d*)$")
    for mark, other in _OTHER_MARK.items()
}
# In 0,123 and 12,5 it can only be the decimal mark. A line feed is found sooner than a ^.
_DECIMAL = {
    mark: re.compile(
        rf"(?m)\n(?!{_FIRST_GROUP}[{mark}]\d{{3}}$)[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?$"
    )
    for mark in ".,"
}


class NumberColumn(NamedTuple):
    """A parsed column has its values, and the unit that its cells carry, as in "21.5 °C"."""

    values: Float[np.ndarray, " rows"]
    unit: Unit | None
    decimal_marks: frozenset[str] = frozenset()
    """These are the marks that some cell shows to be decimal ones."""


def is_number(cell: str) -> bool:
    """Return whether one cell holds a number, in any of the spellings."""
    return len(cell) < LONGEST_TEXT and bool(re.fullmatch(rf"[-+]?{_DIGITS}", _tidy([cell])[0]))


def read_numbers(
    columns: Mapping[str, list[str]], separator: str, decimal: str | None
) -> dict[str, NumberColumn]:
    """Return the numbers in each column of cells, by the name that messages call it.

    Unless the `decimal` mark is stated, what 1,234 means is settled by the column's other cells,
    else by the other columns, else by the file's `separator`. Raise CellFault if it stays open, or
    if the stated mark would settle it against all the column's other cells.
    """
    tidied = {name: _tidy(cells) for name, cells in columns.items()}
    for name, (text, unit) in tidied.items():
        if decimal is None and _has_flags(text, separator):
            raise InputError(
                f"in {name}, the comma of {next(_FLAGGED.finditer(text))[0]} seems to part a value "
                "from a quality flag. If so, state decimal: '.', and any scale as in unit: 0.1 °C. "
                "If it marks decimals, state decimal: ','"
            )
        if decimal == "." and _has_flags(text, separator):
            tidied[name] = _FLAGGED.sub(r"\1", text), unit
    in_column = {name: _decimal_marks(text) for name, (text, _) in tidied.items()}
    in_file = set().union(*in_column.values())
    has_commas = any(_AMBIGUOUS[","].search(text) for text, _ in tidied.values() if "," in text)
    usual = {"," if separator == ";" and has_commas else "."}
    numbers = {}
    for name, (text, unit) in tidied.items():
        marks = {decimal} if decimal else in_column[name] or in_file or usual
        for mark, other in _OTHER_MARK.items():
            if mark not in text:
                continue
            is_contradicted = decimal == other and in_column[name] == {mark}
            if is_contradicted and (ambiguous := _AMBIGUOUS[mark].search(text)):
                raise CellFault(
                    text.count("\n", 0, ambiguous.start()),
                    f"by decimal: '{decimal}', the '{mark}' in {ambiguous[0]} would mark "
                    "thousands, but in the column's other cells it marks decimals. Remove that key",
                )
            if marks == {other} and (decimal or _THOUSANDS[mark].search(text)):
                text = _remove_mark(mark, _AMBIGUOUS[mark], text)
            elif marks != {mark} and (ambiguous := _AMBIGUOUS[mark].search(text)):
                raise CellFault(
                    text.count("\n", 0, ambiguous.start()),
                    f"in {ambiguous[0]}, the '{mark}' could mark decimals or thousands. "
                    "State the file's decimal mark beside its name: decimal: ',' or decimal: '.'",
                )
        for other in (_OTHER_MARK[mark] for mark in in_column[name] if _OTHER_MARK[mark] in text):
            text = _remove_mark(other, _THOUSANDS[other], text)
        values = _floats(text.replace(",", ".").split("\n") if columns[name] else [])
        numbers[name] = NumberColumn(values, unit, frozenset(in_column[name]))
    return numbers


def _has_flags(text: str, separator: str) -> bool:
    """Return whether a column's cells seem to be a number, a comma and a flag, as in -0042,1.

    That takes two of three signs: commas part the columns too, the numbers are padded with zeros,
    and most different cells end in one or two ways, but not in 0.
    """
    if not _FLAGGED.search(text[: LONGEST_TEXT * 50]):
        return False
    cells = {cell for cell in text.split("\n", 1000)[:1000] if "," in cell}
    commonest = Counter(cell[-1] for cell in cells if cell[-1] != "0").most_common(2)
    counts = accumulate(count for _, count in commonest)
    ends_alike = any(n >= 5 * ways and n > 0.75 * len(cells) for ways, n in enumerate(counts, 1))
    is_padded = any(re.match(r"[-+]?0\d", cell) for cell in cells)
    return sum([separator == ",", is_padded, ends_alike]) >= 2 and all(
        map(_FLAGGED.fullmatch, cells)
    )


def _decimal_marks(text: str) -> set[str]:
    """Return the marks that some cell of the column shows to be decimal ones."""
    # Testing quickly for a cell with two marks spares a slow search for thousands.
    has_two = b".." in text.encode().translate(bytes.maketrans(b",", b"."), b"0123456789")
    return {
        mark
        for mark, other in _OTHER_MARK.items()
        if (mark in text and _DECIMAL[mark].search(f"\n{text}"))
        or (has_two and _THOUSANDS[other].search(text))
    }


def _tidy(cells: list[str]) -> tuple[str, Unit | None]:
    """Return the cells as one text with a plainly spelled cell on each line, and the cells' unit.

    Points and commas are left as they are.
    """
    text = "\n".join(cells)
    if (
        text.count("\n") < len(cells)
        and not text.encode().translate(None, _PLAIN_BYTES)
        and "-\n" not in text + "\n"
    ):
        return text, None
    text = "\n".join(map(str.strip, cells))
    if text.count("\n") >= len(cells):  # A quoted cell spans lines.
        text = "\n".join("?" if "\n" in cell.strip() else cell.strip() for cell in cells)
    text = text.replace("_", "?")  # float() would read 1_0 as 10.
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    text, unit = _split_unit(text) if text.encode().translate(None, _PLAIN_BYTES) else (text, None)
    for sign, spelling, plain in _RESPELLINGS:
        if sign in text + "\n":
            text = re.sub(spelling, plain, text, flags=re.MULTILINE)
    if any(space in text for space in " '’\xa0\u202f"):
        text = _SPACED_THOUSANDS.sub(lambda cell: re.sub(r"[^-+\d.,]", "", cell[0]), text)
    return text, unit


def _split_unit(text: str) -> tuple[str, Unit | None]:
    """Return the column's text without the unit that follows its numbers, and that unit.

    Raise CellFault if the unit changes within the column.
    """
    endings = Counter(_UNIT_ENDING.findall(text))
    # A letter after a few of the numbers is a flag on them, and no unit.
    bare = len(re.findall(r"\d$", text, re.MULTILINE)) if endings else 0
    named = {ending: unit for ending in endings if (unit := unit_named(ending))}
    units = {
        ending: unit for ending, unit in named.items() if unit == CELSIUS or endings[ending] > bare
    }
    if units and len(set(named.values())) > 1:
        first = next(iter(named.values()))
        other = next(
            cell for cell in _UNIT_ENDING.finditer(text) if named.get(cell[1], first) != first
        )
        raise CellFault(
            text.count("\n", 0, other.start()),
            f"this cell is in {named[other[1]].symbol}, and those above in {first.symbol}. "
            "Split the file here",
        )
    if units or "°" in endings:
        text = _UNIT_ENDING.sub(
            lambda cell: "" if cell[1] in units or cell[1] == "°" else cell[0], text
        )
    return text, next(iter(units.values()), None)


def _remove_mark(mark: str, pattern: re.Pattern[str], text: str) -> str:
    """Return the column's text with `mark` removed from each cell that fits `pattern`."""
    return pattern.sub(lambda cell: cell[0].replace(mark, ""), text)


def _floats(cells: list[str]) -> Float[np.ndarray, " rows"]:
    """Return the value of each plainly spelled cell, or NaN if it is no finite number."""
    numbers: list[float] = []
    remaining = iter(cells)
    # Converting many cells in one call is quicker. At a cell that fails, the list keeps what it
    # has got, and the next call resumes after that cell.
    while len(numbers) < len(cells):
        try:
            numbers.extend(map(float, remaining))
        except ValueError:
            numbers.append(np.nan)
    values = np.fromiter(numbers, float, len(numbers))
    # Adding zero turns -0.0 into 0.0.
    return np.where(np.isfinite(values), values + 0.0, np.nan)
