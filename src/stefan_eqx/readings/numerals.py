"""Cells of text as numbers, with a decimal point or comma. A cell that holds no finite number gives NaN."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from stefan_eqx.readings.faults import CellFault
from stefan_eqx.readings.units import CELSIUS, Unit, unit_named

_BLOCK = 100  # cells that are tried at once, on the hope that all are numbers
# A column is searched as one text with a cell on each line, which is many times quicker than cell by cell.
_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans(
    "−－‐‑‒–—﹣＋．，０１２３４５６７８９", "--------+.,0123456789", "\u200b\u200e\u200f\ufeff"
)
_BARE = b"0123456789.,+-eE\n"
_LEAD = r"^[-+]?[1-9]\d{0,2}"
_DIGITS = r"[.,]?\d[\d.,'’ \xa0\u202f]{0,30}(?:[eE][-+]?\d{1,3})?"
_SPACED = re.compile(rf"{_LEAD}(?:[ '’\xa0\u202f]\d{{3}})+(?:[.,]\d*)?$", re.MULTILINE)
_WITH_UNIT = re.compile(
    r"(?<=[\d)-])[ \xa0\u202f]?((?:[°º˚℃℉]|[^\W\d])[^\d\n]{0,11})$", re.MULTILINE
)
# The sign that gives each spelling away, the spelling, and its plain form.
_RESPELLED = [
    ("=", r'^="(.*)"$', r"\1"),  # kept from a spreadsheet's guesses
    ("'", r"^'(?=[-+.,\d])", ""),
    ("(", rf"^\(({_DIGITS})\)$", r"-\1"),  # accountants' negatives
    ("-\n", rf"^({_DIGITS})-$", r"-\1"),
    (" ", r"^([-+]) +(?=[.,\d])|(?<! ) +$", r"\1"),
    ("D", r"(?<=\d)D(?=[-+]\d+$)", "e"),  # Fortran
]


@dataclass(frozen=True)
class Numbers:
    """A column's values, and the unit that its cells carry, as in "21.5 °C"."""

    values: Float[np.ndarray, " rows"]
    unit: Unit | None


def _either_way(mark: str) -> str:
    """1,234 is a little over one, or a little over a thousand."""
    return rf"{_LEAD}[{mark}]\d{{3}}$"


def _grouped(mark: str) -> str:
    """1,234.5 and 1,234,567: the mark can only be parting thousands."""
    return rf"{_LEAD}(?:[{mark}]\d{{3}})+(?:[{mark}]\d{{3}}|[{_OTHER[mark]}]\d*)$"


def _decimal(mark: str) -> str:
    """0,123 and 12,5: the mark can only be the decimal one."""
    return rf"^(?!{_either_way(mark)})[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?$"


def is_number(cell: str) -> bool:
    """Whether one cell holds a number, in any of the spellings."""
    return len(cell) < 50 and bool(re.fullmatch(rf"[-+]?{_DIGITS}", _tidy([cell])[0]))


def read_numbers(
    columns: Mapping[str, list[str]], separator: str, decimal: str | None
) -> dict[str, Numbers]:
    """The numbers in each column. Unless `decimal` is stated, the file's other cells settle what 1,234 means."""
    tidied = {name: _tidy(cells) for name, cells in columns.items()}
    shown = {name: _marks_shown(text) for name, (text, _) in tidied.items()}
    in_file = set().union(*shown.values())
    commas = any(_find(_either_way(","), text) for text, _ in tidied.values() if "," in text)
    usual = {"," if separator == ";" and commas else "."}
    numbers = {}
    for name, (text, unit) in tidied.items():
        marks = {decimal} if decimal else shown[name] or in_file or usual
        for mark, other in _OTHER.items():
            if mark not in text:
                continue
            if marks == {other} and (decimal or _find(_grouped(mark), text)):
                text = _without(mark, _either_way(mark), text)
            elif marks != {mark} and (doubtful := _find(_either_way(mark), text)):
                raise CellFault(
                    text.count("\n", 0, doubtful.start()),
                    f"in {doubtful[0]}, the '{mark}' could mark decimals or thousands. "
                    "State the file's decimal mark beside its name: decimal: ',' or decimal: '.'",
                )
        for thousands in (_OTHER[mark] for mark in shown[name] if _OTHER[mark] in text):
            text = _without(thousands, _grouped(thousands), text)
        numbers[name] = Numbers(
            _floats(text.replace(",", ".").split("\n") if columns[name] else []), unit
        )
    return numbers


