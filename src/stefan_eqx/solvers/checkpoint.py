"""A checkpoint keeps a training's state on disk, so that an interrupted run can resume."""

import logging
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.files import read_arrays, write_arrays

INTERVAL_SECONDS = 10.0
"""This is the least time between two writes of a checkpoint, or two lines of a run's log."""
log = logging.getLogger("stefan_eqx")


class Checkpoint:
    """A checkpoint is a set of arrays in the file `path`. With no path, nothing is kept.

    `origins` name all that the run depends on, and a file from other origins is not resumed. An
    origin that is slow to find may be given as a function, which a run too short to save never
    calls.
    """

    def __init__(self, path: Path | None = None, *origins: str | Callable[[], str]) -> None:
        if path is not None and path.is_dir():
            raise InputError(
                f"the checkpoint {path} is a folder. Name a file, such as {path / 'checkpoint.npz'}"
            )
        self.path, self.origins = path, list(origins)
        self.written = time.monotonic()

    @cached_property
    def identity(self) -> str:
        """Return the origins as one text, which is stored with the arrays."""
        return "".join(origin if isinstance(origin, str) else origin() for origin in self.origins)

    def read(self) -> dict[str, np.ndarray] | None:
        """Return the saved arrays, or None if there is nothing to resume from.

        A file that is damaged or has other origins is renamed, with a warning.
        """
        if self.path is None or not self.path.exists():
            return None
        try:
            arrays = read_arrays(self.path)
            if arrays.pop("identity") == self.identity:
                return arrays
            fault = "comes from other settings, data or code"
        except (ValueError, KeyError):
            fault = "is damaged"
        aside = self.path.replace(self.path.with_name(self.path.name + ".set-aside"))
        log.warning(
            "The checkpoint %s %s. It is set aside as %s; training starts afresh.",
            self.path,
            fault,
            aside.name,
        )
        return None

    def offer(self, state: Callable[[], Mapping[str, np.ndarray]]) -> None:
        """Write the arrays that `state` returns, if the last write was long enough ago."""
        if self.path is not None and time.monotonic() - self.written >= INTERVAL_SECONDS:
            write_arrays(self.path, {"identity": np.array(self.identity), **state()})
            self.written = time.monotonic()
