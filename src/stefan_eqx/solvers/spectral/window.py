"""A window is a span of time in which the front and each temperature are Chebyshev series.

A phase lives in the front-fixed coordinate xi, which is 0 at its wall and 1 at the front. Every
series has the axes (xi, y, t). The front's has one term in xi, and in one dimension every series
has one term in y.

The module builds up from the polynomials on [-1, 1] and their collocation nodes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev, legendre

from stefan_eqx.physics import Jet, Points

MANY_POINTS = 200
"""For more points than this, the recurrence is quicker than cosines."""


def polynomials(
    z: Float[np.ndarray, " n"], size: int, derivatives: int = 0
) -> Float[np.ndarray, "order n size"]:
    """Return the first `size` polynomials at `z`, and up to two of their `derivatives`."""
    return chebyshev_values(z, size).T @ _derivatives(size)[: derivatives + 1]


def chebyshev_values(z: Float[np.ndarray, " n"], size: int) -> Float[np.ndarray, "size n"]:
    """Return the first `size` polynomials at `z`, which is cut off at -1 and 1."""
    z = np.minimum(np.maximum(z, -1), 1)
    if len(z) > MANY_POINTS:
        return chebyshev.chebvander(z, size - 1).T
    return np.cos(np.arange(size)[:, None] * np.arccos(z))


@cache
def _derivatives(size: int) -> np.ndarray:
    """Return the matrices that differentiate a series of `size` terms 0, 1 and 2 times."""
    first = np.zeros((size, size))
    first[: size - 1] = chebyshev.chebder(np.eye(size))[: size - 1]
    return np.array([np.eye(size), first, first @ first])


@cache
def lobatto(count: int) -> np.ndarray:
    """Return the Gauss-Lobatto-Legendre nodes, which include both ends.

    Collocation at them is Galerkin's method, and so conserves heat well.
    """
    if count == 1:
        return np.zeros(1)
    return np.concatenate([[-1.0], legendre.Legendre.basis(count - 1).deriv().roots().real, [1.0]])


@cache
def radau(count: int) -> np.ndarray:
    """Return the Gauss-Radau nodes, which include the right end alone.

    Collocation at them damps whatever is too fast to resolve.
    """
    nodes = (legendre.Legendre.basis(count) - legendre.Legendre.basis(count - 1)).roots().real
    return np.append(nodes[:-1], 1.0)


@cache
def lobatto_values(count: int) -> np.ndarray:
    """Return the matrix that takes a series of `count` terms to its values at `lobatto(count)`."""
    return polynomials(lobatto(count), count)[0]


def interpolant(values: np.ndarray) -> np.ndarray:
    """Return the series in three variables that takes `values` on the Lobatto grid."""
    across, along, in_time = map(_lobatto_inverse, values.shape)
    return np.tensordot(across, along @ values @ in_time.T, 1)


@cache
def _lobatto_inverse(count: int) -> np.ndarray:
    """Return the matrix that takes values at `lobatto(count)` to the series that has them."""
    return np.linalg.inv(lobatto_values(count))


FRONT = -1
"""The front's key among a window's series; a phase's is its side."""

Order = tuple[int, int, int]
ORDERS = (0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 0, 1), (0, 1, 0), (0, 2, 0), (1, 1, 0)
"""Each derivative that `physical_jet` takes is differentiated this often along (xi, y, t)."""
VALUE, ALONG_XI, TWICE_ALONG_XI, ALONG_T = ORDERS[:4]


@dataclass(frozen=True)
class Basis:
    """These are a series' terms at some points, as one factor an axis, with its derivatives."""

    xi: Float[np.ndarray, "order n xi"]
    y: Float[np.ndarray, "order n y"]
    t: Float[np.ndarray, "order n t"]

    def evaluate(
        self, coefficients: Float[np.ndarray, "xi y t"], orders: Sequence[Order] = ORDERS
    ) -> Float[np.ndarray, "orders n"]:
        """Return the derivatives `orders` of the series with these coefficients, at the points."""
        in_xi, in_y, in_t = coefficients.shape
        found, (kept, i, j, k) = (
            np.zeros((len(orders), self.t.shape[1])),
            _kept(tuple(orders), in_xi, in_y),
        )
        summed = (self.t @ coefficients.reshape(-1, in_t).T)[k]
        if in_y > 1:
            summed = np.einsum("opij,opj->opi", summed.reshape(len(k), -1, in_xi, in_y), self.y[j])
        found[kept] = np.einsum("opi,opi->op", summed, self.xi[i])
        return found

    def matrix(self, weights: Any = 1.0, orders: Sequence[Order] = (VALUE,)) -> np.ndarray:
        """Return the matrix that takes flat coefficients to a sum of the derivatives `orders`.

        `weights` holds the weight of each derivative at each point.
        """
        (_, count, in_xi), (i, j, k) = self.xi.shape, np.transpose(orders)
        across = np.asarray(weights)[..., None] * self.xi[i]
        size = self.y.shape[2] * self.t.shape[2]
        rest = (self.y[j][..., None] * self.t[k][:, :, None]).reshape(len(orders), count, size)
        return (across.transpose(1, 2, 0) @ rest.transpose(1, 0, 2)).reshape(count, in_xi * size)


