"""An inverse problem fitted all at once, in one window, under a prior that the whole solution is smooth.

Where that holds, a handful of readings fix the solution to many digits. Each step meets the linearised conditions
exactly, and spends the freedom that they leave on the observations and the prior.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import gammaln

from stefan_eqx.inference.evidence import GROWTH_SPREAD, Inference, Misfit, Posterior, Prior
from stefan_eqx.problem.gaps import initial_front, missing
from stefan_eqx.solvers.spectral.arrival import Ending, arrival, gap, lookouts
from stefan_eqx.solvers.spectral.candidate import Candidate, Log
from stefan_eqx.solvers.spectral.collocation import Rows, Setting, samples, stack
from stefan_eqx.solvers.spectral.hidden import front_guess
from stefan_eqx.solvers.spectral.observations import Observed
from stefan_eqx.solvers.spectral.resolution import Sizes, needed, spectra
from stefan_eqx.solvers.spectral.window import FRONT, Window

MOST_TERMS, MOST_UNKNOWNS = 26, 1500
ROUGH_NOISE = 0.03
INSISTENT = 3.0  # standard deviations


@dataclass(frozen=True, eq=False)
class State:
    window: Window
    growth: np.ndarray
    hyper: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Linear:
    """A state's neighbourhood: a step is `units * (repair + free @ choice)`, and `inference` picks the choice."""

    units: np.ndarray
    repair: np.ndarray
    free: np.ndarray
    inference: Inference
    physics: float
    residuals: list[np.ndarray]


