"""Saying what is wrong with an input, and where."""

from collections.abc import Iterable
from difflib import get_close_matches

from stefan_eqx.errors import InputError

Key = tuple[str | int, ...]


class Fault(InputError):
    """What is wrong under one key of a problem file. The reader adds the file and the line."""

    def __init__(self, key: Key, cause: str) -> None:
        super().__init__(cause)
        self.key = key


class CellFault(InputError):
    """What is wrong in one row of a column. Whoever read the column adds the file and the line."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def spell(key: Key) -> str:
    """A key as users write of it: phases[0].initial."""
    parts = (f"[{part}]" if isinstance(part, int) else "." + quote(part)[1:-1] for part in key)
    return "".join(parts).removeprefix(".")


def quote(text: str) -> str:
    """Users' text inside a message: short, and with no control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggest(word: str, allowed: Iterable[str]) -> str:
    """A sentence that offers the nearest of the allowed words, or else lists them."""
    by_folded = {choice.casefold(): choice for choice in allowed}
    if nearest := get_close_matches(word[:100].casefold(), by_folded, n=1):
        return f"Did you mean {quote(by_folded[nearest[0]])}?"
    choices = [quote(choice) for choice in by_folded.values()]
    return f"Choose from {', '.join(choices[:20])}{', ...' if len(choices) > 20 else '.'}"
