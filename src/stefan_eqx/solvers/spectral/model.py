"""The model that `gauss-newton` fits: windows of Chebyshev series, end to end in time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stefan_eqx.physics.model import Jet, Points
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.spectral.window import (
    FRONT,
    ORDERS,
    VALUE,
    Stretch,
    Window,
    front_jet,
    physical_jet,
)

# Bounds the memory that a basis takes when a fine grid is evaluated.
CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Spectral:
    """Temperatures and a front as Chebyshev series. The model ends at `end`, in its last window."""

    kind: ClassVar[str] = "spectral"

    windows: Sequence[Window]
    end: float

    @property
    def breaks(self) -> np.ndarray:
        return np.array([*(window.start for window in self.windows), self.end])

    @property
    def front_coefficients(self) -> np.ndarray:
        """The terms of the front's series, window after window."""
        return np.concatenate([window.series[FRONT].ravel() for window in self.windows])

    def front(self, points: Points) -> Jet:
        found = np.empty((len(ORDERS), len(points["t"])))
        for index, where, own in self._by_window(points):
            found[:, where] = self.windows[index].evaluate(FRONT, own)
        return front_jet(found)

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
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
            basis = self.windows[index].basis(FRONT, own, 0).matrix()
            deviation[where] = np.linalg.norm(basis @ factors[index], axis=1)
        return deviation

    def arrays(self) -> dict[str, np.ndarray]:
        stored = {"end": np.array(self.end)}
        stored["windows"] = np.array(
            [
                [
                    w.start,
                    w.end,
                    w.power,
                    *w.stretch.get(0, Stretch()),
                    *w.stretch.get(1, Stretch()),
                ]
                for w in self.windows
            ]
        )
        for index, window in enumerate(self.windows):
            stored |= {f"{index}.{_name(key)}": series for key, series in window.series.items()}
        return stored

    @staticmethod
    def restore(
        problem: Problem, unknown: Mapping[str, float], stored: Mapping[str, np.ndarray]
    ) -> "Spectral":
        windows = []
        for index, (start, end, power, *stretch) in enumerate(stored["windows"].tolist()):
            series = {
                key: stored[f"{index}.{_name(key)}"] for key in (*sorted(problem.phases), FRONT)
            }
            windows.append(
                Window(
                    problem.domain,
                    start,
                    end,
                    power,
                    {0: Stretch(*stretch[:2]), 1: Stretch(*stretch[2:])},
                    series,
                )
            )
        return Spectral(windows, float(stored["end"]))

    def _by_window(self, points: Points) -> Iterator[tuple[int, np.ndarray, Points]]:
        owner = np.searchsorted(self.breaks[1:-1], points["t"])
        order = np.argsort(owner, kind="stable")
        edges = np.append(0, np.cumsum(np.bincount(owner, minlength=len(self.windows))))
        for index in range(len(self.windows)):
            for first in range(edges[index], edges[index + 1], CHUNK):
                where = order[first : min(first + CHUNK, edges[index + 1])]
                yield index, where, {axis: points[axis][where] for axis in "xyt" if axis in points}


def _name(key: int) -> str:
    return "front" if key == FRONT else f"temperature.{key}"
