"""This module runs `gauss-newton`: it tries ever finer fits until one passes a trial verification.

An inverse problem that suits it is first fitted in one smooth window. Time stepping serves every
other problem, and those that the smooth fit does not settle. `Shooting` offers it as a forward
solver to the shared fit of `inference`.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from stefan_eqx.ensemble import Outcome
from stefan_eqx.errors import InputError
from stefan_eqx.inference.assessment.conclusions import conclude
from stefan_eqx.inference.assessment.propagation import solved_ensemble
from stefan_eqx.inference.forward import Simulation
from stefan_eqx.inference.history import History
from stefan_eqx.inference.search.fit import fit, needs_fit
from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics import Film, Model, Points, Scales, has_grown, with_seed_layer
from stefan_eqx.problem import Problem, unstated_functions
from stefan_eqx.result import Fit, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.spectral.collocation import (
    Collocation,
    ResidualRows,
    final_rows,
    front_rows,
    temperature_rows,
)
from stefan_eqx.solvers.spectral.events import Ending, is_resting
from stefan_eqx.solvers.spectral.method import GaussNewton
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.newton import SolvedWindow
from stefan_eqx.solvers.spectral.smooth import SmoothCandidate, SmoothFit, suits_smooth_fit
from stefan_eqx.solvers.spectral.time_stepping import Journal, TimeStepping
from stefan_eqx.solvers.spectral.window import FRONT, Window
from stefan_eqx.verification.residuals import sampled_accuracy
from stefan_eqx.verification.verdict import verify


@dataclass(frozen=True, eq=False, kw_only=True)
class Shooting:
    """This is a `Forward` whose every simulation steps through time, with its sensitivities."""

    collocation: Collocation
    accuracy: float
    """The relative error that each window aims for, which a fit takes as a simulation's."""
    longest: float
    """The largest share of the duration that a window spans. Forcing that falls between the nodes
    of a long window goes unseen."""
    journal: Journal
    history: History
    is_recorded: bool
    """Whether each window is a row of the history, as it is where nothing is fitted."""

    @property
    def problem(self) -> Problem:
        """The problem that is solved."""
        return self.collocation.problem

    @property
    def scales(self) -> Scales:
        """The problem's scales."""
        return self.collocation.scales

    def with_problem(self, problem: Problem) -> "Shooting":
        """Return the same solver for another problem."""
        return replace(self, collocation=Collocation(problem))

    def simulate(
        self, parameters: Parameters, probes: Points, front_points: Points, near: Simulation | None
    ) -> Simulation | None:
        """Solve with these parameters, as `Forward.simulate` describes; or return None.

        A lone phase that cannot start from nothing is tried again from a thin seed layer.
        """
        guide = near.model.windows if near is not None and isinstance(near.model, Spectral) else ()
        found = self._run(self.collocation, parameters, probes, front_points, guide)
        if found is None and (seeded := with_seed_layer(self.problem)):
            found = self._run(Collocation(seeded), parameters, probes, front_points, guide)
            return found if found and has_grown(seeded, found.model) else None
        return found

    def run(self, parameters: Parameters, near: Model) -> Outcome | None:
        """Solve with no derivatives, as `Forward.run` describes."""
        solved, ending = self._windows(parameters, near, with_slopes=False)
        if ending.stuck:
            return None
        model = Spectral([each.window for each in solved], ending.time)
        return Outcome(model, parameters.values, ending.wall)

    def tangent(
        self, parameters: Parameters, near: Model
    ) -> Callable[[np.ndarray], Outcome] | None:
        """Return the solution after a step in the parameters, to first order.

        Return None if it ends early, since the time at which it does would not follow the step.
        """
        solved, ending = self._windows(parameters, near, with_slopes=True)
        if ending.stuck or ending.wall is not None:
            return None

        def moved(step: np.ndarray) -> Outcome:
            windows = [s.window.with_vector(s.window.vector + s.sensitivity @ step) for s in solved]
            values = replace(parameters, vector=parameters.vector + step).values
            return Outcome(Spectral(windows, ending.time), values)

        return moved

    def _windows(
        self, parameters: Parameters, near: Model, with_slopes: bool
    ) -> tuple[list[SolvedWindow], Ending]:
        """Return the solved windows and their ending, outside the run's checkpoint and its work."""
        assert isinstance(near, Spectral)
        for problem in filter(None, [self.problem, with_seed_layer(self.problem)]):
            collocation = self.collocation if problem is self.problem else Collocation(problem)
            journal = Journal(Checkpoint(None))
            stepping = TimeStepping(
                collocation,
                parameters,
                self.accuracy,
                self.longest,
                journal,
                near.windows,
                with_slopes,
            )
            if solved := list(stepping):
                break
        return solved, stepping.ending

    def _run(
        self,
        collocation: Collocation,
        parameters: Parameters,
        probes: Points,
        front_points: Points,
        guide: Sequence[Window],
    ) -> Simulation | None:
        """Step through time, observing each window. Return None if not even the first is solved."""
        start, end = self.problem.domain["t"]
        stepping = TimeStepping(
            collocation, parameters, self.accuracy, self.longest, self.journal, guide
        )
        temperature, front = (
            _unreached(len(points["t"]), parameters) for points in (probes, front_points)
        )
        gradient, windows, front_slopes, residual = np.zeros(len(probes["t"])), [], [], 0.0
        for solved in stepping:
            window, residual = solved.window, max(residual, solved.residual)
            windows.append(window)
            front_slopes.append(solved.sensitivity[window.columns[FRONT]])
            for where, points in _within(window, stepping.ending.time, probes):
                rows, gradient[where] = temperature_rows(collocation, window, points, parameters)
                temperature.value[where], temperature.jacobian[where] = _chain_rule(rows, solved)
            for where, points in _within(window, stepping.ending.time, front_points):
                rows = front_rows(window, points, parameters)
                front.value[where], front.jacobian[where] = _chain_rule(rows, solved)
            stage = f"time stepping, at {(window.end - start) / (end - start):.0%}"
            if self.is_recorded:
                so_far = Spectral(tuple(windows), stepping.ending.time)
                self.history.add(stage, so_far, parameters.values, solved.residual)
            else:
                self.history.report_stage(stage)
        if not windows:
            return None
        model, final = Spectral(windows, stepping.ending.time), None
        if collocation.finals:
            final = _chain_rule(final_rows(collocation, windows[-1], parameters), solved)
            final = final if model.end == end else _unreached(len(final.value), parameters)
        return Simulation(
            model=model,
            temperature=temperature,
            gradient=gradient,
            front=front,
            final=final,
            front_coefficients=lambda: Linearised(
                model.front_coefficients, np.vstack(front_slopes)
            ),
            residual=residual,
            wall_reached=stepping.ending.wall,
            failures=tuple(stepping.ending.failures(self.problem)),
        )


