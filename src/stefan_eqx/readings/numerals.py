"""Cells of text as numbers, with a decimal point or comma. A cell that holds no finite number gives NaN."""

import re
from collections.abc import Mapping

import numpy as np

from stefan_eqx.readings.faults import CellFault

# A column is searched as one text with a cell on each line, which is many times quicker than cell by cell.
_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans("−－＋．，０１２３４５６７８９", "--+.,0123456789")
_LEAD = r"^[-+]?[1-9]\d{0,2}"
_SPACED = re.compile(rf"{_LEAD}(?:[ '’\xa0\u202f]\d{{3}})+(?:[.,]\d*)?$", re.MULTILINE)


def _either_way(mark: str) -> str:
    """1,234 is a little over one, or a little over a thousand."""
    return rf"{_LEAD}[{mark}]\d{{3}}$"


def _grouped(mark: str) -> str:
    """1,234.5 and 1,234,567: the mark can only be parting thousands."""
    return rf"{_LEAD}(?:[{mark}]\d{{3}})+(?:[{mark}]\d{{3}}|[{_OTHER[mark]}]\d*)$"


def _decimal(mark: str) -> str:
    """0,123 and 12,5: the mark can only be the decimal one."""
    return rf"(?!{_either_way(mark)})^[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?$"


def read_numbers(columns: Mapping[str, list[str]], separator: str, decimal: str | None) -> dict[str, np.ndarray]:
    """The numbers in each column. Unless `decimal` is stated, the file's other cells settle what 1,234 means."""
    texts = {name: _tidy(cells) for name, cells in columns.items()}
    shown = {name: _marks_shown(text) for name, text in texts.items()}
    in_file = set().union(*shown.values())
    commas = any(_find(_either_way(","), text) for text in texts.values() if "," in text)
    usual = {"," if separator == ";" and commas else "."}
    numbers = {}
    for name, text in texts.items():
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
        numbers[name] = _floats(text.replace(",", ".").split("\n") if columns[name] else [])
    return numbers


def _marks_shown(text: str) -> set[str]:
    """The marks that some cell shows to be decimal ones."""
    return {
        mark
        for mark, other in _OTHER.items()
        if (mark in text and _find(_decimal(mark), text)) or (other in text and _find(_grouped(other), text))
    }


def _tidy(cells: list[str]) -> str:
    text = "\n".join(map(str.strip, cells))
    if text.count("\n") >= len(cells):  # A quoted cell spans lines.
        text = "\n".join("?" if "\n" in cell.strip() else cell.strip() for cell in cells)
    text = text.replace("_", "?")  # float() would read 1_0 as 10.
    if not text.isascii():
        text = text.translate(_PLAIN)
    if "°" in text:
        text = re.sub(r" ?°[CF]?$", "", text, flags=re.MULTILINE)
    if any(space in text for space in " '’\xa0\u202f"):
        text = _SPACED.sub(lambda cell: re.sub(r"[^-+\d.,]", "", cell[0]), text)
    return text


def _find(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(pattern, text, re.MULTILINE)


def _without(mark: str, pattern: str, text: str) -> str:
    return re.sub(pattern, lambda cell: cell[0].replace(mark, ""), text, flags=re.MULTILINE)


def _floats(cells: list[str]) -> np.ndarray:
    numbers = np.fromiter(map(_float, cells), float, len(cells))
    return np.where(np.isfinite(numbers), numbers + 0.0, np.nan)


def _float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
