"""A saved solution is three files: a description in JSON, arrays, and a history in CSV."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from stefan_eqx.errors import InputError, TrainingError
from stefan_eqx.files import atomic, file_hash, write_text
from stefan_eqx.storage.migration import to_format_3

FORMAT_VERSION = 3
FILES = ("solution.json", "solution.npz", "history.csv")


@dataclass(frozen=True, kw_only=True)
class Stored:
    """These are the contents of a saved solution's three files, in the current format."""

    description: Mapping[str, Any]
    arrays: Mapping[str, np.ndarray]
    history: Mapping[str, np.ndarray]

    def is_same_solution(self, other: "Stored") -> bool:
        """Tell whether the descriptions and the arrays are equal. A saved history is rounded."""
        ours, theirs = (
            (
                json.dumps(each.description, sort_keys=True),
                {name: np.asarray(array).tobytes() for name, array in each.arrays.items()},
            )
            for each in (self, other)
        )
        return ours == theirs


def write(stored: Stored, folder: str | PathLike[str]) -> None:
    """Write the three files. All are complete before any of them replaces an older one."""
    with ExitStack() as stack:
        description, arrays, history = (
            stack.enter_context(atomic(Path(folder, name))) for name in FILES
        )
        np.savez(arrays, allow_pickle=False, **stored.arrays)
        table = np.column_stack(list(stored.history.values()))
        np.savetxt(
            history,
            table,
            "%.10g",
            ",",
            header=",".join(stored.history),
            comments="",
            encoding="utf-8",
        )
        content = {
            "format_version": FORMAT_VERSION,
            "model_sha256": file_hash(arrays),
            **stored.description,
        }
        description.write_text(
            json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8"
        )


def write_failure(cause: str, versions: Mapping[str, str], folder: str | PathLike[str]) -> None:
    """Record, in place of a solution, that its training failed. Two of the files stay empty."""
    content = {"format_version": FORMAT_VERSION, "failed": cause, "versions": dict(versions)}
    for name, text in zip(FILES, [json.dumps(content, indent=1) + "\n", "", ""], strict=True):
        write_text(Path(folder, name), text)


@contextmanager
def opened(folder: str | PathLike[str]) -> Iterator[Stored]:
    """Yield what `folder` holds, migrated to the current format.

    Whatever the block finds missing or malformed is reported as damage, by an InputError.
    """
    for name in FILES:
        if not Path(folder, name).is_file():
            raise InputError(f"{folder} holds no saved solution: {name} is not there")
    description, arrays, history = (Path(folder, name) for name in FILES)
    try:
        content = json.loads(description.read_text(encoding="utf-8"))
        if (version := content["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{description} has format {version}, which is newer than this release: "
                "upgrade stefan-eqx"
            )
        if "failed" in content:
            raise TrainingError(
                f"{folder} holds no solution, since its training failed: {content['failed']}"
            )
        if content["model_sha256"] != file_hash(arrays):
            raise InputError(
                f"{arrays} is damaged, or belongs to another solution than {description.name}"
            )
        with np.load(arrays, allow_pickle=False) as archive:
            model = dict(archive)
        if version < 3:
            content, model = to_format_3(content, model)
        header, *rows = history.read_text(encoding="utf-8").splitlines()
        columns = dict(
            zip(header.split(","), np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True)
        )
        yield Stored(description=content, arrays=model, history=columns)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"the solution in {folder} is damaged ({type(error).__name__}: {error})"
        ) from error
