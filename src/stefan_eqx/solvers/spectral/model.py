"""The model that `gauss-newton` fits is a chain of windows, end to end in time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics import Jet, Points
from stefan_eqx.problem import Problem
from stefan_eqx.solvers.spectral.window import (
    FRONT,
    ORDERS,
    Stretch,
    Window,
    chebyshev_values,
    clock,
    front_jet,
    physical_jet,
)

CHUNK = 4096
"""At most this many points are evaluated at once, which bounds the memory that a basis takes."""
KEPT_CHUNKS = 3
"""The polynomials in time are kept for so many of them."""


@dataclass(frozen=True, eq=False)
class Spectral:
    """This `Model` has temperatures and a front that are Chebyshev series in each window.

    It ends at `end`, which lies in its last window.
    """

    kind: ClassVar[str] = "spectral"

    windows: Sequence[Window]
    end: float
    _latest: dict = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def breaks(self) -> np.ndarray:
        """The start of each window, and then the model's end."""
        return np.array([*(window.start for window in self.windows), self.end])

    @property
    def front_coefficients(self) -> np.ndarray:
        """The terms of the front's series, window after window."""
        return np.concatenate([window.series[FRONT].ravel() for window in self.windows])

    def front(self, points: Points) -> Jet:
        """Return the front's position and derivatives at these t and y."""
        found = np.empty((len(ORDERS), len(points["t"])))
        for where, batch in self._batches(points):
            found[:, where] = batch.front
        return front_jet(found)

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
        """Return the temperature on `side`, with all its derivatives if `needs` names any."""
        found, wall = (
            np.zeros((len(Jet._fields), len(points["t"]))),
            self.windows[0].domain["x"][side],
        )
        for where, batch in self._batches(points):
            s = front_jet(batch.front)
            # A phase that starts from nothing has a temperature at that moment, but no gradient.
            rounding = 1e-15 * np.maximum(abs(wall), batch.by_point(_front_size))
            width = np.where(np.abs(s.value - wall) > rounding, s.value - wall, np.nan)
            xi = np.fmin(np.fmax((points["x"][where] - wall) / width, 0), 1)
            u = batch.derivatives(side, xi, with_derivatives=bool(needs))
            found[: len(found) if needs else 1, where] = (
                physical_jet(u, s, xi, width) if needs else u
            )
        return Jet(*found)

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Return the front's standard deviation, from a factor for the `front_coefficients`."""
        factors = np.split(factor, np.cumsum([each.series[FRONT].size for each in self.windows]))
        deviation = np.empty(len(points["t"]))
        for where, batch in self._batches(points):
            for index, rows in batch.runs:
                terms = self.windows[index].terms(FRONT, {a: v[rows] for a, v in batch.at.items()})
                deviation[where[rows]] = np.linalg.norm(terms @ factors[index], axis=1)
        return deviation

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the model as plain arrays, from which `restore` builds it again."""
        rows = [
            [w.start, w.end, w.power, *w.stretch.get(0, Stretch()), *w.stretch.get(1, Stretch())]
            for w in self.windows
        ]
        stored = {"end": np.array(self.end), "windows": np.array(rows)}
        for index, window in enumerate(self.windows):
            stored |= {_name(index, key): series for key, series in window.series.items()}
        return stored

    @staticmethod
    def restore(
        problem: Problem, unknown: Mapping[str, float], stored: Mapping[str, np.ndarray]
    ) -> "Spectral":
        """Return the model whose `arrays` are `stored`."""
        windows = []
        for index, (start, end, power, *stretch) in enumerate(stored["windows"].tolist()):
            series = {key: stored[_name(index, key)] for key in (*sorted(problem.phases), FRONT)}
            maps = {0: Stretch(*stretch[:2]), 1: Stretch(*stretch[2:])}
            windows.append(Window(problem.domain, start, end, power, maps, series))
        return Spectral(windows, float(stored["end"]))

    def _batches(self, points: Points) -> Iterator[tuple[np.ndarray, "Batch"]]:
        """Yield the points in chunks, each with their indices.

        The latest few are kept, since verification asks for many fields at the same times.
        """
        at = {axis: np.asarray(points[axis]) for axis in self.windows[0].domain if axis != "x"}
        for first in range(0, len(at["t"]), CHUNK):
            chunk = {axis: values[first : first + CHUNK] for axis, values in at.items()}
            if (key := b"".join(values.tobytes() for values in chunk.values())) not in self._latest:
                if len(self._latest) == KEPT_CHUNKS:
                    del self._latest[next(iter(self._latest))]
                owners = np.searchsorted(self.breaks[1:-1], chunk["t"])
                order = np.argsort(owners, kind="stable")
                ordered = {axis: values[order] for axis, values in chunk.items()}
                self._latest[key] = order, Batch(self.windows, owners[order], ordered)
            order, batch = self._latest[key]
            yield first + order, batch


def _front_size(window: Window) -> float:
    """Return a bound on the front's x in a window."""
    return np.abs(window.series[FRONT]).sum()


