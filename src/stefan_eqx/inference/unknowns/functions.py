"""The functions that a problem does not state, as series: a wall's or an initial temperature, the initial front.

Each is a first guess plus a sum of cosines with a Matérn prior (Rasmussen and Williams 2006, section 4.2). Where no
reading bears on a wall, the smoothness seen elsewhere proves nothing, and the wall gets terms with a wide prior.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.evidence import Prior
from stefan_eqx.physics.conditions import walls_of
from stefan_eqx.physics.model import Points
from stefan_eqx.physics.scales import Scales
from stefan_eqx.physics.waiting import Film
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import starts_empty, unstated_functions

MARGIN = 0.15  # of the domain: cosines over a longer span have any slope at its ends
FIRST_MODES, SPACE_MODES, BLIND_MODES = 32, 8, 3
# Of the temperature scale. At the melting point itself a new phase would have no width, and the problem no solution.
CLEARANCE = 0.005

Interval = tuple[float, float]


class UnknownFunctions:
    """`blind` holds, for a wall, the intervals of time in which no reading bears on it."""

    def __init__(
        self,
        problem: Problem,
        scales: Scales,
        time_modes: int = FIRST_MODES,
        blind: Mapping[str, Sequence[Interval]] | None = None,
    ) -> None:
        self.problem, self.scales, self.time_modes, self.blind = (
            problem,
            scales,
            time_modes,
            blind or {},
        )
        self.names = unstated_functions(problem)
        self.empty = [side for side in problem.phases if starts_empty(problem, side)]
        self.shapes = {name: self._shape(name) for name in self.names}
        """How many cosines each has along (xi, y, t)."""
        counts = [
            np.prod(self.shapes[name]) + BLIND_MODES * len(self.blind.get(name, ()))
            for name in self.names
        ]
        ends = np.cumsum([0, *counts]).tolist()
        self.columns = {name: slice(*ends[i : i + 2]) for i, name in enumerate(self.names)}
        self.size: int = ends[-1]

    @property
    def varies_in_time(self) -> bool:
        return any(shape[2] > 1 for shape in self.shapes.values())

    def places(self) -> Iterator[tuple[str, str, int | None]]:
        """Each function's name, the place of the condition that it stands in for, and its phase (None: the front)."""
        for side in sorted(self.problem.phases):
            yield from (
                (wall, wall, side) for wall in walls_of(self.problem, side) if wall in self.names
            )
            if f"initial_{side}" in self.names:
                yield f"initial_{side}", "start", side
        if "front_initial" in self.names:
            yield "front_initial", "front_start", None

    def affine(
        self, name: str, side: int | None, points: Points
    ) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, "n size"]]:
        """The first guess at `points`, and the matrix by which the coefficients add to it."""
        scales, terms = self.scales, self._terms(name, side, points)
        if side is None:
            return np.full(len(terms), front_guess(self.problem, scales)), scales.travel * terms
        share = (
            np.ones(len(terms)) if name[0] == "x" or 1 - side in self.empty else 1 - points["xi"]
        )
        return scales.melting_point + scales.temperature * self._guess(
            side
        ) * share, scales.temperature * terms

    def bounds(
        self, melting_point: float
    ) -> Iterator[tuple[Float[np.ndarray, "n size"], Float[np.ndarray, " n"]]]:
        """Pairs (G, h) with G coefficients <= h, in scale: a solid stays below its melting point, a liquid above."""
        problem, film = self.problem, Film.of(self.problem)
        varies = problem.front.temperature.names & problem.domain.keys()
        for name, _, side in (
            self.places() if problem.front.liquid is not None and not varies else ()
        ):
            if side is None or (
                film and film.side == side
            ):  # A phase that can wait may do so on the wrong side.
                continue
            spans = {
                "xi": (0, 0.99),
                "y": problem.domain.get("y", (0, 0)),
                "t": problem.domain["t"],
            }
            counts = [1 if count == 1 else 3 * count for count in self.shapes[name]]
            grids = np.meshgrid(
                *(np.linspace(*span, n) for span, n in zip(spans.values(), counts, strict=True))
            )
            guess, terms = self.affine(
                name, side, {axis: g.ravel() for axis, g in zip(spans, grids, strict=True)}
            )
            sign = -self._warmth(side) / self.scales.temperature
            yield sign * terms, sign * (melting_point - guess) - CLEARANCE * (side in self.empty)

    def adopt(
        self, other: "UnknownFunctions", coefficients: Float[np.ndarray, " other"]
    ) -> Float[np.ndarray, " size"]:
        """The same functions in this series, which has all of `other`'s terms."""
        adopted = np.zeros(self.size)
        for name, shape in other.shapes.items():
            old, blind = np.split(coefficients[other.columns[name]], [np.prod(shape)])
            new, new_blind = np.split(adopted[self.columns[name]], [np.prod(self.shapes[name])])
            new.reshape(self.shapes[name])[..., : shape[2]] = old.reshape(shape)
            new_blind[: len(blind)] = blind
        return adopted

    def priors(self) -> list[Prior]:
        return [self._prior(name) for name in self.names]

    def _prior(self, name: str) -> Prior:
        """A Matérn spectrum, whose size, corner frequency in time and steepness are left to the evidence."""
        in_xi, in_y, in_t = (grid.ravel() for grid in np.indices(self.shapes[name]))
        blind = np.tile(-np.log1p(np.arange(BLIND_MODES)), len(self.blind.get(name, ())))

        def log_deviation(hyper: np.ndarray) -> np.ndarray:
            size, corner, steepness = hyper
            frequency = (np.maximum(in_xi - 1, 0) ** 2 + in_y**2) / 4 + (in_t / np.exp(corner)) ** 2
            spectrum = size - np.exp(steepness) / 2 * np.log1p(frequency)
            return np.append(np.where(in_xi + in_y + in_t == 0, 0, spectrum), blind)

        return Prior(
            log_deviation,
            centre=np.log([0.2, 3, 2.5]),
            width=np.array([1, 1.5, 0.5]),
            highest=np.log([4, 300, 10]),
        )

    def _shape(self, name: str) -> tuple[int, int, int]:
        in_y = SPACE_MODES if "y" in self.problem.domain else 1
        if name.startswith("initial"):
            return SPACE_MODES + 2, in_y, 1
        if name == "front_initial":
            return 1, in_y, 1
        return (1, in_y, self.time_modes) if name[0] == "x" else (SPACE_MODES, 1, self.time_modes)

    def _terms(self, name: str, side: int | None, points: Points) -> Float[np.ndarray, "n size"]:
        domain, (in_xi, in_y, in_t), xi = self.problem.domain, self.shapes[name], points["xi"]
        terms, first = np.zeros((len(xi), self.size)), _cosines(xi, (0, 1), in_xi)
        if side is not None and name.startswith("initial"):
            # The profile meets the front's temperature, unless the front starts on a wall, and a hidden wall's.
            first = np.column_stack(
                [1 - xi, xi, np.sin(np.pi * np.outer(xi, np.arange(1, in_xi - 1)))]
            )
            if 1 - side in self.empty:
                first[:, 0] = 1
            else:
                first[:, 1] = 0
            if (wall := walls_of(self.problem, side)[0]) in self.names:
                terms += (1 - xi)[:, None] * self._terms(wall, side, points)
                first[:, 0] -= 1 - xi
        second, third = (
            _cosines(points["y"], domain.get("y", (0, 1)), in_y),
            _cosines(points["t"], domain["t"], in_t),
        )
        series = np.einsum("pi,pj,pk->pijk", first, second, third).reshape(
            len(xi), in_xi * in_y * in_t
        )
        blind = [
            _confined(points["t"], interval, domain["t"]) for interval in self.blind.get(name, ())
        ]
        terms[:, self.columns[name]] = np.hstack([series, *blind])
        return terms

    def _warmth(self, side: int) -> float:
        """1 for a liquid, -1 for a solid."""
        return 1.0 if self.problem.front.liquid in (side, None) else -1.0

    def _guess(self, side: int) -> float:
        """A wall's first excess over the melting point, in scale: that of the readings nearest to it."""
        problem, scales, sign = self.problem, self.scales, self._warmth(side)
        if problem.readings is None:
            return 0.5 * sign * (side in self.empty or len(problem.phases) == 1)
        distance = np.abs(problem.readings.x - problem.domain["x"][side])
        nearest = problem.readings.u[distance <= np.quantile(distance, 0.2)]
        excess = float(np.median(nearest) - scales.melting_point) / scales.temperature
        return (
            excess
            if problem.front.liquid is None
            else sign * max(sign * excess, 0.3 * (side in self.empty))
        )


