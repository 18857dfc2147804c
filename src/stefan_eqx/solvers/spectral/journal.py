"""Every window's solution so far, kept in the checkpoint. The method is deterministic, and resumes by replay."""

import logging
from collections.abc import Callable

import numpy as np

from stefan_eqx.solvers.checkpoint import Checkpoint

log = logging.getLogger("stefan_eqx")


class Journal:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint, self.position = checkpoint, 0
        self.work = 0
        """The windows' sizes, cubed and summed: a budget that, unlike the clock, gives the same result every time."""
        self.entries: list[np.ndarray] = []
        if (saved := checkpoint.read()) is not None:
            self.entries = np.split(saved["entries"], saved["ends"][:-1])
            log.warning("Resuming from the checkpoint, with %d windows solved.", len(self.entries))

    def recall(self, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """The next entry: from the checkpoint as far as that goes, and then from `compute`."""
        if self.checkpoint.path is None:
            return compute()
        if self.position == len(self.entries):
            self.entries.append(compute())
            self.checkpoint.offer(self._state)
        self.position += 1
        return self.entries[self.position - 1].copy()

    def _state(self) -> dict[str, np.ndarray]:
        return {
            "entries": np.concatenate(self.entries),
            "ends": np.cumsum([len(entry) for entry in self.entries]),
        }
