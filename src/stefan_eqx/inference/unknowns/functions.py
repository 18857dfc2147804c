"""This module writes the functions that a problem does not state as series.

They are a wall's temperature, an initial temperature, and the initial front. Each is a first guess
plus a sum of cosines with a Matérn prior (Rasmussen and Williams 2006, section 4.2). In a gap,
which is a time in which no reading is sensitive to a wall, the smoothness seen elsewhere proves
nothing, and the wall gets further terms with a wide prior.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.evidence import Prior
from stefan_eqx.physics import Film, Points, Scales, walls_of
from stefan_eqx.problem import Problem, starts_empty, unstated_functions

Interval = tuple[float, float]
Gaps = Mapping[str, Sequence[Interval]]


@dataclass(frozen=True)
class SeriesThresholds:
    """These are the tuning numbers of the unknown functions' series."""

    first_time_modes: int = 32
    """The number of cosines in time with which a fit starts."""
    space_modes: int = 8
    """The number of cosines along xi or y."""
    gap_modes: int = 3
    """The number of further cosines in each gap."""
    margin: float = 0.15
    """The share of the domain by which the cosines' span is longer at either end, so that they
    can have any slope at the domain's ends."""
    clearance: float = 0.005
    """The scaled distance that the wall of a new phase keeps from the melting point. At the
    melting point itself the phase would have no width, and the problem no solution."""


SERIES = SeriesThresholds()


