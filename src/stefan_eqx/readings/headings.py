"""Which column a name means."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence

_ASIDE = re.compile(r"(\([^()]*\)|\[[^\[\]]*\]|/[^/]*)$")
_NUMBER = re.compile(r"[-+]?[0-9]{1,9}(?:[.,][0-9]*)?(?:e[-+]?[0-9]{1,2})?")
_LONGEST = 200  # characters of a heading that are compared loosely


def place_numbered(name: str) -> int | None:
    """The place from 0 that "column 3" means."""
    number = re.fullmatch(r"\s*column[\s_]*([1-9][0-9]{0,5})\s*", name, re.IGNORECASE)
    return int(number[1]) - 1 if number else None


def folded(name: str) -> str:
    return re.sub(
        r"[\s_]", "", unicodedata.normalize("NFKC", name[:_LONGEST].replace("º", "°")).casefold()
    )


def match(row: Sequence[str], roles: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """The places in `row` that fit each role's names best. A place that fits one role closely is lost to the rest."""
    found: dict[str, list[int]] = {}
    levels: list[tuple[Callable[[str], Iterator[str]], Callable[[str], str]]] = [
        (lambda cell: iter([cell.strip()]), str.strip),
        (lambda cell: iter([_as_number(cell)]), _as_number),
        (lambda cell: iter([_ASIDE.sub("", folded(cell))]), folded),
        (_beginnings, folded),
    ]
    for spell_cell, spell_name in levels:
        if len(found) == len(roles):
            break
        taken = {place for places in found.values() for place in places}
        index: dict[str, list[int]] = {}
        for place, cell in enumerate(row):
            for spelling in spell_cell(cell) if cell and place not in taken else ():
                index.setdefault(spelling, []).append(place)
        for role, names in roles.items():
            if role not in found and (
                places := [at for name in names for at in index.get(spell_name(name), [])]
            ):
                found[role] = places
    return found


def _as_number(name: str) -> str:
    """Folded, and alike for the depths 0.10, 0.1 and 0,1."""
    text = folded(name)
    return repr(float(text.replace(",", "."))) if _NUMBER.fullmatch(text) else text.rstrip(".:")


def _beginnings(cell: str) -> Iterator[str]:
    """What a heading such as "Temp, °C (LGR S/N: 1)" may be called: "Temp, °C", or "Temp"."""
    text = folded(cell)
    return (text[: end.start()] for end in re.finditer("[([,<°]", text) if end.start())