def _unreached(count: int, parameters: Parameters) -> Linearised:
    """Return NaN with no derivatives, for `count` points that the solution has not reached."""
    return Linearised(np.full(count, np.nan), np.zeros((count, len(parameters.vector))))


def _within(window: Window, until: float, points: Points) -> Iterator[tuple[np.ndarray, Points]]:
    """Yield the indices and coordinates of the points in `window` up to `until`, if any."""
    where = np.flatnonzero(
        ((points["t"] > window.start) | window.is_first) & (points["t"] <= until)
    )
    if len(where):
        yield where, {axis: values[where] for axis, values in points.items()}


def _chain_rule(rows: ResidualRows, solved: SolvedWindow) -> Linearised:
    """Return the rows' values, with their total derivatives by the parameters."""
    jacobian = rows.jacobian @ solved.sensitivity
    jacobian[:, : rows.parameters.shape[1]] += rows.parameters
    return Linearised(rows.residual, jacobian)


@dataclass(frozen=True)
class SpectralRefinementThresholds:
    """These tuning numbers say how fine the first fit is, and when a finer one is worth making."""

    longest_window: float = 0.25
    """In the first pass of time stepping, a window spans at most this share of the duration."""
    noisy_easing: float = 30
    """The tolerance is eased by this factor where noise or an unknown function limits the answer
    far more."""
    smooth_tightening: float = 1e-4
    """The smooth fit aims for this share of the tolerance, since it finds an unknown function from
    the series' small terms."""
    stepped_enough: float = 0.8
    """Time stepping is fine enough once its residuals are this share of verification's limit."""
    smooth_enough: float = 0.2
    """A smooth fit must reach this share, since time stepping does far better than pass."""
    least_gain: float = 0.8
    """A finer pass that leaves more than this share of the residuals is the last."""
    worth_repeating: float = 3e11
    """A pass whose windows' cubed sizes sum to more than this is not repeated."""
    member_step: float = 0.02
    """The least step in a parameter to a member of the ensemble, which is far above its error."""


