"""This module reads and hashes files, and writes them so that a crash never leaves half of one."""

import hashlib
import json
import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is written whole.

    It lies in the same folder, and has the same suffix. A full disk thus leaves `path` as it was.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        scratch.unlink(missing_ok=True)


def abandoned_partials(path: Path) -> list[Path]:
    """Return the scratch files of `atomic` for `path` whose process no longer exists."""
    pattern = re.compile(rf"\.{re.escape(path.stem)}\.(\d{{1,9}})\.partial{re.escape(path.suffix)}")
    return [
        scratch
        for scratch in path.parent.glob(".*.partial*")
        if (match := pattern.fullmatch(scratch.name)) and _has_ended(int(match[1]))
    ]


def _has_ended(process: int) -> bool:
    """Tell whether this machine surely has no process of this id."""
    try:
        if os.name == "posix":  # There the signal 0 only asks, and is never sent.
            os.kill(process, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def write_text(path: Path, text: str) -> None:
    """Write `text` atomically, as UTF-8 with Unix line ends."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    """Write NumPy arrays as the columns of a CSV file, with every bit of each number."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    write_text(path, "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows]))


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write NumPy arrays atomically, as an .npz file without pickles."""
    import numpy as np  # Planning a study loads this module, and must be quick.

    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_arrays(path: Path) -> dict[str, Any]:
    """Return the arrays of an .npz file, or raise a ValueError if it is missing or damaged."""
    import numpy as np

    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, EOFError, TypeError, NotImplementedError, zipfile.BadZipFile) as error:
        raise ValueError(str(error)) from error


def read_json(path: Path) -> Any:
    """Return the content of a JSON file."""
    return json.loads(path.read_text(encoding="utf-8"))


def canonical(content: Any) -> str:
    """Return `content` as JSON text that does not depend on the order of its keys."""
    return json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)


def digest(content: Any) -> str:
    """Return a short hash of the canonical JSON of `content`."""
    return hashlib.sha256(canonical(content).encode()).hexdigest()[:16]


def file_hash(path: Path) -> str | None:
    """Return the SHA-256 of a file, or None if there is no file at `path`."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