@cache
def _kept(orders: tuple[Order, ...], in_xi: int, in_y: int) -> tuple[np.ndarray, ...]:
    """Return the indices of the `orders` that are not 0 for so short a series, and their parts."""
    i, j, k = np.transpose(orders)
    kept = np.flatnonzero((i < in_xi) & (j < in_y))
    return kept, i[kept], j[kept], k[kept]


class Stretch(NamedTuple):
    """This logarithmic map of xi onto [-1, 1] gathers nodes at the ends of a phase.

    It resolves layers that take up 1/`wall` and 1/`front` of the phase, where 0 stands for none.
    Up to scale and shift, it is log((1 + wall * xi) / (1 + front * (1 - xi))). For `forward`, the
    two may be arrays with a map for each point.
    """

    wall: Any = 0.0
    front: Any = 0.0

    @property
    def strength(self) -> Any:
        """The range of the logarithm, which is 0 for a linear map."""
        return np.log1p(self.wall) + np.log1p(self.front)

    def forward(self, xi: np.ndarray) -> tuple[np.ndarray, Any, Any]:
        """Return the image of `xi` in [-1, 1], with its first and second derivatives."""
        if not (strength := self.strength).any():
            return 2 * xi - 1, 2.0, 0.0
        is_linear = strength == 0
        near, far, scale = 1 + self.wall * xi, 1 + self.front * (1 - xi), 2 / (strength + is_linear)
        rising, falling = self.wall / near, self.front / far
        image = scale * np.log(near / far * (1 + self.front)) - 1
        slope = scale * (rising + falling) + 2 * is_linear
        return image + 2 * xi * is_linear, slope, scale * (falling**2 - rising**2)

    def backward(self, z: np.ndarray) -> np.ndarray:
        """Return the xi whose image is `z`."""
        if not self.strength:
            return (1 + z) / 2
        grown = np.expm1(self.strength * (1 + z) / 2)
        return np.where(z < 1, grown / (self.wall + (1 + grown) * self.front / (1 + self.front)), 1)