REFINEMENT = SpectralRefinementThresholds()


def train(
    problem: Problem, settings: GaussNewton, seed: int, checkpoint: Checkpoint, report: Report
) -> Fit:
    """Return the best fit to `problem`, or raise an InputError if no solution can even start."""
    history, journal = History(problem, report), Journal(checkpoint)
    # Trial steps may overflow, and are then rejected for not being finite.
    with np.errstate(all="ignore"):
        best = _Refinement(problem, settings, seed, history, journal, Collocation(problem)).best()
    return replace(best, history=history.columns(), notes=(*best.notes, *_notes(problem, best)))


@dataclass(frozen=True, eq=False)
class _Refinement:
    """This is one run's search for a fit that is fine enough."""

    problem: Problem
    settings: GaussNewton
    seed: int
    history: History
    journal: Journal
    collocation: Collocation

    def best(self) -> Fit:
        """Return the smooth fit if it is good enough, or else the better of it and time stepping's.

        A verified fit wins, then one with small residuals, and then the one with more evidence.
        """
        smooth = None
        if suits_smooth_fit(self.problem):
            with suppress(FloatingPointError, np.linalg.LinAlgError):
                smooth, residual = self._smooth()
                if smooth.is_settled and residual <= REFINEMENT.smooth_enough:
                    return smooth.fit
        guesses = smooth.fit.constants if smooth and smooth.is_settled else {}
        stepped, deviance = self._stepped(guesses)
        if smooth is None or stepped is None:
            if (only := smooth.fit if smooth else stepped) is None:
                raise InputError(self._why_no_start())
            return only
        smooth_rank = self._fails(smooth.fit), residual > REFINEMENT.smooth_enough, smooth.deviance
        return stepped if (self._fails(stepped), False, deviance) < smooth_rank else smooth.fit

    def _smooth(self) -> tuple[SmoothCandidate, float]:
        """Return the last smooth fit that was worth making, and its `_worst_residual`."""
        fits = SmoothFit(self.collocation, self.settings.steps, self.history)
        tolerance, last = self.settings.tolerance * REFINEMENT.smooth_tightening, np.inf
        for candidate in islice(fits.candidates(tolerance), self.settings.refinements + 1):
            residual = self._worst_residual(candidate.fit)
            is_enough = candidate.is_settled and residual <= REFINEMENT.smooth_enough
            # Residuals that more terms hardly lower mean a solution that is not smooth.
            if is_enough or residual > max(1, last / 2):
                break
            last = residual
        return candidate, residual

    def _stepped(self, guesses: dict[str, float]) -> tuple[Fit | None, float]:
        """Return the fit by time stepping, or None, and its deviance; which is 0 if none is fitted.

        Each refinement has a tenth of the tolerance and windows half as long. Any `guesses` take
        the place of the problem's own for its unknown constants.
        """
        problem, is_fitted = self.problem, needs_fit(self.problem)
        is_noisy = problem.melt_readings or (problem.readings and problem.readings.noise != 0)
        is_eased = unstated_functions(problem) or (is_noisy and problem.unknown)
        tolerance = self.settings.tolerance * (REFINEMENT.noisy_easing if is_eased else 1)
        shooting = Shooting(
            collocation=(
                Collocation(replace(problem, unknown=guesses)) if guesses else self.collocation
            ),
            accuracy=tolerance,
            longest=REFINEMENT.longest_window,
            journal=self.journal,
            history=self.history,
            is_recorded=not is_fitted,
        )
        optimum, simulation, found, last = None, None, None, np.inf
        for _ in range(self.settings.refinements + 1):
            if is_fitted:
                finer = fit(shooting, self.history, steps=self.settings.steps, start=optimum)
                latest = finer.simulation if finer else None
            else:
                nowhere = dict.fromkeys("xyt", np.zeros(0))
                parameters = Parameters.guessed(problem, shooting.scales)
                finer, latest = None, shooting.simulate(parameters, nowhere, nowhere, simulation)
            if latest is None or (found is not None and latest.failures):
                break
            coarser: Fit | None = found
            optimum, simulation = finer, latest
            found = Fit(latest.model, wall_reached=latest.wall_reached, checks=latest.failures)
            found = conclude(optimum, self.history, None)[0] if optimum else found
            assert isinstance(latest.model, Spectral)
            work = sum(window.size**3 for window in latest.model.windows)
            is_exhausted = optimum is not None and optimum.is_exhausted
            if latest.failures or is_exhausted or work > REFINEMENT.worth_repeating:
                break
            if last == np.inf and not is_fitted:
                # Nothing has been chosen yet, so the final verdict's points may serve.
                found = replace(
                    found, accuracy=sampled_accuracy(problem, found, self.seed, trial=False)
                )
            residual = self._worst_residual(found)
            if residual > last and not is_fitted:
                found = coarser
            if not REFINEMENT.stepped_enough < residual < REFINEMENT.least_gain * last:
                break
            shooting = replace(
                shooting, accuracy=shooting.accuracy / 10, longest=shooting.longest / 2
            )
            last = residual

        def fit_anew(other: Problem, history: History) -> Optimum | None:
            """Fit another problem as finely as this one."""
            forward = replace(shooting.with_problem(other), history=history)
            return fit(forward, history, steps=self.settings.steps)

        if optimum:
            return self._with_ensemble(
                *conclude(optimum, self.history, fit_anew)
            ), optimum.linear_fit.deviance
        return found, 0.0

    def _with_ensemble(self, fit: Fit, optimum: Optimum) -> Fit:
        """Return the fit with an ensemble, if anything is uncertain and the solution is whole."""
        posterior, shooting, parameters = fit.posterior, optimum.forward, optimum.parameters
        is_uncertain = len(parameters.vector) or (posterior and posterior.discrepancy)
        if posterior is None or optimum.simulation.failures or not is_uncertain:
            return fit
        assert isinstance(shooting, Shooting)
        tangent = shooting.tangent(parameters, fit.model) if parameters.functions.size else None
        centre = Outcome(fit.model, parameters.values, fit.wall_reached)
        ensemble, checks = solved_ensemble(
            posterior,
            shooting,
            parameters,
            tangent(0 * parameters.vector) if tangent else centre,
            self.history,
            least_step=REFINEMENT.member_step,
            tangent=tangent,
        )
        posterior = replace(posterior, ensemble=ensemble)
        return replace(fit, posterior=posterior, checks=[*fit.checks, *checks])

    def _fails(self, fit: Fit) -> bool:
        """Return whether `fit` fails a trial of verification."""
        return not verify(self.problem, fit, self.seed, trial=True).verified

    def _worst_residual(self, fit: Fit) -> float:
        """Return the worst residual that a finer model could lower, over verification's limit."""
        verdict = verify(self.problem, fit, self.seed, trial=True)
        equations = [
            value
            for name, value in verdict.residuals.items()
            if not name.startswith(("final", "front_position"))
        ]
        return max(*equations, verdict.energy["imbalance"]) / verdict.tolerance

    def _why_no_start(self) -> str:
        """Return the message for a problem whose first window has no solution."""
        names = ", ".join(self.problem.unknown)
        guesses = f" Check the guesses of {names} too." if names else ""
        if not self.collocation.empty:
            return (
                "no solution leaves the initial state. It may disagree with the conditions at the "
                f"front, or a formula or its derivative be not finite there.{guesses}"
            )
        wall = "x_max" if self.collocation.empty[0] else "x_min"
        return (
            f"the phase that starts from nothing at {wall} does not grow. Check the phases' states "
            f"and the sign of boundaries.{wall}.{guesses} If the wall needs time to reach the "
            "front's temperature, start from then"
        )


def _notes(problem: Problem, fit: Fit) -> Iterator[str]:
    """Yield a note if the front had to wait for its wall, or never started."""
    assert isinstance(fit.model, Spectral)
    film = Film.of(replace(problem, unknown=fit.constants))
    waiting = [window for window in fit.model.windows if is_resting(film, window)]
    if len(waiting) == len(fit.model.windows):
        yield (
            "The material never gets to the front's temperature, so the front does not start. If "
            "it should, check the sign and size of the heat that is to get it there."
        )
    elif waiting:
        start = problem.units.amount("t", waiting[-1].end)
        yield f"The front starts at t = {start}, when the material gets to its temperature."