@dataclass(frozen=True, eq=False)
class Batch:
    """These are values of t, and of any y, in the order of the windows that are their `owners`.

    Only the sums over the terms go window by window, so many windows cost little more than one.
    """

    windows: Sequence[Window]
    owners: np.ndarray
    at: Mapping[str, np.ndarray]

    @cached_property
    def runs(self) -> list[tuple[int, slice]]:
        """The index of each window that has points, with the slice of those."""
        ends = [0, *(np.flatnonzero(np.diff(self.owners)) + 1).tolist(), len(self.owners)]
        return [(int(self.owners[first]), slice(first, last)) for first, last in pairwise(ends)]

    def by_point(self, read: Callable[[Window], Any]) -> np.ndarray:
        """Return what is `read` off each point's window, with a last axis for the points."""
        values = np.array([read(self.windows[index]) for index, _ in self.runs])
        return np.repeat(values.T, [rows.stop - rows.start for _, rows in self.runs], axis=-1)

    @cached_property
    def front(self) -> Float[np.ndarray, "orders n"]:
        """The `ORDERS` of the front."""
        return self.derivatives(FRONT, None, with_derivatives=True)

    def derivatives(self, key: int, xi: np.ndarray | None, with_derivatives: bool) -> np.ndarray:
        """Return a row for each of the `ORDERS` of the series `key` at xi, or one for its value."""
        (in_time, rate), count = self._time_polynomials, None if with_derivatives else 1
        across, slope, curvature = np.ones((1, len(rate))), 0.0, 0.0
        if xi is not None:
            stretch = Stretch(*self.by_point(lambda window: window.stretch.get(key, Stretch())))
            z, slope, curvature = stretch.forward(xi)
            across = chebyshev_values(z, self._most_terms(key, 0))
        along, y_slope = self._y_polynomials
        found = np.zeros((len(ORDERS[:count]), len(rate)))
        for index, rows in self.runs:
            window = self.windows[index]
            series = window.derivative_series[key] if with_derivatives else window.series[key][None]
            orders, in_xi, in_y, in_t = series.shape
            summed = (series.reshape(-1, in_t) @ in_time[:in_t, rows]).reshape(
                orders, in_xi, in_y, -1
            )
            summed = (
                np.einsum("oijn,jn->oin", summed, along[:in_y, rows])
                if in_y > 1
                else summed[:, :, 0]
            )
            found[:orders, rows] = np.einsum("oin,in->on", summed, across[:in_xi, rows])
        if with_derivatives:
            _, u_z, u_zz, u_t, u_y, u_yy, u_zy = found
            u_xixi, u_xiy = u_zz * slope**2 + u_z * curvature, u_zy * slope * y_slope
            found[1:] = u_z * slope, u_xixi, u_t * rate, u_y * y_slope, u_yy * y_slope**2, u_xiy
        return found

    def _most_terms(self, key: int, axis: int) -> int:
        """Return the most terms that any of the windows has in a series, along an axis."""
        return max(self.windows[index].series[key].shape[axis] for index, _ in self.runs)

    @cached_property
    def _time_polynomials(self) -> tuple[Float[np.ndarray, "terms n"], np.ndarray]:
        """The polynomials of each point's time, and the rate of their variable."""
        first, ranges = self.windows[0], self.by_point(lambda window: window.clock_range)
        z, rate = clock(self.at["t"] - first.domain["t"][0], first.power, *ranges)
        return chebyshev_values(z, self._most_terms(FRONT, 2)), rate

    @cached_property
    def _y_polynomials(self) -> tuple[Float[np.ndarray, "terms n"], float]:
        """The polynomials of each point's y, and the slope of their variable."""
        if "y" not in self.at:
            return np.ones((1, len(self.owners))), 0.0
        low, high = self.windows[0].domain["y"]
        z = 2 * (self.at["y"] - low) / (high - low) - 1
        return chebyshev_values(z, self._most_terms(FRONT, 1)), 2 / (high - low)


def _name(index: int, key: int) -> str:
    """Return the name under which the series `key` of the window `index` is stored."""
    return f"{index}.front" if key == FRONT else f"{index}.temperature.{key}"