class SmoothFit:
    def __init__(self, setting: Setting, observed: Sequence[Observed], iterations: int, log: Log) -> None:
        self.setting, self.observed, self.iterations, self.log = setting, observed, iterations, log

    def candidates(self, tolerance: float) -> Iterator[Candidate]:
        """Fits that are resolved ever more finely, until the series may grow no further."""
        state, *_ = self._converge(self._first_guess(), ROUGH_NOISE, tune=False)
        floor = ROUGH_NOISE
        while True:
            floor = max(floor / 100, tolerance)
            state, linear, posterior, converged = self._converge(state, floor, tune=True)
            noise = float(np.exp(posterior.hyper[-len(self.observed) :]).min())
            is_clean = not any(kind.stated_noise for kind in self.observed) and noise < 3 * floor
            sizes = self._grown(state.window, tolerance if is_clean else max(tolerance, 1e-3 * noise))
            if sizes == Sizes.of(state.window) and (floor == tolerance or noise > 3 * floor):
                yield self._candidate(state, linear, posterior, converged)
                if (sizes := self._grown(state.window, 0.0)) == Sizes.of(state.window):
                    return
            state = replace(state, window=sizes.fit(state.window))

    def _first_guess(self) -> State:
        problem = self.setting.problem
        sizes = Sizes(dict.fromkeys(self.setting.sides, 5), 4 if "y" in problem.domain else 1, 4)
        series = {key: np.zeros(shape) for key, shape in sizes.shapes.items()}
        stated = initial_front(problem, np.linspace(*problem.domain.get("y", (0, 0)), 9))
        for key, terms in series.items():
            terms[0, 0, 0] = self.setting.scales.melting_point
            if key == FRONT:
                terms[0, 0, 0] = front_guess(self.setting) if stated is None else stated.mean()
        return State(Window(problem.domain, *problem.domain["t"], 1.0, {}, series), np.zeros(len(problem.unknown)))

    def _grown(self, window: Window, tolerance: float) -> Sizes:
        across, along, later = spectra(self.setting, window, at_end=False)

        def terms(spectrum: np.ndarray) -> int:
            return needed(spectrum, tolerance, len(spectrum), MOST_TERMS)

        sizes = Sizes({side: terms(spectrum) for side, spectrum in across.items()}, terms(along), terms(later))
        return sizes if sizes.total <= MOST_UNKNOWNS else Sizes.of(window)

    def _converge(self, state: State, floor: float, tune: bool) -> tuple[State, Linear, Posterior, bool]:
        last, pace, count = np.inf, 1.0, len(state.growth)
        first_tuning = min(1, self.iterations - 1)
        for iteration in range(self.iterations):
            linear = self._linearise(state, floor)
            hyper = linear.inference.start() if state.hyper is None else state.hyper
            # Twice: for the state that came in, and for the one that this leads to.
            posterior = (
                linear.inference.tuned(hyper)
                if tune and iteration in (first_tuning, 3)
                else linear.inference.posterior(hyper)
            )
            chosen = linear.free @ self._kept_in_box(state.window, linear, posterior)
            size = float(np.abs(linear.repair + chosen).max())
            if not np.isfinite(size):
                raise FloatingPointError("the smooth fit diverged")
            # A reading that changes phase from one step to the next makes full steps go round in circles.
            pace = pace / 2 if size > 0.8 * last and iteration > 4 else pace
            step = linear.units * (linear.repair + pace * chosen)
            step *= min(self.setting.room(state.window, step, 0.5), 1 / max(1, *np.abs(step[len(step) - count :]), 0))
            window = state.window.with_vector(state.window.vector + step[: len(step) - count])
            state, last = State(window, state.growth + step[len(step) - count :], posterior.hyper), size
            misfit = float(np.mean(np.concatenate(linear.residuals) ** 2))
            self.log.add(f"one smooth window of {window.size} terms", None, state.growth, linear.physics, misfit)
            noise = np.exp(posterior.hyper[-len(self.observed) :]).min()
            if pace * size < max(0.003 * noise, floor) and (iteration >= first_tuning or not tune):
                break
        return state, linear, posterior, size < max(noise, 1e-6)

    def _kept_in_box(self, window: Window, linear: Linear, posterior: Posterior) -> np.ndarray:
        """The most probable step that keeps the front in the box, unless the observations insist that it leaves."""
        front, step = window.columns[FRONT], posterior.step
        terms = window.basis(FRONT, lookouts(window)).matrix()
        s = terms @ (window.vector[front] + (linear.units * linear.repair)[front])
        slopes = terms @ (linear.units[front, None] * linear.free[front])
        for side in self.setting.ends:
            gaps = gap(self.setting, side, s + slopes @ step)
            if (excess := -gaps.min()) > 0:
                spread = solve_triangular(posterior.triangle, slopes[gaps.argmin()], trans="T")
                if excess < INSISTENT * np.linalg.norm(spread):
                    step = step + (1 - 2 * side) * excess / (spread @ spread) * solve_triangular(
                        posterior.triangle, spread
                    )
        return step

    def _linearise(self, state: State, floor: float) -> Linear:
        window, growth = state.window, state.growth
        units = np.concatenate([self.setting.units(window), np.ones(len(growth))])

        def scaled(rows: Rows) -> np.ndarray:
            return np.hstack([rows.jacobian, rows.parameters]) * units

        laws = stack(
            [sample.rows(window, growth) for sample in samples(self.setting, self.setting.laws, window)], len(growth)
        )
        jacobian = scaled(laws)
        sizes, count = np.linalg.norm(jacobian, axis=1), len(jacobian)
        directions, triangle = qr((jacobian / sizes[:, None]).T, check_finite=False)
        repair = -directions[:, :count] @ solve_triangular(
            triangle[:count], laws.residual / sizes, trans="T", check_finite=False
        )
        free, misfits, residuals = directions[:, count:], [], []
        for kind in self.observed:
            rows = kind.rows(window, growth, window.end)[1]
            assert rows is not None
            misfits.append(Misfit(rows.residual + scaled(rows) @ repair, scaled(rows) @ free, kind.noise(floor)))
            residuals.append(rows.residual)
        centre = self._first_guess().window
        values = np.concatenate([window.vector - Sizes.of(window).fit(centre).vector, growth]) / units
        inference = Inference(self._prior(window), values + repair, free, misfits)
        return Linear(units, repair, free, inference, float(np.mean((laws.residual / sizes) ** 2)), residuals)

    def _prior(self, window: Window) -> Prior:
        """Terms fall off by a ratio for each of xi, y and t, and the front's by one of its own beyond its slopes.

        Across a phase they fall off faster still, as a solution of the heat equation does in space.
        """
        offsets, features = [], []
        for key, series in window.series.items():
            across, along, later = (grid.ravel() for grid in np.indices(series.shape))
            zero = 0 * across
            if key == FRONT:
                offsets.append(np.where(along + later == 1, np.log(0.5), 0))
                features.append([zero, zero, zero, np.maximum(along + later - 1, 0)])
            else:
                offsets.append(-gammaln(across + 1))
                features.append([across, along, later, zero])
        offset, feature = np.concatenate(offsets), np.hstack(features)
        if not missing(self.setting.problem):
            # The conditions fix the fields, and no taste for smooth ones may sway the constants.
            offset, feature = np.full_like(offset, 10), 0 * feature
        growth = np.full(len(self.setting.problem.unknown), np.log(GROWTH_SPREAD))
        return Prior(
            lambda hyper: np.concatenate([offset + hyper @ feature, growth]),
            np.log([0.5, 0.25, 0.25, 0.15]),
            np.full(4, 1.5),
            np.log([4, 0.6, 0.6, 0.6]),
        )

    def _candidate(self, state: State, linear: Linear, posterior: Posterior, converged: bool) -> Candidate:
        window = state.window
        factor = linear.units[:, None] * linear.free @ posterior.factor()
        noise = np.exp(posterior.hyper[-len(self.observed) :]).tolist()
        fronts, growth = [factor[window.columns[FRONT]]], factor[window.size :]
        return Candidate(
            [window],
            arrival(self.setting, window) or Ending(window.end),
            state.growth,
            growth,
            fronts,
            linear.residuals,
            noise,
            posterior.freedom,
            posterior.surprise,
            converged,
        )
