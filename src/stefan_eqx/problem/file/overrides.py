"""This module puts a caller's values in the place of those that a problem file states."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from os import PathLike, fspath
from typing import Any

from stefan_eqx.errors import Fault, Key, quote, suggest

Overrides = Mapping[str, float | str | PathLike[str]]
"""These are values by the name of a constant, or by a key with dots such as tables.air.file."""


def overridden(content: Any, overrides: Overrides) -> Any:
    """Return a file's plain content with the `overrides`. Raise a Fault for one that has no place.

    Only what the file states may be set, so that a slip in a name cannot pass unnoticed.
    """
    for name, value in overrides.items():
        parts = re.findall(r"[^.\[\]]+", str(name))
        if len(parts) < 2:
            _require_constant(content, str(name))
            parts = ["constants", str(name)]
        content = _replaced(content, parts, (), _as_text(str(name), value))
    return content


def _require_constant(content: Any, name: str) -> None:
    """Refuse a name that is not under `constants`."""
    constants, unknown = (
        section
        if isinstance(content, dict) and isinstance(section := content.get(key), dict)
        else {}
        for key in ("constants", "unknown")
    )
    if name in unknown:
        guess = f"unknown.{name}" + ".value" * isinstance(unknown[name], dict)
        cause = f"it is unknown, and no constant. To change where it starts, set {guess}"
        raise Fault(("unknown", name), f"this cannot be set: {cause}")
    if name not in constants:
        hint = suggest(name, constants) if constants else "Name it there, and use it in a formula."
        raise Fault(("constants",), f"there is no {quote(name)} to set. {hint}")


def _replaced(part: Any, names: list[str], key: Key, text: str) -> Any:
    """Return a copy of the `part` under `key`, with `text` at the end of this path of `names`."""
    if not names:
        return text
    name, *rest = names
    if isinstance(part, dict) and name in part:
        return part | {name: _replaced(part[name], rest, (*key, name), text)}
    if isinstance(part, list) and name.isdecimal() and (index := int(name)) < len(part):
        return [
            *part[:index],
            _replaced(part[index], rest, (*key, index), text),
            *part[index + 1 :],
        ]
    hint = suggest(name, part) if isinstance(part, dict) else ""
    raise Fault(key, f"there is no {quote(name)} to set. {hint}".strip())


def _as_text(name: str, value: Any) -> str:
    """Return a value as the text that a file would have, and refuse what is no number or text."""
    if isinstance(value, str | PathLike):
        return fspath(value)
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return repr(float(value))
    raise Fault((), f"{name} cannot be set to {quote(repr(value))}: expected a number or a formula")
