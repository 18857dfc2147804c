"""This module stores a field over time at each node, with only the entries that accuracy needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int


@dataclass(frozen=True, eq=False)
class Series:
    """A series holds a field that is piecewise linear in time, with other breakpoints at each node.

    An entry's key is node · len(times) + step, and the keys rise. Every node has an entry for its
    first and its last step.
    """

    keys: Int[np.ndarray, " entries"]
    values: Float[np.ndarray, " entries"]
    times: Float[np.ndarray, " steps"]

    def at(self, node: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return the values at these nodes and times, which broadcast against each other."""
        steps = len(self.times)
        step = np.clip(np.searchsorted(self.times, t, side="right") - 1, 0, steps - 2)
        key = (node * steps + step).astype(self.keys.dtype)
        entry = np.searchsorted(self.keys, key, side="right") - 1
        before, after = (self.times[self.keys[entry + i] % steps] for i in (0, 1))
        change = self.values[entry + 1] - self.values[entry]
        return self.values[entry] + (t - before) / (after - before) * change

    def at_node(self, node: int, t: np.ndarray) -> np.ndarray:
        """Return one node's values. For many rising times this is quicker than `at`."""
        entries = slice(*self._starts[node : node + 2])
        steps = self.keys[entries] - node * len(self.times)
        return np.interp(t, self.times[steps], self.values[entries])

    def extremes(self) -> Float[np.ndarray, "2 nodes"]:
        """Return the least and the greatest value of each node."""
        return np.array(
            [bound.reduceat(self.values, self._starts[:-1]) for bound in (np.minimum, np.maximum)]
        )

    @cached_property
    def _starts(self) -> np.ndarray:
        """The index of each node's first entry, and then the number of entries."""
        firsts = np.arange(0, int(self.keys[-1]) + 2, len(self.times))
        return np.searchsorted(self.keys, firsts.astype(self.keys.dtype))


class SeriesRecorder:
    """This gathers a Series from blocks of steps, each starting with the last of the one before."""

    def __init__(self) -> None:
        self.blocks: list[tuple[int, np.ndarray, np.ndarray]] = []
        """Each block's first step, which of its entries are kept (by node), and their values."""
        self.step = 0

    def add(
        self, times: np.ndarray, block: Float[np.ndarray, "steps nodes"], tolerance: float
    ) -> None:
        """Keep those entries of a block that reproduce it to within `tolerance`."""
        kept = _needed_entries(times, block, tolerance).T
        kept[:, 0] = self.step == 0
        self.blocks.append((self.step, np.packbits(kept, axis=1), block.T[kept]))
        self.step += len(times) - 1

    def series(self, times: np.ndarray) -> Series:
        """Return the series of all blocks, whose steps are at these times, and drop the blocks."""
        counts = sum(np.bitwise_count(kept).sum(axis=1, dtype=int) for _, kept, _ in self.blocks)
        free = np.cumsum(counts) - counts
        keys = np.empty(np.sum(counts), np.uint32 if len(free) * len(times) < 2**32 else np.int64)
        values = np.empty(len(keys), self.blocks[0][2].dtype)
        while self.blocks:  # Each is let go as soon as it is placed.
            first, kept, kept_values = self.blocks.pop(0)
            node, step = np.nonzero(np.unpackbits(kept, axis=1))
            places = free[node] + np.arange(len(node)) - np.searchsorted(node, node)
            keys[places], values[places] = node * len(times) + first + step, kept_values
            free += np.bincount(node, minlength=len(free))
        return Series(keys, values, times)


def _needed_entries(
    times: np.ndarray, block: np.ndarray, tolerance: float
) -> Bool[np.ndarray, "steps nodes"]:
    """Return which entries linear interpolation needs, to reproduce a block within `tolerance`.

    Every other entry is dropped, again and again, wherever the line between its neighbours serves.
    """
    kept = np.ones(block.shape, bool)
    error = np.zeros((len(times) - 1, block.shape[1]))  # This is a bound in each interval.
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