@dataclass(frozen=True, eq=False)
class Window:
    """This holds the series of the front and of each phase, from `start` to `end`.

    They are series in each phase's `stretch` of xi, and in (t - the domain's start) ** `power`. A
    power of 1/2 makes the square-root laws of a sudden start polynomial.
    """

    domain: Mapping[str, tuple[float, float]]
    start: float
    end: float
    power: float
    stretch: Mapping[int, Stretch]
    series: Mapping[int, Float[np.ndarray, "xi y t"]]

    @property
    def vector(self) -> np.ndarray:
        """The coefficients of all series, end to end."""
        return np.concatenate([series.ravel() for series in self.series.values()])

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return sum(series.size for series in self.series.values())

    @property
    def is_first(self) -> bool:
        """Whether the window starts with the problem."""
        return self.start == self.domain["t"][0]

    @cached_property
    def columns(self) -> dict[int, slice]:
        """The slice of `vector` that each series takes up."""
        ends = np.cumsum([series.size for series in self.series.values()])
        return {
            key: slice(end - self.series[key].size, end)
            for key, end in zip(self.series, ends, strict=True)
        }

    def with_vector(self, vector: np.ndarray) -> "Window":
        """Return the same window with other coefficients."""
        series = {
            key: vector[where].reshape(self.series[key].shape)
            for key, where in self.columns.items()
        }
        return replace(self, series=series)

    def points(
        self, key: int, xi: np.ndarray, y: np.ndarray, t: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Return the flat coordinates of a grid of nodes on [-1, 1], for the series `key`."""
        first, last = self.clock_range
        axes = {"xi": self.stretch.get(key, Stretch()).backward(xi)}
        axes["y"] = np.interp(y, (-1, 1), self.domain.get("y", (0, 0)))
        axes["t"] = self.domain["t"][0] + (first + (last - first) * (1 + t) / 2) ** (1 / self.power)
        grid = np.empty((len(axes), len(xi), len(y), len(t)))
        grid[0], grid[1], grid[2] = axes["xi"][:, None, None], axes["y"][:, None], axes["t"]
        return dict(zip(axes, grid.reshape(len(axes), -1), strict=True))

    def basis(self, key: int, points: Points, derivatives: int = 2) -> Basis:
        """Return the terms of the series `key` at `points`, with this many derivatives."""
        in_xi, in_y, in_t = self.series[key].shape
        xi = y = np.zeros((derivatives + 1, len(points["t"]), 1))
        xi[0] = 1  # This is the factor of an axis along which the series is constant.
        if key != FRONT:
            mapped = self.stretch.get(key, Stretch()).forward(points["xi"])
            xi = _factor(*mapped, in_xi, derivatives)
        if in_y > 1:
            low, high = self.domain["y"]
            z = 2 * (points["y"] - low) / (high - low) - 1
            y = _factor(z, 2 / (high - low), 0.0, in_y, derivatives)
        z, rate = clock(points["t"] - self.domain["t"][0], self.power, *self.clock_range)
        return Basis(xi, y, _factor(z, rate, 0.0, in_t, min(derivatives, 1)))

    def evaluate(self, key: int, points: Points, orders: Sequence[Order] = ORDERS) -> np.ndarray:
        """Return the derivatives `orders` of the series `key` at `points`."""
        return self.basis(key, points, max(map(max, orders))).evaluate(self.series[key], orders)

    def value(self, key: int, points: Points) -> np.ndarray:
        """Return the values of the series `key` at `points`."""
        return self.evaluate(key, points, [VALUE])[0]

    @cached_property
    def derivative_series(self) -> dict[int, Float[np.ndarray, "orders xi y t"]]:
        """The series of each series' `ORDERS` by the variables on [-1, 1], less any along no y."""
        found = {}
        for key, series in self.series.items():
            across, along, in_time = map(_derivatives, series.shape)
            found[key] = np.array(
                [
                    across[i] @ (along[j] @ series @ in_time[k].T).reshape(len(series), -1)
                    for i, j, k in ORDERS[: None if "y" in self.domain else 4]
                ]
            ).reshape(-1, *series.shape)
        return found

    def terms(self, key: int, points: Points) -> np.ndarray:
        """Return the matrix that takes the series' own coefficients to its values at `points`."""
        return self.basis(key, points, derivatives=0).matrix()

    def padded_terms(self, key: int, points: Points) -> np.ndarray:
        """Return the matrix that takes the whole `vector` to the series' values at `points`."""
        terms = np.zeros((len(points["t"]), self.size))
        terms[:, self.columns[key]] = self.terms(key, points)
        return terms

    @property
    def clock_range(self) -> tuple[float, float]:
        """The window's ends in the variable of its series, (t - the domain's start) ** `power`."""
        origin = self.domain["t"][0]
        return (self.start - origin) ** self.power, (self.end - origin) ** self.power


def clock(age: np.ndarray, power: float, first: Any, last: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the image in [-1, 1] of the time since the origin, and its derivative.

    `first` and `last` are a window's `clock_range`.
    """
    # The clock runs infinitely fast at the origin itself, where no condition reads a rate.
    age = np.maximum(age, 1e-30 * last ** (1 / power))
    reading, pace = age**power, 2 / (last - first)
    return pace * (reading - first) - 1, pace * power * reading / age


def _factor(
    z: np.ndarray, slope: Any, curvature: Any, size: int, derivatives: int
) -> Float[np.ndarray, "order n size"]:
    """Return the polynomials of `z`, and their derivatives along another coordinate.

    `slope` and `curvature` are the first two derivatives of `z` by that coordinate.
    """
    factor, slope = polynomials(z, size, derivatives), np.asarray(slope)[..., None]
    if derivatives == 2:
        factor[2] = factor[2] * slope**2 + factor[1] * np.asarray(curvature)[..., None]
    factor[1:2] *= slope
    return factor


def front_jet(s: Any) -> Jet:
    """Return the front's jet, from its series' derivatives as `ORDERS` lists them."""
    value, _, _, s_t, s_y, s_yy, _ = s
    return Jet(value, y=s_y, t=s_t, laplacian=s_yy)


def physical_jet(u: Any, s: Jet, xi: Any, width: Any) -> Jet:
    """Return a temperature's derivatives at fixed x, from its `ORDERS` at fixed xi.

    `s` is the front, and `width` is the front less the wall, so that x = wall + xi * width.
    """
    value, u_xi, u_xixi, u_t, u_y, u_yy, u_xiy = u
    xi_y, xi_t = -xi * s.y / width, -xi * s.t / width
    xi_yy = -(xi * s.laplacian + 2 * xi_y * s.y) / width
    laplacian = u_xixi * (width**-2 + xi_y**2) + 2 * u_xiy * xi_y + u_yy + u_xi * xi_yy
    return Jet(value, u_xi / width, u_y + u_xi * xi_y, u_t + u_xi * xi_t, laplacian)
