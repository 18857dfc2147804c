"""A field's course in time at each node, with only as many entries as its accuracy needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

STRIDE = 2**32  # between the keys of two nodes; above any count of steps


@dataclass(frozen=True, eq=False)
class Series:
    """Values at rising keys, node · STRIDE + step. Each node has its first and last step, and is straight in time."""

    keys: Int[np.ndarray, " entries"]
    values: Float[np.ndarray, " entries"]
    times: Float[np.ndarray, " steps"]

    def at(self, node: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Arguments broadcast."""
        step = np.clip(np.searchsorted(self.times, t, side="right") - 1, 0, len(self.times) - 2)
        entry = np.searchsorted(self.keys, node * STRIDE + step, side="right") - 1
        before, after = (self.times[self.keys[entry + each] % STRIDE] for each in (0, 1))
        return self.values[entry] + (t - before) / (after - before) * (self.values[entry + 1] - self.values[entry])

    def course(self, node: int, t: np.ndarray) -> np.ndarray:
        """One node's values. Quicker than `at`, for many rising times."""
        own = slice(*self._starts[node : node + 2])
        return np.interp(t, self.times[self.keys[own] % STRIDE], self.values[own])

    def extremes(self) -> Float[np.ndarray, "2 nodes"]:
        return np.array([bound.reduceat(self.values, self._starts[:-1]) for bound in (np.minimum, np.maximum)])

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.searchsorted(self.keys, np.arange(self.keys[-1] // STRIDE + 2) * STRIDE)


class Recorder:
    """Gathers a Series from consecutive blocks of steps, each of which starts with the last step of the one before."""

    def __init__(self) -> None:
        self.keys: list[np.ndarray] = []
        self.values: list[np.ndarray] = []
        self.step = 0

    def add(self, times: np.ndarray, block: Float[np.ndarray, "steps nodes"], tolerance: float) -> None:
        kept = _needed(times, block, tolerance)
        kept[0] = self.step == 0
        node, step = np.nonzero(kept.T)
        self.keys.append(node * STRIDE + self.step + step)
        self.values.append(block[step, node])
        self.step += len(times) - 1

    def series(self, times: np.ndarray) -> Series:
        keys, self.keys = np.concatenate(self.keys), []
        values, self.values = np.concatenate(self.values), []
        order = np.argsort(keys, kind="stable")
        return Series(keys[order], values[order], times)


def _needed(times: np.ndarray, block: np.ndarray, tolerance: float) -> Bool[np.ndarray, "steps nodes"]:
    """Drop every other entry, again and again, wherever the line between its neighbours stays within `tolerance`."""
    kept = np.ones(block.shape, bool)
    error = np.zeros((len(times) - 1, block.shape[1]))  # a bound within each interval
    stride = 1
    while pairs := len(error) // 2:
        first, middle, last = (slice(i * stride, (2 * pairs + i - 1) * stride, 2 * stride) for i in range(3))
        share = ((times[middle] - times[first]) / (times[last] - times[first]))[:, None]
        surplus = np.abs(block[middle] - block[first] - share * (block[last] - block[first]))
        error = np.maximum(error[: 2 * pairs : 2], error[1 : 2 * pairs : 2]) + surplus
        kept[middle] = error > tolerance
        stride *= 2
    return kept
