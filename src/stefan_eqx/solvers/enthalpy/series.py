"""A field's course in time at each node, with only as many entries as its accuracy needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int


@dataclass(frozen=True, eq=False)
class Series:
    """Values at rising keys, node · len(times) + step. A node has its first and last step, and is straight between."""

    keys: Int[np.ndarray, " entries"]
    values: Float[np.ndarray, " entries"]
    times: Float[np.ndarray, " steps"]

    def at(self, node: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Arguments broadcast."""
        step = np.clip(np.searchsorted(self.times, t, side="right") - 1, 0, len(self.times) - 2)
        entry = (
            np.searchsorted(
                self.keys, (node * len(self.times) + step).astype(self.keys.dtype), side="right"
            )
            - 1
        )
        before, after = (self.times[self.keys[entry + each] % len(self.times)] for each in (0, 1))
        return self.values[entry] + (t - before) / (after - before) * (
            self.values[entry + 1] - self.values[entry]
        )

    def course(self, node: int, t: np.ndarray) -> np.ndarray:
        """One node's values. Quicker than `at`, for many rising times."""
        own = slice(*self._starts[node : node + 2])
        return np.interp(t, self.times[self.keys[own] - node * len(self.times)], self.values[own])

    def extremes(self) -> Float[np.ndarray, "2 nodes"]:
        return np.array(
            [bound.reduceat(self.values, self._starts[:-1]) for bound in (np.minimum, np.maximum)]
        )

    @cached_property
    def _starts(self) -> np.ndarray:
        firsts = np.arange(0, int(self.keys[-1]) + 2, len(self.times))
        return np.searchsorted(self.keys, firsts.astype(self.keys.dtype))


class Recorder:
    """Gathers a Series from consecutive blocks of steps, each of which starts with the last step of the one before."""

    def __init__(self) -> None:
        self.blocks: list[tuple[int, np.ndarray, np.ndarray]] = []
        """For each block its first step, which entries are kept (by node), and their values."""
        self.step = 0

    def add(
        self, times: np.ndarray, block: Float[np.ndarray, "steps nodes"], tolerance: float
    ) -> None:
        kept = _needed(times, block, tolerance).T
        kept[:, 0] = self.step == 0
        self.blocks.append((self.step, np.packbits(kept, axis=1), block.T[kept]))
        self.step += len(times) - 1

    def series(self, times: np.ndarray) -> Series:
        counts = sum(np.bitwise_count(kept).sum(axis=1, dtype=int) for _, kept, _ in self.blocks)
        free = np.cumsum(counts) - counts
        keys = np.empty(np.sum(counts), np.uint32 if len(free) * len(times) < 2**32 else np.int64)
        values = np.empty(len(keys), self.blocks[0][2].dtype)
        while self.blocks:  # Each is let go as soon as it is placed.
            first, kept, own = self.blocks.pop(0)
            node, step = np.nonzero(np.unpackbits(kept, axis=1))
            places = free[node] + np.arange(len(node)) - np.searchsorted(node, node)
            keys[places], values[places] = node * len(times) + first + step, own
            free += np.bincount(node, minlength=len(free))
        return Series(keys, values, times)


def _needed(
    times: np.ndarray, block: np.ndarray, tolerance: float
) -> Bool[np.ndarray, "steps nodes"]:
    """Drop every other entry, again and again, wherever the line between its neighbours stays within `tolerance`."""
    kept = np.ones(block.shape, bool)
    error = np.zeros((len(times) - 1, block.shape[1]))  # a bound within each interval
    stride = 1
    while pairs := len(error) // 2:
        first, middle, last = (
            slice(i * stride, (2 * pairs + i - 1) * stride, 2 * stride) for i in range(3)
        )
        share = ((times[middle] - times[first]) / (times[last] - times[first]))[:, None]
        surplus = np.abs(block[middle] - block[first] - share * (block[last] - block[first]))
        error = np.maximum(error[: 2 * pairs : 2], error[1 : 2 * pairs : 2]) + surplus
        kept[middle] = error > tolerance
        stride *= 2
    return kept
