"""This module holds the errors that users see as a sentence, and the means to word them."""

import reprlib
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any

Key = tuple[str | int, ...]
"""The path to a value in nested mappings and lists, such as ("phases", 0, "initial")."""

LONGEST_TEXT = 200
"""A cell, heading, name or parser's message is matched or shown up to this many characters."""
MOST_LISTED = 5
"""A message on a data file names at most this many of its sheets, columns or unread texts."""

# These replace Pydantic's own messages, by the type of its error. {} is the value that was given.
_CAUSES = {
    "missing": "this key is required",
    "list_type": "should be a list in brackets, not {}",
    "dict_type": "should be a mapping of keys to values, not {}",
    "model_type": "should be a mapping of keys to values, not {}",
    "string_type": "should be text, not {}",
    "bool_parsing": "should be true or false, not {}",
    "bool_type": "should be true or false, not {}",
    # A file's path is the only value that must match a pattern.
    "string_pattern_mismatch": (
        "a path cannot hold control characters; write it with / or in single quotes"
    ),
}


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names it, the cause and the remedy."""


class TrainingError(RuntimeError):
    """An optimiser could not produce any solution."""


class Fault(InputError):
    """The value under one `key` of an input is wrong.

    The message holds the cause alone. Whoever catches it adds the key, the file and the line.
    """

    def __init__(self, key: Key, cause: str) -> None:
        super().__init__(cause)
        self.key = key


class CellFault(InputError):
    """One row of a column is wrong. Whoever read the column adds the file and the line."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def spell(key: Key) -> str:
    """Return a key as users write it, such as phases[0].initial."""
    parts = (f"[{part}]" if isinstance(part, int) else "." + quote(part)[1:-1] for part in key)
    return "".join(parts).removeprefix(".")


def quote(text: str) -> str:
    """Return a user's text fit for a message: quoted, shortened, and free of control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggest(word: str, allowed: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of the allowed words, or else lists them."""
    by_folded = {choice.casefold(): choice for choice in allowed}
    if nearest := get_close_matches(word[:LONGEST_TEXT].casefold(), by_folded, n=1):
        return f"Did you mean {quote(by_folded[nearest[0]])}?"
    choices = [quote(choice) for choice in by_folded.values()]
    return f"Choose from {', '.join(choices[:20])}{', ...' if len(choices) > 20 else '.'}"


def validation_faults(
    error: Any, unknown_key: Callable[[Key], str] = lambda key: "there is no such key"
) -> list[Fault]:
    """Return a Fault, worded for users, for each finding in Pydantic's ValidationError `error`.

    `unknown_key` returns the cause for a key that the model lacks. Such keys come first, because
    one is usually a misspelling of a key that is then missing.
    """
    faults = []
    for finding in sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden"):
        key, context = finding["loc"], finding.get("ctx", {})
        given = finding["input"]
        shown = quote(given) if isinstance(given, str) else reprlib.repr(given)
        if isinstance(raised := context.get("error"), InputError):
            key, cause = (*key, *getattr(raised, "key", ())), str(raised)
        elif finding["type"] == "extra_forbidden":
            cause = unknown_key(key)
        elif finding["type"] == "literal_error":
            cause = f"expected {context['expected']}, not {shown}"
        elif context.get("min_length") == 1:
            cause = "should not be empty"
        elif finding["type"] in _CAUSES:
            cause = _CAUSES[finding["type"]].format(shown)
        else:
            cause = str(raised or finding["msg"].removeprefix("Input "))
            cause = cause.replace(" after validation", "")
            cause += "" if ", not " in cause else f", not {shown}"
        faults.append(Fault(key, cause))
    return faults
