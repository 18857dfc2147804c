"""This module defines what a model must offer, and the values on which conditions act."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import reduce
from operator import add
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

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


class SpaceJet(NamedTuple):
    """This is the jet of a field in up to three dimensions, beside a front of any shape.

    Only a level set has a `curvature`, which is the divergence of its unit normal.
    """

    value: Any
    x: Any = 0.0
    y: Any = 0.0
    z: Any = 0.0
    t: Any = 0.0
    laplacian: Any = 0.0
    curvature: Any = 0.0

    @property
    def slope(self) -> Any:
        """The length of the gradient in space."""
        return (self.x**2 + self.y**2 + self.z**2) ** 0.5


class Local(NamedTuple):
    """This is the state at some points: coordinates, each phase's temperature, and the front.

    `at` also holds the unknown constants, and `u` is keyed by the phase's side of the front. `s`
    is the `Jet` of a front x = s(y, t), or the `SpaceJet` of a level set.
    """

    at: Points
    u: Mapping[int, Jet | SpaceJet]
    s: Jet | SpaceJet

    @property
    def level(self) -> SpaceJet:
        """The jet of a level set φ that is negative on side 0. A graph is that of x - s(y, t).

        The front's normal is ∇φ / |∇φ|, and its speed along that is -φ_t / |∇φ|.
        """
        if isinstance(self.s, SpaceJet):
            return self.s
        return SpaceJet(self.at["x"] - self.s.value, x=1.0, y=-self.s.y, t=-self.s.t)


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
        """Return the position of a front x = s(y, t), and its derivatives, at these t and y."""

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet | SpaceJet:
        """Return the temperature of the phase on `side`, with the derivatives named in `needs`."""

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Return the front's standard deviation, if its coefficients have the covariance F F'.

        It is along x for a graph, and along the normal for a level set. F is the `factor`.
        Only the model of a method that hands over a posterior needs this.
        """

    def arrays(self) -> dict[str, np.ndarray]:
        """Return all that has to be saved, beside the problem."""


@runtime_checkable
class WholeBody(Protocol):
    """Such a model holds the fields of the whole body on a mesh, and so any number of fronts."""

    @property
    def times(self) -> np.ndarray:
        """The times of the mesh, between which the fields are straight."""

    @property
    def nodes(self) -> np.ndarray:
        """The x of the mesh's nodes."""

    def field(self, quantity: str, points: Points) -> np.ndarray:
        """Return the temperature, gradient, heat_flux or liquid_fraction at these points."""

    def fronts(self, t: np.ndarray) -> np.ndarray:
        """Return a row of the fronts' positions for each time, padded with NaN."""

    def melted(self, t: np.ndarray) -> np.ndarray:
        """Return the integral of the liquid fraction over x at each time."""

    def liquid_share(self, t: np.ndarray) -> np.ndarray:
        """Return the liquid's share of the volume that can melt, at each time."""


class LevelSetModel(ABC):
    """This is the base of a `Model` whose front is a level set, and so has no position s(y, t)."""

    @abstractmethod
    def level(self, points: Points, needs: frozenset[str]) -> SpaceJet:
        """Return the level set at these points, with the entries that are named in `needs`."""

    def front(self, points: Points) -> Jet:
        """Refuse, since a level set need not be a graph."""
        raise NotImplementedError("a level set has no position s(y, t)")


def level_of(model: Model, points: Points, needs: frozenset[str] = frozenset()) -> SpaceJet:
    """Return `Local.level` at these points, whichever kind of front the model has."""
    if isinstance(model, LevelSetModel):
        return model.level(points, needs)
    return Local(points, {}, model.front(points)).level


def dot(axes: Iterable[str], first: Jet | SpaceJet, second: Jet | SpaceJet) -> Any:
    """Return the scalar product of two fields' gradients, over these axes of space."""
    return reduce(add, (getattr(first, axis) * getattr(second, axis) for axis in axes))
