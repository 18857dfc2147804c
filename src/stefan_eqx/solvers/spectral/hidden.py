"""What a problem leaves unstated, as parameters that turn it into a direct problem.

The parameters are the growth of each unknown constant, then a series for each hidden function: a wall's
temperature, a phase's initial temperature, the front's initial position. All are 0 at the first guess.
"""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.inference.evidence import GROWTH_SPREAD, Prior
from stefan_eqx.physics.conditions import walls_of
from stefan_eqx.physics.model import Points
from stefan_eqx.problem.gaps import missing
from stefan_eqx.solvers.spectral.collocation import Setting
from stefan_eqx.solvers.spectral.window import FRONT

# Cosines over a longer span than the domain's have any slope at its ends.
MARGIN = 0.15
SPACE_MODES = 8
# The share of the temperature scale over which a new phase's wall is kept from crossing the melting point.
SOFTNESS = 0.02


class Hidden:
    def __init__(self, setting: Setting, time_modes: int) -> None:
        self.setting, problem = setting, setting.problem
        self.time_modes = time_modes
        along = SPACE_MODES if "y" in problem.domain else 1
        self.shapes: dict[str, tuple[int, int, int]] = {}
        for name in missing(problem):
            if name.startswith("initial"):
                self.shapes[name] = (SPACE_MODES + 2, along, 1)
            elif name == "front_initial":
                self.shapes[name] = (1, along, 1)
            else:
                self.shapes[name] = (1, along, time_modes) if name[0] == "x" else (SPACE_MODES, 1, time_modes)
        ends = np.cumsum([len(problem.unknown), *(np.prod(shape) for shape in self.shapes.values())]).tolist()
        self.columns = {name: slice(*ends[i : i + 2]) for i, name in enumerate(self.shapes)}
        self.size: int = ends[-1]

    @property
    def varies_in_time(self) -> bool:
        return any(shape[2] > 1 for shape in self.shapes.values())

    def gaps(self) -> Iterator[tuple[str, str, int]]:
        """Each hidden function's name, with the place and the series for which it stands in."""
        for side in self.setting.sides:
            yield from ((wall, wall, side) for wall in walls_of(self.setting.problem, side) if wall in self.shapes)
            if f"initial_{side}" in self.shapes:
                yield f"initial_{side}", "start", side
        if "front_initial" in self.shapes:
            yield "front_initial", "front_start", FRONT

    def values(self, name: str, key: int, points: Points, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A hidden function at `points` of the series `key`, and its derivatives by the parameters."""
        scales, problem = self.setting.scales, self.setting.problem
        terms = self._terms(name, key, points)
        if name == "front_initial":
            return front_guess(self.setting) + scales.travel * terms @ parameters, scales.travel * terms
        excess = terms @ parameters + self._guess(key) * (1 if name[0] == "x" else self._wall_share(key, points))
        if name[0] == "x" and key in self.setting.empty and problem.front.liquid is not None and not self.setting.film:
            # Across the melting point a new phase that cannot wait would have no width, and the problem no solution.
            scale = SOFTNESS if problem.front.liquid == key else -SOFTNESS
            excess, terms = (
                scale * np.logaddexp(0, excess / scale),
                terms * (1 + np.tanh(excess / scale / 2))[:, None] / 2,
            )
        return scales.melting_point + scales.temperature * excess, scales.temperature * terms

    def adopt(self, other: "Hidden", parameters: np.ndarray) -> np.ndarray:
        """The same functions in terms of this finer series."""
        adopted = np.zeros(self.size)
        adopted[: len(self.setting.problem.unknown)] = parameters[: len(self.setting.problem.unknown)]
        for name, shape in other.shapes.items():
            adopted[self.columns[name]].reshape(self.shapes[name])[..., : shape[2]] = parameters[
                other.columns[name]
            ].reshape(shape)
        return adopted

    def prior(self) -> Prior:
        """Matern spectra, whose size, corner frequency in time and steepness are left to the evidence."""

        def log_spread(hyper: np.ndarray) -> np.ndarray:
            parts = [np.full(len(self.setting.problem.unknown), np.log(GROWTH_SPREAD))]
            for index, shape in enumerate(self.shapes.values()):
                size, corner, steepness = hyper[3 * index : 3 * index + 3]
                across, along, later = (grid.ravel() for grid in np.indices(shape))
                frequency = (np.maximum(across - 1, 0) ** 2 + along**2) / 4 + (later / np.exp(corner)) ** 2
                spread = size - np.exp(steepness) / 2 * np.log1p(frequency)
                parts.append(np.where(across + along + later == 0, 0, spread))
            return np.concatenate(parts)

        centre, width, highest = np.log([0.2, 3, 2.5]), [1.0, 1.5, 0.5], np.log([4, 300, 10])
        return Prior(log_spread, *(np.tile(part, len(self.shapes)) for part in (centre, width, highest)))

    def _terms(self, name: str, side: int, points: Points) -> np.ndarray:
        domain, (across, along, later) = self.setting.problem.domain, self.shapes[name]
        xi = points["xi"]
        terms = np.zeros((len(xi), self.size))
        first = _cosines(xi, (0, 1), across)
        if name.startswith("initial"):
            # The profile meets the front's temperature, unless the front starts on a wall, and a hidden wall's.
            wall = walls_of(self.setting.problem, side)[0]
            first = np.column_stack([1 - xi, xi, np.sin(np.pi * np.outer(xi, np.arange(1, across - 1)))])
            if self._is_free_at_front(side):
                first[:, 0] = 1
            else:
                first[:, 1] = 0
            if wall in self.shapes:
                terms += (1 - xi)[:, None] * self._terms(wall, side, points)
                first[:, 0] -= 1 - xi
        second, third = _cosines(points["y"], domain.get("y", (0, 1)), along), _cosines(points["t"], domain["t"], later)
        terms[:, self.columns[name]] = np.einsum("pi,pj,pk->pijk", first, second, third).reshape(len(xi), -1)
        return terms

    def _is_free_at_front(self, side: int) -> bool:
        return 1 - side in self.setting.empty

    def _wall_share(self, side: int, points: Points) -> np.ndarray | float:
        return 1.0 if self._is_free_at_front(side) else 1 - points["xi"]

    def _guess(self, side: int) -> float:
        """A wall's first excess over the melting point, in scale: that of the readings nearest to it."""
        problem, scales = self.setting.problem, self.setting.scales
        sign = 1.0 if problem.front.liquid in (side, None) else -1.0
        if problem.readings is None:
            return 0.5 * sign * (side in self.setting.empty or len(problem.phases) == 1)
        distance = np.abs(problem.readings.x - problem.domain["x"][side])
        nearest = problem.readings.u[distance <= np.quantile(distance, 0.2)]
        excess = float(np.mean(nearest) - scales.melting_point) / scales.temperature
        return sign * max(sign * excess, 0.3) if side in self.setting.empty else excess


def front_guess(setting: Setting) -> float:
    """Where to start a front whose initial position is not stated: amid the early readings, or just beyond them."""
    problem = setting.problem
    low, high = problem.domain["x"]
    if problem.readings is None:
        return (low + high) / 2
    early = problem.readings.t <= np.quantile(problem.readings.t, 0.1)
    nearest = np.argmin(np.abs(problem.readings.u[early] - setting.scales.melting_point))
    return float(np.clip(problem.readings.x[early][nearest], low + 0.05 * (high - low), high - 0.05 * (high - low)))


def _cosines(coordinate: np.ndarray, limits: tuple[float, float], count: int) -> np.ndarray:
    share = (MARGIN + (coordinate - limits[0]) / (limits[1] - limits[0])) / (1 + 2 * MARGIN)
    return np.cos(np.pi * np.outer(share, np.arange(count)))
