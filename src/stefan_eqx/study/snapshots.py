"""This module keeps a training's answers on the way, from which scoring makes its convergence.

The training never learns their errors.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stefan_eqx.files import read_arrays, write_arrays
from stefan_eqx.result import Fit, Progress

MOST_SNAPSHOTS = 20
"""A built-in method keeps this many of its answers, evenly spaced in the logarithm of the step."""

Arrays = Mapping[str, np.ndarray]


class Snapshot(NamedTuple):
    """This is an answer after so many steps and CPU seconds.

    `arrays` returns its model's arrays, its `kind`, and each constant as `unknown.NAME`.
    """

    step: int
    cpu_seconds: float
    arrays: Callable[[], Arrays]


@dataclass
class Recorder:
    """A recorder hears a training's progress, and keeps at most `most` of its answers.

    It goes on from the `snapshots` of a training that was interrupted.
    """

    most: int | None
    snapshots: list[Snapshot] = field(default_factory=list)
    cpu_seconds: float = 0.0
    """The training's CPU time so far, without compilation, and with its interrupted parts."""
    compile_seconds: float = 0.0
    """The CPU time that JAX took to compile since the last interruption."""
    _earlier: float | None = None

    def __call__(self, progress: Progress) -> None:
        """Note the time, and keep the answer if the report has one."""
        if self._earlier is None and progress.step is not None:
            # Steps that were lost with the interruption are taken again.
            self.snapshots = [each for each in self.snapshots if each.step < progress.step]
            self._earlier = self.snapshots[-1].cpu_seconds if self.snapshots else 0.0
        self.cpu_seconds = (self._earlier or 0.0) + (progress.cpu_seconds or 0.0)
        self.compile_seconds = progress.compile_seconds
        if progress.step is None or progress.answer is None:
            return
        arrays = cache(partial(_arrays_of, progress.answer))
        if self.most is None:
            arrays()  # An outside solver may go on to change what it handed in.
        self.snapshots.append(Snapshot(progress.step, self.cpu_seconds, arrays))
        if self.most is not None and len(self.snapshots) > self.most:
            steps = np.log([max(each.step, 1) for each in self.snapshots])
            del self.snapshots[1 + int(np.argmin(steps[2:] - steps[:-2]))]

    def save(self, path: Path, key: str = "") -> None:
        """Write the snapshots, for `read_snapshots` with the same `key`."""
        stored = {
            f"{index}.{name}": array
            for index, snapshot in enumerate(self.snapshots)
            for name, array in snapshot.arrays().items()
        }
        stored["times"] = np.array([each[:2] for each in self.snapshots]).reshape(-1, 2)
        write_arrays(path, {"key": np.array(key), **stored})


def read_snapshots(path: Path, key: str = "") -> Iterator[Snapshot]:
    """Yield the snapshots in a file, or none if it is damaged or was saved with another `key`."""
    stored: dict[str, np.ndarray] = {}
    with suppress(ValueError):
        stored = read_arrays(path)
    for index, (step, seconds) in enumerate(stored["times"] if stored.get("key") == key else ()):
        own = {
            name.partition(".")[2]: stored[name] for name in stored if name.startswith(f"{index}.")
        }
        yield Snapshot(int(step), float(seconds), own.copy)


def _arrays_of(answer: Callable[[], Fit]) -> Arrays:
    """Return what a `Snapshot` keeps of an answer."""
    fit = answer()
    constants = {f"unknown.{name}": np.array(value) for name, value in fit.constants.items()}
    return {"kind": np.array(fit.model.kind), **constants, **fit.model.arrays()}
