"""The nodes in x and their control volumes. Each layer has a node on both of its ends, so a border has two."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int


@dataclass(frozen=True, eq=False)
class Grid:
    """An edge joins a node to the next: across a cell within a layer, or across the contact between two layers."""

    x: Float[np.ndarray, " nodes"]
    layer: Int[np.ndarray, " nodes"]

    @staticmethod
    def of(borders: np.ndarray, shares: Sequence[np.ndarray]) -> "Grid":
        """`shares` holds each layer's nodes, from 0 to 1."""
        x = [np.interp(own, (0, 1), borders[index : index + 2]) for index, own in enumerate(shares)]
        return Grid(
            np.concatenate(x), np.repeat(np.arange(len(shares)), [len(own) for own in shares])
        )

    @cached_property
    def is_contact(self) -> Bool[np.ndarray, " edges"]:
        return np.diff(self.layer) > 0

    @cached_property
    def faces(self) -> Float[np.ndarray, " nodes+1"]:
        """The ends of the control volumes: the walls, and the middle of each edge."""
        return np.concatenate([self.x[:1], (self.x[1:] + self.x[:-1]) / 2, self.x[-1:]])

    @cached_property
    def widths(self) -> Float[np.ndarray, " nodes"]:
        return np.diff(self.faces)

    @cached_property
    def centres(self) -> Float[np.ndarray, " nodes"]:
        return (self.faces[1:] + self.faces[:-1]) / 2

    def volumes(self, curvature: int) -> Float[np.ndarray, " nodes"]:
        """∫ x^curvature dx over each control volume."""
        low, high = self.faces[:-1], self.faces[1:]
        return (
            self.widths
            * sum(low**i * high ** (curvature - i) for i in range(curvature + 1))
            / (curvature + 1)
        )

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first node of the cell that holds each x, and how far along it x is. A border is in the later layer."""
        node = np.clip(np.searchsorted(self.x, x, side="right") - 1, 0, len(self.x) - 2)
        return node, (x - self.x[node]) / (self.x[node + 1] - self.x[node])