def _marks_shown(text: str) -> set[str]:
    """The marks that some cell shows to be decimal ones."""
    has_two = b".." in text.encode().translate(
        bytes.maketrans(b",", b"."), b"0123456789"
    )  # spares a slow search
    return {
        mark
        for mark, other in _OTHER.items()
        if (mark in text and _find(_decimal(mark), text))
        or (has_two and _find(_grouped(other), text))
    }


def _tidy(cells: list[str]) -> tuple[str, Unit | None]:
    text = "\n".join(cells)
    if (
        text.count("\n") < len(cells)
        and not text.encode().translate(None, _BARE)
        and "-\n" not in text + "\n"
    ):
        return text, None
    text = "\n".join(map(str.strip, cells))
    if text.count("\n") >= len(cells):  # A quoted cell spans lines.
        text = "\n".join("?" if "\n" in cell.strip() else cell.strip() for cell in cells)
    text = text.replace("_", "?")  # float() would read 1_0 as 10.
    if not text.isascii():
        text = text.translate(_PLAIN)
    text, unit = _without_unit(text) if text.encode().translate(None, _BARE) else (text, None)
    for sign, spelling, plain in _RESPELLED:
        if sign in text + "\n":
            text = re.sub(spelling, plain, text, flags=re.MULTILINE)
    if any(space in text for space in " '’\xa0\u202f"):
        text = _SPACED.sub(lambda cell: re.sub(r"[^-+\d.,]", "", cell[0]), text)
    return text, unit


def _without_unit(text: str) -> tuple[str, Unit | None]:
    endings = Counter(_WITH_UNIT.findall(text))
    # A letter after a few of the numbers is a flag on them, and no unit.
    least = len(re.findall(r"\d$", text, re.MULTILINE)) if endings else 0
    named = {ending: unit for ending in endings if (unit := unit_named(ending))}
    units = {
        ending: unit for ending, unit in named.items() if unit == CELSIUS or endings[ending] > least
    }
    if units and len(set(named.values())) > 1:
        first = next(iter(named.values()))
        other = next(
            cell for cell in _WITH_UNIT.finditer(text) if named.get(cell[1], first) != first
        )
        cause = f"this cell is in {named[other[1]].symbol}, and those above in {first.symbol}. Split the file here"
        raise CellFault(text.count("\n", 0, other.start()), cause)
    if units or "°" in endings:
        text = _WITH_UNIT.sub(
            lambda cell: "" if cell[1] in units or cell[1] == "°" else cell[0], text
        )
    return text, next(iter(units.values()), None)


def _find(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(pattern, text, re.MULTILINE)


def _without(mark: str, pattern: str, text: str) -> str:
    return re.sub(pattern, lambda cell: cell[0].replace(mark, ""), text, flags=re.MULTILINE)


def _floats(cells: list[str]) -> Float[np.ndarray, " rows"]:
    numbers = np.empty(len(cells))
    for start in range(0, len(cells), _BLOCK):
        block = cells[start : start + _BLOCK]
        try:
            numbers[start : start + _BLOCK] = list(map(float, block))
        except ValueError:
            numbers[start : start + _BLOCK] = list(map(_float, block))
    return np.where(np.isfinite(numbers), numbers + 0.0, np.nan)


def _float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
