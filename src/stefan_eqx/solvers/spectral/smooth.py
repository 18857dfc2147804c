"""This module fits an inverse problem in one window, under a prior that the solution is smooth.

Where that holds, a handful of scattered readings fix the solution to many digits, which no prior on
the walls alone can do. Each step meets the linearised conditions exactly, and spends the freedom
that they leave on the observations and the prior: sequential quadratic programming, in the null
space.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import qr, solve_triangular
from scipy.special import gammaln

from stefan_eqx.ensemble import Outcome, tangent_ensemble
from stefan_eqx.inference.assessment.conclusions import convergence_check, inferred_note
from stefan_eqx.inference.assessment.consistency import pattern_check
from stefan_eqx.inference.evidence import (
    EVIDENCE,
    Conditional,
    LinearFit,
    LinearModel,
    NoiseGroup,
    Prior,
    Vector,
    nearest_within,
    variance_inflation,
)
from stefan_eqx.inference.history import History
from stefan_eqx.inference.search.fit import STAGES
from stefan_eqx.inference.unknowns.functions import initial_front_guess
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics import front_samples
from stefan_eqx.posterior import Posterior, student_factor
from stefan_eqx.problem import (
    Formula,
    Problem,
    initial_front,
    starts_empty,
    unknowns_in,
    unstated_functions,
)
from stefan_eqx.problem.data_files.spikes import SPIKE_FILTER
from stefan_eqx.result import Fit
from stefan_eqx.solvers.spectral.collocation import (
    Collocation,
    ResidualRows,
    collocate,
    final_rows,
    front_rows,
    stack,
    temperature_rows,
)
from stefan_eqx.solvers.spectral.events import Ending, arrival, front_grid
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.resolution import TermCounts, spectra, terms_needed
from stefan_eqx.solvers.spectral.window import FRONT, Window


class SmoothFitThresholds(NamedTuple):
    """These are the tuning numbers of the smooth fit. Noise is relative to the problem's scales."""

    most_terms: int = 26
    """No series grows to more terms along any axis."""
    most_unknowns: int = 1500
    """No series grows if the window would then have more coefficients in all."""
    clean: float = 3
    """Estimated noise within this factor of its floor is the floor's doing, and not the data's."""
    converged: float = 0.003
    """The iteration stops at a step below this share of the noise."""
    negligible: float = 1e-7
    """Residuals below this are the model's own error, whatever their pattern."""
    insistent: float = 3.0
    """The front may pass a wall only if the observations put it beyond by this many standard
    deviations."""
    decay: tuple[float, ...] = (0.5, 0.25, 0.25, 0.15)
    """Terms are expected to fall by these ratios a degree: a temperature's in xi, y and t, and the
    front's beyond its slopes."""
    decay_width: float = 1.5
    """The logarithm of each ratio has this prior standard deviation."""
    slowest_decay: tuple[float, ...] = (4, 0.6, 0.6, 0.6)
    """The evidence may raise the ratios to these."""


SMOOTH = SmoothFitThresholds()


def suits_smooth_fit(problem: Problem) -> bool:
    """Return whether `problem` is an inverse one that the smooth fit can take.

    Logs, tables and stated uncertainties need the shared fit's model of them, and a phase that
    starts from nothing needs short windows.
    """
    readings, position = problem.readings, problem.front.position
    needs_shared_fit = (
        problem.priors
        or problem.melt_readings
        or (readings is not None and (readings.probes or readings.sensors))
        or (position and (not isinstance(position, Formula) or unknowns_in(problem, position)))
        or any(starts_empty(problem, side) for side in problem.phases)
    )
    return bool(unstated_functions(problem) or problem.unknown) and not needs_shared_fit


