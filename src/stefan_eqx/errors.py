"""The failures that users are told about in a sentence, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names it, the cause and the remedy."""


class TrainingError(RuntimeError):
    """An optimiser could not produce any solution."""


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