class UnknownFunctions:
    """These are the series of all of a problem's unknown functions, without their coefficients.

    `gaps` holds each wall's gaps. By the name of a function, `shapes` gives its number of cosines
    along (xi, y, t), and `columns` its slice of the `size` coefficients. The coordinate xi runs
    from 0 at a phase's wall to 1 at the front.
    """

    def __init__(
        self,
        problem: Problem,
        scales: Scales,
        time_modes: int = SERIES.first_time_modes,
        gaps: Gaps | None = None,
    ) -> None:
        self.problem, self.scales = problem, scales
        self.time_modes, self.gaps = time_modes, gaps or {}
        self.names = unstated_functions(problem)
        self.empty_sides = [side for side in problem.phases if starts_empty(problem, side)]
        self.shapes = {name: self._shape(name) for name in self.names}
        counts = [
            np.prod(shape) + SERIES.gap_modes * len(self.gaps.get(name, ()))
            for name, shape in self.shapes.items()
        ]
        ends = np.cumsum([0, *counts]).tolist()
        self.columns = {name: slice(*ends[i : i + 2]) for i, name in enumerate(self.names)}
        self.size: int = ends[-1]
        self.varies_in_time = any(shape[2] > 1 for shape in self.shapes.values())

    def places(self) -> list[tuple[str, str, int | None]]:
        """Return each function's name, the place of the condition that it replaces, and its side.

        The side is that of its phase, or None for the front.
        """
        in_phases = [
            (name, "start" if name.startswith("initial") else name, side)
            for side in sorted(self.problem.phases)
            for name in (*walls_of(self.problem, side), f"initial_{side}")
            if name in self.names
        ]
        front = [("front_initial", "front_start", None)] if "front_initial" in self.names else []
        return [*in_phases, *front]

    def affine(
        self, name: str, side: int | None, points: Points
    ) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, "n size"]]:
        """Return the first guess g and the matrix A for which a function is g + A coefficients."""
        scales, terms = self.scales, self._terms(name, side, points)
        if side is None:
            return np.full(
                len(terms), initial_front_guess(self.problem, scales)
            ), scales.travel * terms
        is_uniform = name.startswith("x_") or 1 - side in self.empty_sides
        profile = np.ones(len(terms)) if is_uniform else 1 - points["xi"]
        guess = scales.melting_point + scales.temperature * self._wall_guess(side) * profile
        return guess, scales.temperature * terms

    def bounds(
        self, constants: Mapping[str, float]
    ) -> Iterator[tuple[Float[np.ndarray, "n size"], Float[np.ndarray, " n"]]]:
        """Yield the scaled bounds that keep a solid below its melting point, and a liquid above.

        Each is a pair (G, h) for G coefficients <= h, on a grid with three points a cosine. The
        melting point may depend on the unknown `constants`. If it varies, there are no bounds.
        """
        problem, domain, film = self.problem, self.problem.domain, Film.of(self.problem)
        if problem.front.liquid is None or problem.front.temperature.names & domain.keys():
            return
        middle = {axis: np.mean(ends) for axis, ends in domain.items()}
        melting_point = problem.evaluate(problem.front.temperature, {**middle, **constants})
        spans = {"xi": (0, 0.99), "y": domain.get("y", (0, 0)), "t": domain["t"]}
        for name, _, side in self.places():
            # A phase that can wait may do so on the wrong side of its melting point.
            if side is not None and not (film and film.side == side):
                axes = [
                    np.linspace(*span, 1 if modes == 1 else 3 * modes)
                    for span, modes in zip(spans.values(), self.shapes[name], strict=True)
                ]
                grid = dict(zip(spans, map(np.ravel, np.meshgrid(*axes)), strict=True))
                guess, terms = self.affine(name, side, grid)
                sign = -self._phase_sign(side) / self.scales.temperature
                clearance = SERIES.clearance * (side in self.empty_sides)
                yield sign * terms, sign * (melting_point - guess) - clearance

    def adopt(
        self, other: "UnknownFunctions", coefficients: Float[np.ndarray, " other"]
    ) -> Float[np.ndarray, " size"]:
        """Return the `coefficients` of `other` as those of this series, which has all its terms."""
        adopted = np.zeros(self.size)
        for name, shape in other.shapes.items():
            old, old_gaps = np.split(coefficients[other.columns[name]], [np.prod(shape)])
            new, new_gaps = np.split(adopted[self.columns[name]], [np.prod(self.shapes[name])])
            new.reshape(self.shapes[name])[..., : shape[2]] = old.reshape(shape)
            new_gaps[: len(old_gaps)] = old_gaps
        return adopted

    def prior(self, name: str) -> Prior:
        """Return the prior of a function's coefficients, which is a Matérn spectrum.

        Its hyperparameters are the logs of the amplitude, of the cut-off frequency in time, and of
        the exponent of the decay. The constant term has the standard deviation 1, and the k-th
        term of a gap has 1 / k.
        """
        in_xi, in_y, in_t = (grid.ravel() for grid in np.indices(self.shapes[name]))
        gaps = np.tile(-np.log1p(np.arange(SERIES.gap_modes)), len(self.gaps.get(name, ())))

        def log_deviation(hyper: np.ndarray) -> np.ndarray:
            amplitude, cutoff, exponent = hyper
            squared = (np.maximum(in_xi - 1, 0) ** 2 + in_y**2) / 4 + (in_t / np.exp(cutoff)) ** 2
            spectrum = amplitude - np.exp(exponent) / 2 * np.log1p(squared)
            return np.append(np.where(in_xi + in_y + in_t == 0, 0, spectrum), gaps)

        return Prior(
            log_deviation,
            centre=np.log([0.2, 3, 2.5]),
            width=np.array([1, 1.5, 0.5]),
            highest=np.log([4, 300, 10]),
        )

    def _shape(self, name: str) -> tuple[int, int, int]:
        """Return the number of a function's terms along xi, y and t."""
        in_y = SERIES.space_modes if "y" in self.problem.domain else 1
        if name.startswith("initial"):
            return SERIES.space_modes + 2, in_y, 1
        if name.startswith("y_"):
            return SERIES.space_modes, 1, self.time_modes
        return 1, in_y, 1 if name == "front_initial" else self.time_modes

    def _terms(self, name: str, side: int | None, points: Points) -> Float[np.ndarray, "n size"]:
        """Return every term of the series at `points`, with 0 for those of other functions."""
        domain, xi = self.problem.domain, points["xi"]
        in_xi, in_y, in_t = self.shapes[name]
        terms, along_xi = np.zeros((len(xi), self.size)), _cosines(xi, (0, 1), in_xi)
        if side is not None and name.startswith("initial"):
            # An initial profile is a line plus sines. It meets the front's temperature, unless the
            # front starts on a wall, and it meets the temperature of an unknown wall.
            sines = np.sin(np.pi * np.outer(xi, np.arange(1, in_xi - 1)))
            line = [np.ones(len(xi)), xi] if 1 - side in self.empty_sides else [1 - xi, 0 * xi]
            along_xi = np.column_stack([*line, sines])
            if (wall := walls_of(self.problem, side)[0]) in self.names:
                terms += (1 - xi)[:, None] * self._terms(wall, side, points)
                along_xi[:, 0] -= 1 - xi
        along_y = _cosines(points["y"], domain.get("y", (0, 1)), in_y)
        along_t = _cosines(points["t"], domain["t"], in_t)
        products = np.einsum("pi,pj,pk->pijk", along_xi, along_y, along_t)
        gaps = [_gap_terms(points["t"], gap, domain["t"]) for gap in self.gaps.get(name, ())]
        terms[:, self.columns[name]] = np.hstack(
            [products.reshape(len(xi), in_xi * in_y * in_t), *gaps]
        )
        return terms

    def _phase_sign(self, side: int) -> float:
        """Return -1 if the phase on `side` is known to be solid, and else 1."""
        return 1.0 if self.problem.front.liquid in (side, None) else -1.0

    def _wall_guess(self, side: int) -> float:
        """Return a first guess of a wall's scaled excess over the melting point.

        It is that of the nearest fifth of the readings. A new phase gets enough of it to grow.
        """
        problem, readings, sign = self.problem, self.problem.readings, self._phase_sign(side)
        if readings is None:
            return 0.5 * sign * (side in self.empty_sides or len(problem.phases) == 1)
        distance = np.abs(readings.x - problem.domain["x"][side])
        nearest = readings.u[distance <= np.quantile(distance, 0.2)]
        excess = float(np.median(nearest) - self.scales.melting_point) / self.scales.temperature
        least = 0.3 * (side in self.empty_sides)
        return excess if problem.front.liquid is None else sign * max(sign * excess, least)