class Constrained(LinearModel):
    """This linear model keeps its values, `base + free @ step`, in the conditions' null space.

    The values have the prior. The evidence is that of the observations given the physics, so the
    prior's own volume within `free` is divided out. It works by QR factorisation, since clean
    readings are met to ten digits.
    """

    def __init__(
        self,
        prior: Prior,
        base: Vector,
        free: Float[np.ndarray, "size free"],
        blocks: Sequence[NoiseGroup],
    ) -> None:
        super().__init__(prior, blocks)
        self.values = np.column_stack([free, base])
        self.reduced = [
            _triangle(np.column_stack([block.jacobian, block.residual])) for block in blocks
        ]

    def conditional(self, deviation: Vector, noise: Float[np.ndarray, " blocks"]) -> Conditional:
        """Return the step's posterior for these prior deviations and each block's noise."""
        weighted, size = self.values / deviation[:, None], self.values.shape[1] - 1
        data = [rows / level for rows, level in zip(self.reduced, noise, strict=True)]
        before = _triangle(weighted)
        after = _triangle(np.vstack([before, *data]))
        triangle, before = after[:size, :size], before[:size, :size]
        step = -solve_triangular(triangle, after[:size, size], check_finite=False)

        def squares(rows: np.ndarray) -> np.ndarray:
            """Return each row's squared residual after the step."""
            return (rows[:, :size] @ step + rows[:, size]) ** 2

        def leverage(rows: np.ndarray, triangle: np.ndarray) -> np.ndarray:
            """Return |R⁻ᵀ a|² for each row a, where R is the `triangle`."""
            whitened = solve_triangular(triangle, rows[:, :size].T, trans="T", check_finite=False)
            return (whitened**2).sum(axis=0)

        return Conditional(
            step=step,
            triangle=triangle,
            log_volume=float(np.log(np.abs(np.diag(triangle) / np.diag(before))).sum()),
            prior_squares=squares(weighted),
            prior_leverage=leverage(weighted, before) - leverage(weighted, triangle),
            squares=np.array([squares(rows).sum() for rows in data]),
            leverage=np.array([leverage(rows, triangle).sum() for rows in data]),
        )


def _triangle(matrix: np.ndarray) -> np.ndarray:
    """Return the factor R of the matrix's QR factorisation, without its rows of zeros."""
    return qr(matrix, mode="r", check_finite=False)[0][: matrix.shape[1]] if len(matrix) else matrix


class SmoothCandidate(NamedTuple):
    """This is a smooth fit at one resolution, with its deviance: -2 log evidence."""

    fit: Fit
    deviance: float
    is_settled: bool
    """Whether the steps converged, kept the constants' signs, and left residuals like noise."""


class _SmoothIterate(NamedTuple):
    """This is what the iteration updates: the series, the constants and the hyperparameters."""

    window: Window
    parameters: Parameters
    hyper: np.ndarray | None = None


class _QuadraticProgram(NamedTuple):
    """This is the problem, linearised. A step is `units * (repair + free @ choice)`."""

    units: np.ndarray
    """The natural size of each coefficient, and then of each constant's parameter."""
    repair: np.ndarray
    """The shortest step that meets the linearised conditions."""
    free: np.ndarray
    """An orthonormal basis of the conditions' null space."""
    model: Constrained
    """The observations and the prior, which make the choice."""
    physics: float
    """The mean square of the conditions' scaled residuals."""
    residuals: list[np.ndarray]
    """The scaled residuals of each kind of observation."""


