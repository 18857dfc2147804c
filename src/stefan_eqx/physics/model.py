"""A field's value and derivatives at some points: all that a condition needs to know of a model."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

Points = Mapping[str, Any]
"""Equally long arrays by the name of their coordinate."""


class Jet(NamedTuple):
    """`laplacian` is the plain sum of second derivatives in space. Derivatives that nobody asked for are 0."""

    value: Any
    x: Any = 0.0
    y: Any = 0.0
    t: Any = 0.0
    laplacian: Any = 0.0


class Local(NamedTuple):
    """The state at some points: coordinates and unknown constants, each phase's temperature by side, the front."""

    at: Points
    u: Mapping[int, Jet]
    s: Jet


class Model(Protocol):
    """What a solution asks of whatever an optimiser fitted. Points are flat float64 arrays, and so are results."""

    kind: ClassVar[str]
    """Its name in a saved solution: the `model` of the methods that make it."""

    @property
    def breaks(self) -> np.ndarray:
        """Times, from the start to the model's end, between which the model is smooth."""

    def front(self, points: Points) -> Jet: ...

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet: ...

    def front_deviation(self, points: Points) -> np.ndarray | None:
        """The front's posterior standard deviation, if the model has one."""

    def arrays(self) -> dict[str, np.ndarray]:
        """All that has to be stored, beside the problem."""
