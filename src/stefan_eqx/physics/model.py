"""This module defines what a model must offer, and the values on which conditions act."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

Points = Mapping[str, Any]
"""Points are given as equally long arrays, by the name of their coordinate."""


class Jet(NamedTuple):
    """A jet holds a field's value and derivatives. Those that nobody asked for are 0.

    The `laplacian` is the plain sum of the second derivatives in space, whatever the geometry.
    """

    value: Any
    x: Any = 0.0
    y: Any = 0.0
    t: Any = 0.0
    laplacian: Any = 0.0


class Local(NamedTuple):
    """This is the state at some points: coordinates, each phase's temperature, and the front.

    `at` also holds the unknown constants, and `u` is keyed by the phase's side of the front.
    """

    at: Points
    u: Mapping[int, Jet]
    s: Jet


class Model(Protocol):
    """A model holds the temperatures and the front that a solver found.

    Points and results are flat float64 arrays.
    """

    kind: ClassVar[str]
    """The model's name in a saved solution, which is the `model` of the methods that make it."""

    @property
    def breaks(self) -> np.ndarray:
        """The times, from the start to the model's end, between which the model is smooth."""

    def front(self, points: Points) -> Jet:
        """Return the front's position and its derivatives at these t and y."""

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
        """Return the temperature of the phase on `side`, with the derivatives named in `needs`."""

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Return the front's standard deviation, if its coefficients have the covariance F F'.

        F is the `factor`. Only the model of a method that hands over a posterior needs this.
        """

    def arrays(self) -> dict[str, np.ndarray]:
        """Return all that has to be saved, beside the problem."""
