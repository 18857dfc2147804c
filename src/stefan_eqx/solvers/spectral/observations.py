"""What is observed of a solution, as misfits at points that do not depend on its windows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from stefan_eqx.physics.model import Points
from stefan_eqx.problem.table import Table
from stefan_eqx.solvers.spectral.chebyshev import lobatto
from stefan_eqx.solvers.spectral.collocation import Rows, Sample, Setting
from stefan_eqx.solvers.spectral.pointwise import Pointwise
from stefan_eqx.solvers.spectral.window import ALONG_XI, FRONT, VALUE, Window

MOST_POSITIONS = 2000


@dataclass(frozen=True, eq=False)
class Observed:
    """One kind of observation. Times `weight`, a residual is in scale and has the noise of a single reading."""

    name: str
    points: Points
    weight: np.ndarray
    stated_noise: float | None
    measure: Callable[[Window, Points, np.ndarray], Rows]

    def noise(self, floor: float) -> tuple[float, float]:
        """Bounds on the noise. No model is truer than `floor`, however clean the observations."""
        return (max(self.stated_noise, floor),) * 2 if self.stated_noise else (floor, max(floor, 1.0))

    def rows(self, window: Window, growth: np.ndarray, until: float) -> tuple[np.ndarray, Rows | None]:
        """Which observations fall in `window` by `until`, and their rows."""
        t = self.points["t"]
        within = np.flatnonzero(((t > window.start) | (window.start == window.domain["t"][0])) & (t <= until))
        if not len(within):
            return within, None
        rows = self.measure(window, {name: values[within] for name, values in self.points.items()}, growth)
        weight = self.weight[within]
        return within, Rows(rows.residual * weight, rows.jacobian * weight[:, None], rows.parameters * weight[:, None])


def observations(setting: Setting) -> list[Observed]:
    found = [_stated(setting, law) for law in setting.observed]
    if (readings := setting.problem.readings) is not None:
        scale = setting.scales.temperature
        points = {
            "x": readings.x,
            "y": 0 * readings.x if readings.y is None else readings.y,
            "t": readings.t,
            "u": readings.u,
        }
        noise = readings.noise / scale if readings.noise else None
        found.insert(
            0, Observed("measurements", points, np.sqrt(readings.count) / scale, noise, partial(_readings, setting))
        )
    return found


def _stated(setting: Setting, law: Pointwise) -> Observed:
    """The final temperature or the front's position."""
    domain, position = setting.problem.domain, setting.problem.front.position
    start, end = domain["t"]
    y = np.interp(lobatto(14), (-1, 1), domain["y"]) if "y" in domain else np.zeros(1)
    xi, t = (1 + lobatto(24)) / 2, np.array([end])
    if is_front := law.condition.unit == "length":
        xi, t = np.ones(1), np.interp(lobatto(33 if "y" in domain else 129)[1:], (-1, 1), domain["t"])
        if isinstance(position, Table) and np.any(within := (position.times > start) & (position.times <= end)):
            t = position.times[within][:: -(within.sum() // -MOST_POSITIONS)]
    points = {name: grid.ravel() for name, grid in zip(("xi", "y", "t"), np.meshgrid(xi, y, t), strict=True)}
    weight = np.full(len(points["t"]), 1 / (setting.scales.travel if is_front else setting.scales.temperature))
    return Observed(law.condition.name, points, weight, None, lambda w, at, growth: Sample(law, w, at).rows(w, growth))


def _readings(setting: Setting, window: Window, points: Points, growth: np.ndarray) -> Rows:
    """A probe stays at its x, so its xi moves with the front. Beyond a lone phase it reads the melting point."""
    front, x, scales = window.basis(FRONT, points), points["x"], setting.scales
    s = front.evaluate(window.series[FRONT], [VALUE])[0]
    owner = np.clip(x > s, setting.sides[0], setting.sides[-1])
    residual, by_front, jacobian = np.zeros(len(x)), np.zeros(len(x)), np.zeros((len(x), window.size))
    for side in setting.sides:
        own, wall = owner == side, window.domain["x"][side]
        width = np.where(
            np.abs(s[own] - wall) > 1e-12 * scales.travel, s[own] - wall, (1 - 2 * side) * 1e-12 * scales.travel
        )
        xi = (x[own] - wall) / width
        basis = window.basis(side, {"xi": np.clip(xi, 0, 1), "y": points["y"][own], "t": points["t"][own]})
        u, u_xi = basis.evaluate(window.series[side], [VALUE, ALONG_XI])
        residual[own], by_front[own] = u - points["u"][own], np.where(xi < 1, -u_xi * xi / width, 0)
        jacobian[own, window.columns[side]] = basis.matrix()
    # A reading far from the melting point that the front has not reached would have no say in where the front is.
    # It is made to count for more the further off it lies, which changes nothing once the front has passed it.
    outward = 1 - 2 * setting.sides[0]
    stranded = (owner != (x > s)) & (np.abs(residual) > _significant(setting))
    by_front[stranded] = -residual[stranded] * outward / scales.travel
    residual[stranded] *= 1 + np.abs(x - s)[stranded] / scales.travel
    jacobian[:, window.columns[FRONT]] = front.matrix(by_front)
    return Rows(residual, jacobian, np.zeros((len(x), len(growth))))


def _significant(setting: Setting) -> float:
    readings = setting.problem.readings
    assert readings is not None
    return 0.15 * setting.scales.temperature if readings.noise is None else 5 * readings.noise
