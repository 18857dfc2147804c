"""The model that `gauss-newton` fits is a chain of windows, end to end in time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stefan_eqx.physics import Jet, Points
from stefan_eqx.problem import Problem
from stefan_eqx.solvers.spectral.window import (
    FRONT,
    ORDERS,
    VALUE,
    Stretch,
    Window,
    front_jet,
    physical_jet,
)

CHUNK = 4096
"""At most this many points are evaluated at once, which bounds the memory that a basis takes."""


@dataclass(frozen=True, eq=False)
class Spectral:
    """This `Model` has temperatures and a front that are Chebyshev series in each window.

    It ends at `end`, which lies in its last window.
    """

    kind: ClassVar[str] = "spectral"

    windows: Sequence[Window]
    end: float

    @property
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
        for index, where, own in self._by_window(points):
            found[:, where] = self.windows[index].evaluate(FRONT, own)
        return front_jet(found)

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
        """Return the temperature on `side`, with all its derivatives if `needs` names any."""
        found = np.zeros((len(Jet._fields), len(points["t"])))
        for index, where, own in self._by_window(points):
            window = self.windows[index]
            s = front_jet(window.evaluate(FRONT, own)) if needs else Jet(window.value(FRONT, own))
            wall = window.domain["x"][side]
            # A phase that starts from nothing has a temperature at that moment, but no gradient.
            rounding = 1e-15 * max(abs(wall), np.abs(window.series[FRONT]).sum())
            width = np.where(np.abs(s.value - wall) > rounding, s.value - wall, np.nan)
            xi = np.clip(np.nan_to_num((own["x"] - wall) / width), 0, 1)
            u = window.evaluate(side, {**own, "xi": xi}, ORDERS if needs else [VALUE])
            found[: len(found) if needs else 1, where] = (
                physical_jet(u, s, xi, width) if needs else u
            )
        return Jet(*found)

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Return the front's standard deviation, from a factor for the `front_coefficients`."""
        factors = np.split(factor, np.cumsum([each.series[FRONT].size for each in self.windows]))
        deviation = np.empty(len(points["t"]))
        for index, where, own in self._by_window(points):
            terms = self.windows[index].terms(FRONT, own)
            deviation[where] = np.linalg.norm(terms @ factors[index], axis=1)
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

    def _by_window(self, points: Points) -> Iterator[tuple[int, np.ndarray, Points]]:
        """Yield a window's index with the indices and coordinates of its points, in chunks."""
        owner = np.searchsorted(self.breaks[1:-1], points["t"])
        order = np.argsort(owner, kind="stable")
        for index, own in enumerate(np.split(order, np.cumsum(np.bincount(owner)))):
            for first in range(0, len(own), CHUNK):
                where = own[first : first + CHUNK]
                yield index, where, {axis: points[axis][where] for axis in "xyt" if axis in points}


def _name(index: int, key: int) -> str:
    """Return the name under which the series `key` of the window `index` is stored."""
    return f"{index}.front" if key == FRONT else f"{index}.temperature.{key}"