def front_guess(problem: Problem, scales: Scales) -> float:
    """Where to start a front whose initial position is not stated: amid the early readings, or just beyond them."""
    low, high = problem.domain["x"]
    if problem.front_readings is not None:
        x = problem.front_readings.s[problem.front_readings.t.argmin()]
    elif problem.readings is not None:
        early = problem.readings.t <= np.quantile(problem.readings.t, 0.1)
        x = problem.readings.x[early][
            np.argmin(np.abs(problem.readings.u[early] - scales.melting_point))
        ]
    else:
        x = (low + high) / 2
    margin = 0.05 * min(high - low, scales.depth)
    return float(np.clip(x, low + margin, high - margin))


def _cosines(coordinate: np.ndarray, limits: Interval, count: int) -> Float[np.ndarray, "n count"]:
    share = (MARGIN + (coordinate - limits[0]) / (limits[1] - limits[0])) / (1 + 2 * MARGIN)
    return np.cos(np.pi * np.outer(share, np.arange(count)))


def _confined(t: np.ndarray, interval: Interval, span: Interval) -> Float[np.ndarray, "n modes"]:
    """Cosines within `interval`, which fade smoothly to 0 over its outer quarters, unless time itself ends there."""
    share = np.clip((t - interval[0]) / (interval[1] - interval[0]), 0, 1)
    inward = np.minimum(share + (interval[0] <= span[0]), 1 - share + (interval[1] >= span[1]))
    fade = np.sin(np.pi / 2 * np.minimum(4 * inward, 1)) ** 2
    return fade[:, None] * np.cos(np.pi * np.outer(share, np.arange(BLIND_MODES)))