class SmoothFit:
    """This fits one problem at growing resolutions, with at most `iterations` steps at a time."""

    def __init__(self, collocation: Collocation, iterations: int, history: History) -> None:
        self.collocation, self.iterations, self.history = collocation, iterations, history
        self.problem, self.scales = collocation.problem, collocation.scales
        guessed = Parameters.guessed(self.problem, self.scales)
        self.guessed = replace(guessed, vector=guessed.vector[: guessed.constants.size])
        self.stated_noise = self.problem.readings.noise if self.problem.readings else None
        self.centre = self._first_guess()
        """The window from which the fit starts, and about which the prior lies."""

    def candidates(self, tolerance: float) -> Iterator[SmoothCandidate]:
        """Yield fits that are resolved ever more finely, until the series may grow no further.

        The floor under the noise falls a hundredfold a round, down to `tolerance`. The series grow
        until their last terms are below the tolerance, or a thousandth of any real noise.
        """
        floor = EVIDENCE.first_noise
        state, *_ = self._converge(_SmoothIterate(self.centre, self.guessed), floor, tune=False)
        while True:
            floor = max(floor / 100, tolerance)
            state, program, linear_fit, converged = self._converge(state, floor, tune=True)
            noise, current = float(linear_fit.noise.min()), TermCounts.of(state.window)
            is_clean = not self.stated_noise and noise < SMOOTH.clean * floor
            sizes = self._grown(
                state.window, tolerance if is_clean else max(tolerance, 1e-3 * noise)
            )
            if sizes == current and (floor == tolerance or noise > SMOOTH.clean * floor):
                yield self._candidate(state, program, linear_fit, converged)
                if (sizes := self._grown(state.window, 0.0)) == current:
                    return
            state = state._replace(window=sizes.resize(state.window))

    def _first_guess(self) -> Window:
        """Return short series for a flat front at rest, in phases at the melting point."""
        problem, domain = self.problem, self.problem.domain
        sizes = TermCounts(dict.fromkeys(self.collocation.sides, 5), 4 if "y" in domain else 1, 4)
        stated = initial_front(problem, np.linspace(*domain.get("y", (0, 0)), 9))
        front = initial_front_guess(problem, self.scales) if stated is None else stated.mean()
        series = sizes.zeros()
        for key, terms in series.items():
            terms[0, 0, 0] = front if key == FRONT else self.scales.melting_point
        return Window(domain, *domain["t"], power=1.0, stretch={}, series=series)

    def _grown(self, window: Window, tolerance: float) -> TermCounts:
        """Return the window's sizes, raised along each axis whose tail exceeds `tolerance`."""
        in_xi, in_y, in_t = spectra(self.collocation, window, at_end=False)

        def terms(spectrum: np.ndarray) -> int:
            """Return the terms that one axis needs, and never fewer than it has."""
            return terms_needed(spectrum, tolerance, SMOOTH.most_terms, fewest=len(spectrum))

        sizes = TermCounts({side: terms(in_xi[side]) for side in in_xi}, terms(in_y), terms(in_t))
        return sizes if sizes.total <= SMOOTH.most_unknowns else TermCounts.of(window)

    def _converge(
        self, state: _SmoothIterate, floor: float, tune: bool
    ) -> tuple[_SmoothIterate, _QuadraticProgram, LinearFit, bool]:
        """Iterate at one resolution, with no noise below `floor`.

        Return the last iterate, the program and linear fit that led to it, and whether it
        converged. To `tune` is to choose the hyperparameters by the evidence.
        """
        last, damping, first_tuning = np.inf, 1.0, min(1, self.iterations - 1)
        for iteration in range(self.iterations):
            window, program = state.window, self._linearise(state, floor)
            hyper = program.model.start() if state.hyper is None else state.hyper
            # Tuning happens twice: for the iterate that came in, and for the one that it leads to.
            is_tuned = tune and iteration in (first_tuning, 3)
            linear_fit = program.model.tuned(hyper) if is_tuned else program.model.fit_at(hyper)
            chosen = program.free @ self._short_of_walls(window, program, linear_fit)
            size, noise = float(np.abs(program.repair + chosen).max()), linear_fit.noise.min()
            if not np.isfinite(size):
                raise FloatingPointError("the smooth fit diverged")
            # A reading that changes phase from one step to the next makes full steps go in circles.
            damping = damping / 2 if size > 0.8 * last and iteration > 4 else damping
            step, count = program.units * (program.repair + damping * chosen), window.size
            # No step closes over half of a gap to a barrier, or moves a parameter by more than 1.
            step *= min(
                self.collocation.step_length(window, step, 0.5),
                1 / np.abs(step[count:]).max(initial=1),
            )
            state = _SmoothIterate(
                window=window.with_vector(window.vector + step[:count]),
                parameters=replace(state.parameters, vector=state.parameters.vector + step[count:]),
                hyper=linear_fit.hyper,
            )
            misfit, last = float(np.mean(np.concatenate(program.residuals) ** 2)), size
            self.history.add(
                f"one smooth window of {count} terms",
                Spectral([state.window], state.window.end),
                state.parameters.values,
                program.physics,
                misfit,
            )
            is_small = damping * size < max(SMOOTH.converged * noise, floor)
            if is_small and (iteration >= first_tuning or not tune):
                break
        return state, program, linear_fit, size < max(noise, 1e-6)

    def _short_of_walls(
        self, window: Window, program: _QuadraticProgram, linear_fit: LinearFit
    ) -> np.ndarray:
        """Return the most probable choice that keeps the front within the walls that it may reach.

        A wall is no limit where the observations insist that the front has passed it.
        """
        front, step = window.columns[FRONT], linear_fit.step
        terms = window.terms(FRONT, front_grid(window))
        s = terms @ (window.vector[front] + (program.units * program.repair)[front])
        slopes = terms @ (program.units[front, None] * program.free[front])
        for side in self.collocation.ends:
            room = self.collocation.gap(side, s + slopes @ step)
            shift = nearest_within(linear_fit.factor, (2 * side - 1) * slopes, room)
            step = step + linear_fit.factor @ shift * (np.linalg.norm(shift) < SMOOTH.insistent)
        return step

    def _observed(
        self, window: Window, parameters: Parameters
    ) -> Iterator[tuple[ResidualRows, np.ndarray | float, float | None]]:
        """Yield each kind of observation's residuals, their scaling weight and any stated noise."""
        problem, readings = self.problem, self.problem.readings
        if readings is not None:
            y = 0 * readings.x if readings.y is None else readings.y
            points = {"x": readings.x, "y": y, "t": readings.t}
            rows, _ = temperature_rows(self.collocation, window, points, parameters)
            rows = rows._replace(residual=rows.residual - readings.u)
            weight = np.sqrt(readings.count) / self.scales.temperature
            yield self._attracting_front(rows, window, points), weight, readings.noise
        if problem.front.position is not None:
            rows = front_rows(window, points := front_samples(problem), parameters)
            stated = problem.evaluate(problem.front.position, points)
            yield rows._replace(residual=rows.residual - stated), 1 / self.scales.travel, None
        if self.collocation.finals:
            yield (
                final_rows(self.collocation, window, parameters),
                1 / self.scales.temperature,
                None,
            )

    def _attracting_front(
        self, rows: ResidualRows, window: Window, points: dict[str, np.ndarray]
    ) -> ResidualRows:
        """Return the readings' rows, changed so that those beyond a lone phase draw its front on.

        A reading far from the melting point that the phase has not reached would have no say in the
        front. Its residual is multiplied by 1 + its distance beyond the front, in units of travel,
        which changes nothing once the front has passed it.
        """
        if len(self.collocation.sides) == 2:
            return rows
        basis, outward = window.basis(FRONT, points), 1 - 2 * self.collocation.sides[0]
        beyond = outward * (points["x"] - window.value(FRONT, points)) / self.scales.travel
        # A stated noise explains a reading for as long as that would not count as a spike.
        significant = (
            STAGES.clear_phase * self.scales.temperature
            if self.stated_noise is None
            else SPIKE_FILTER.deviations * self.stated_noise
        )
        stranded = (beyond > 0) & (np.abs(rows.residual) > significant)
        rows.jacobian[:, window.columns[FRONT]] -= basis.matrix(
            stranded * rows.residual * outward / self.scales.travel
        )
        return rows._replace(residual=rows.residual * (1 + stranded * beyond))

    def _linearise(self, state: _SmoothIterate, floor: float) -> _QuadraticProgram:
        """Return the quadratic program for the next step, with no noise below `floor`."""
        window, parameters, _ = state
        units = np.concatenate([self.collocation.units(window), np.ones(len(parameters.vector))])

        def scaled(rows: ResidualRows) -> np.ndarray:
            """Return the rows' derivatives by the coefficients and constants, in their units."""
            return np.hstack([rows.jacobian, rows.parameters]) * units

        parts = collocate(self.collocation, self.collocation.equations, window)
        equations = stack([part.rows(window, parameters) for part in parts], len(parameters.vector))
        jacobian = scaled(equations)
        sizes, count = np.linalg.norm(jacobian, axis=1), len(jacobian)
        directions, triangle = qr((jacobian / sizes[:, None]).T, check_finite=False)
        violation = equations.residual / sizes
        repair = -directions[:, :count] @ solve_triangular(
            triangle[:count], violation, trans="T", check_finite=False
        )
        free, blocks, residuals = directions[:, count:], [], []
        for rows, weight, stated in self._observed(window, parameters):
            residual, slopes = rows.residual * weight, scaled(rows) * np.reshape(weight, (-1, 1))
            # No model is truer than `floor`, however clean the observations.
            least = max((stated or 0) / self.scales.temperature, floor)
            noise = least, least if stated else max(least, 1.0)
            blocks.append(
                NoiseGroup(residual=residual + slopes @ repair, jacobian=slopes @ free, noise=noise)
            )
            residuals.append(residual)
        centre = TermCounts.of(window).resize(self.centre).vector
        values = np.concatenate([window.vector - centre, parameters.vector]) / units
        model = Constrained(self._prior(window), values + repair, free, blocks)
        return _QuadraticProgram(
            units, repair, free, model, float(np.mean(violation**2)), residuals
        )

    def _prior(self, window: Window) -> Prior:
        """Return the prior of the coefficients and constants, under which terms fall geometrically.

        Its hyperparameters are the logarithms of four ratios: a temperature's in xi, y and t, and
        the front's beyond its slopes. Across a phase terms fall by 1/degree! besides, as a solution
        of the heat equation does in space.
        """
        offsets, features = [], []
        for key, series in window.series.items():
            in_xi, in_y, in_t = (grid.ravel() for grid in np.indices(series.shape))
            zero = 0 * in_xi
            if key == FRONT:
                offsets.append(np.where(in_y + in_t == 1, np.log(0.5), 0))
                features.append([zero, zero, zero, np.maximum(in_y + in_t - 1, 0)])
            else:
                offsets.append(-gammaln(in_xi + 1))
                features.append([in_xi, in_y, in_t, zero])
        offset, feature = np.concatenate(offsets), np.hstack(features)
        if not unstated_functions(self.problem):
            # The conditions fix the fields, and no taste for smooth ones may sway the constants.
            offset, feature = np.full_like(offset, 10), 0 * feature
        constants = np.log(self.guessed.constants.deviation)
        return Prior(
            lambda hyper: np.concatenate([offset + hyper @ feature, constants]),
            centre=np.log(SMOOTH.decay),
            width=np.full(len(feature), SMOOTH.decay_width),
            highest=np.log(SMOOTH.slowest_decay),
        )

    def _candidate(
        self,
        state: _SmoothIterate,
        program: _QuadraticProgram,
        linear_fit: LinearFit,
        converged: bool,
    ) -> SmoothCandidate:
        """Return the fit for this iterate, with a posterior widened for correlated residuals."""
        problem, window, scale = self.problem, state.window, self.scales.temperature
        ending = arrival(self.collocation, window) or Ending(window.end)
        inflation, noise = 1.0, self.stated_noise
        if problem.readings is not None:
            noise = float(linear_fit.noise[0] * scale) if noise is None else noise
            if linear_fit.noise[0] > SMOOTH.negligible:
                in_time = program.residuals[0][np.argsort(problem.readings.t, kind="stable")]
                inflation = variance_inflation(
                    in_time / linear_fit.noise[0], len(in_time) - linear_fit.degrees_of_freedom
                )
        widening = np.sqrt(inflation)
        # An unknown function takes no fixed number of degrees of freedom, and its prior is wide.
        if problem.readings and self.stated_noise is None and not unstated_functions(problem):
            widening *= student_factor(len(problem.readings.t) - len(problem.unknown))
        scaled = widening * program.free @ linear_fit.factor
        factor = program.units[:, None] * scaled

        def moved(scaled_step: np.ndarray) -> Outcome:
            """Return the solution after a step in the coefficients and the constants."""
            in_window, in_constants = np.split(program.units * scaled_step, [window.size])
            other = window.with_vector(window.vector + in_window)
            end = ending if ending.wall is None else arrival(self.collocation, other) or ending
            parameters = replace(state.parameters, vector=state.parameters.vector + in_constants)
            return Outcome(Spectral([other], end.time), parameters.values, end.wall)

        model = Spectral([window], ending.time)
        joint = np.vstack([factor[window.size :], factor[window.columns[FRONT]]])
        fit = Fit(
            model,
            noise=noise,
            wall_reached=ending.wall,
            checks=[
                *ending.failures(problem),
                convergence_check(converged),
                # A pattern fails the check once it doubles the error bars.
                pattern_check(problem, linear_fit.noise[0] * (inflation > 4), scale),
            ],
            notes=tuple(inferred_note(problem)),
            posterior=Posterior(
                mean=np.append(state.parameters.vector, model.front_coefficients),
                factor=np.linalg.qr(joint.T).R.T,
                constants=state.parameters.constants,
                front_size=window.series[FRONT].size,
                ensemble=tangent_ensemble(moved, scaled, scaled[window.columns[FRONT]]),
            ),
        )
        keeps_signs = all(
            fit.constants[name] * guess > 0 for name, guess in problem.unknown.items()
        )
        return SmoothCandidate(
            fit, linear_fit.deviance, converged and inflation == 1 and keeps_signs
        )