def initial_front_guess(problem: Problem, scales: Scales) -> float:
    """Return where to start a front whose initial position is not stated, a little off the walls.

    That is its first reading or else, among the earliest tenth of the temperatures, the place of
    the one nearest to the melting point. With no readings it is the middle of the domain.
    """
    low, high = problem.domain["x"]
    if problem.front_readings is not None:
        x = problem.front_readings.s[problem.front_readings.t.argmin()]
    elif (readings := problem.readings) is not None:
        early = readings.t <= np.quantile(readings.t, 0.1)
        x = readings.x[early][np.argmin(np.abs(readings.u[early] - scales.melting_point))]
    else:
        x = (low + high) / 2
    margin = 0.05 * min(high - low, scales.depth)
    return float(np.clip(x, low + margin, high - margin))


def _cosines(coordinate: np.ndarray, limits: Interval, count: int) -> Float[np.ndarray, "n count"]:
    """Return the first `count` cosines of the interval `limits`, widened by the margin."""
    share = (coordinate - limits[0]) / (limits[1] - limits[0])
    widened = (SERIES.margin + share) / (1 + 2 * SERIES.margin)
    return np.cos(np.pi * np.outer(widened, np.arange(count)))


def _gap_terms(t: np.ndarray, gap: Interval, span: Interval) -> Float[np.ndarray, "n modes"]:
    """Return cosines within the `gap`, which fade smoothly to 0 over its outer quarters.

    They do not fade at an end of the gap that is also an end of the time `span`.
    """
    share = np.clip((t - gap[0]) / (gap[1] - gap[0]), 0, 1)
    inward = np.minimum(share + (gap[0] <= span[0]), 1 - share + (gap[1] >= span[1]))
    fade = np.sin(np.pi / 2 * np.minimum(4 * inward, 1)) ** 2
    return fade[:, None] * np.cos(np.pi * np.outer(share, np.arange(SERIES.gap_modes)))
