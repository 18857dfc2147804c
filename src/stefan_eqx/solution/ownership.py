"""This module tells the program's own files from the user's, so that only its own are replaced.

A file is the program's own if its hash is vouched for: by the record that `stefan-eqx solve` keeps
in its output folder, or by the saved solution that it is part of.
"""

import json
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from stefan_eqx.errors import InputError
from stefan_eqx.files import file_hash, write_text
from stefan_eqx.storage import FILES

RECORD = ".stefan-eqx-written.json"
SUMMARY = "summary.json"

Hashes = Mapping[str, Collection[str]]
"""The hashes that each file may have, by its name."""


def own_files(folder: Path, names: Iterable[str], vouched: Hashes, action: str) -> dict[str, str]:
    """Return the hash of each of these files that exists.

    Raise an InputError, which starts with `action`, if one of those hashes is not `vouched` for.
    """
    present = {name: digest(folder / name) for name in names if os.path.lexists(folder / name)}
    if foreign := [name for name, found in present.items() if found not in vouched.get(name, ())]:
        raise InputError(
            f"{action} would replace {', '.join(foreign)}, which it did not write, or which "
            "changed since. Nothing was touched. Choose another folder, or move what is in the way"
        )
    return present


def recorded(folder: Path) -> Hashes:
    """Return the hashes on record, or none if the record is absent or damaged."""
    record = _json_object(folder / RECORD)
    return {name: hashes for name, hashes in record.items() if isinstance(hashes, list)}


def record(folder: Path, hashes: Hashes) -> None:
    """Put on record the hashes that each file may have."""
    write_text(folder / RECORD, json.dumps(hashes, indent=2) + "\n")


def of_saved_solution(folder: Path) -> Hashes:
    """Return the hashes of the files that make a saved solution in `folder`, of any format.

    Its description names the hash of its arrays, and its history is known by its first headings.
    """
    description, arrays, history = (folder / name for name in FILES)
    content = _json_object(description)
    if "format_version" not in content or not content.keys() & {"model_sha256", "failed"}:
        return {}
    own = [description]
    if "failed" in content:
        own += [path for path in (arrays, history) if path.is_file() and not path.stat().st_size]
    elif history.is_file():
        with history.open("rb") as lines:
            own += [history] * ({b"step", b"loss"} <= set(lines.readline().strip().split(b",")))
    vouched = {arrays.name: [content.get("model_sha256", "")]}
    return vouched | {path.name: [file_hash(path) or ""] for path in own}


def views_of_solution(folder: Path) -> list[str]:
    """Return the names of the tables, report and summary that `stefan-eqx solve` left in `folder`.

    A copy of such a folder may lack the hidden record, so the summary is also known by its keys.
    """
    names = {name for name in recorded(folder) if name not in FILES and (folder / name).exists()}
    if _json_object(folder / SUMMARY).keys() >= {"verified", "reasons", "inferred", "residuals"}:
        names.add(SUMMARY)
    return sorted(names)


def digest(path: Path) -> str:
    """Return the SHA-256 of a plain file. A link or a folder gets a text that is no hash."""
    found = None if path.is_symlink() else file_hash(path)
    return found or "not a plain file"


def _json_object(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file, or an empty one if there is none."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
