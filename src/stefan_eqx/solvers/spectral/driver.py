"""Try ever finer fits until one passes a trial of verification."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.inference.assessment.conclusions import conclude
from stefan_eqx.inference.history import History
from stefan_eqx.inference.search.fit import fit, needs_fit
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import unstated_functions
from stefan_eqx.result import Fit, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.spectral.collocation import Collocation
from stefan_eqx.solvers.spectral.journal import Journal
from stefan_eqx.solvers.spectral.method import GaussNewton
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.notes import notes
from stefan_eqx.solvers.spectral.shooting import Shooting
from stefan_eqx.solvers.spectral.smooth import Candidate, SmoothFit, is_suited
from stefan_eqx.solvers.spectral.time_stepping import Accuracy
from stefan_eqx.verification.verdict import verify

LONGEST_WINDOW = 0.25  # of the duration
NOISY_EASING = (
    30  # times the tolerance, where noise or a hidden function limits the answer far more
)
SMOOTH_TIGHTENING = (
    1e-4  # of the tolerance: a hidden function is found from the series' small terms
)
# Residuals, as shares of what verification allows. A march does far better than pass, and a smooth fit must too.
SMOOTH_ENOUGH, MARCHED_ENOUGH = 0.2, 0.8
LEAST_GAIN = 0.8  # A finer march that leaves more than this share of the residuals is the last.
WORTH_REPEATING = 3e11  # A march whose windows' sizes, cubed, sum to more is not repeated.


def train(
    problem: Problem, settings: GaussNewton, seed: int, checkpoint: Checkpoint, report: Report
) -> Fit:
    with np.errstate(
        all="ignore"
    ):  # Trial steps may overflow; they are rejected for not being finite.
        search = _Search(problem, settings, seed, History(problem, report), Journal(checkpoint))
        best = search.best()
    assert isinstance(best.model, Spectral)
    remarks = notes(replace(problem, unknown=best.constants), best.model)
    return replace(best, history=search.history.columns(), notes=(*best.notes, *remarks))


class _Search:
    def __init__(
        self, problem: Problem, settings: GaussNewton, seed: int, history: History, journal: Journal
    ) -> None:
        self.problem, self.settings, self.seed, self.history, self.journal = (
            problem,
            settings,
            seed,
            history,
            journal,
        )
        self.collocation = Collocation(problem)

    def best(self) -> Fit:
        smooth = None
        if is_suited(self.problem):
            with suppress(FloatingPointError, np.linalg.LinAlgError):
                smooth, miss = self._smooth()
                if smooth.is_settled and miss <= SMOOTH_ENOUGH:
                    return smooth.fit
        marched, deviance = self._marched(
            smooth.fit.constants if smooth and smooth.is_settled else {}
        )
        if smooth is None and marched is None:
            raise InputError(self._why_no_start())
        if smooth is None or marched is None:
            return marched or smooth.fit  # type: ignore[union-attr]
        ranked = [
            (not self._passes(smooth.fit), miss > SMOOTH_ENOUGH, smooth.deviance, smooth.fit),
            (not self._passes(marched), False, deviance, marched),
        ]
        return min(ranked, key=lambda rank: rank[:3])[3]

    def _smooth(self) -> tuple[Candidate, float]:
        fits = SmoothFit(self.collocation, self.settings.steps, self.history)
        candidates, last_miss = fits.candidates(self.settings.tolerance * SMOOTH_TIGHTENING), np.inf
        for _, candidate in zip(range(self.settings.refinements + 1), candidates, strict=False):
            miss = self._miss(candidate.fit)
            # Residuals that more terms hardly lower mean a solution that is not smooth.
            if (candidate.is_settled and miss <= SMOOTH_ENOUGH) or miss > max(1, last_miss / 2):
                break
            last_miss = miss
        return candidate, miss

    def _marched(self, guesses: dict[str, float]) -> tuple[Fit | None, float]:
        problem, is_fitted, readings = self.problem, needs_fit(self.problem), self.problem.readings
        is_noisy = (
            unstated_functions(problem)
            or problem.front_readings
            or (readings is not None and readings.noise != 0)
        )
        is_eased = is_noisy and (unstated_functions(problem) or problem.unknown)
        shooting = Shooting(
            collocation=Collocation(replace(problem, unknown=guesses))
            if guesses
            else self.collocation,
            resolution=Accuracy(
                self.settings.tolerance * (NOISY_EASING if is_eased else 1), LONGEST_WINDOW
            ),
            journal=self.journal,
            history=self.history,
            is_recorded=not is_fitted,
        )
        optimum, simulation, found, last_miss = None, None, None, np.inf
        for _ in range(self.settings.refinements + 1):
            if is_fitted:
                finer = fit(shooting, self.history, steps=self.settings.steps, start=optimum)
                latest = finer.simulation if finer else None
            else:
                nowhere, parameters = (
                    dict.fromkeys("xyt", np.zeros(0)),
                    Parameters.guessed(problem, shooting.scales),
                )
                finer, latest = None, shooting.simulate(parameters, nowhere, nowhere, simulation)
            if latest is None or (found is not None and latest.failures):
                break
            optimum, simulation = finer, latest
            found = Fit(latest.model, wall_reached=latest.wall_reached, checks=latest.failures)
            found = conclude(optimum, self.history, diagnosed=False) if optimum else found
            assert isinstance(latest.model, Spectral)
            is_costly = sum(window.size**3 for window in latest.model.windows) > WORTH_REPEATING
            if (
                latest.failures
                or is_costly
                or not MARCHED_ENOUGH < (miss := self._miss(found)) < LEAST_GAIN * last_miss
            ):
                break
            accuracy, last_miss = shooting.resolution, miss
            shooting = replace(
                shooting, resolution=Accuracy(accuracy.tolerance / 10, accuracy.longest / 2)
            )
        return (
            (conclude(optimum, self.history), optimum.linear_fit.deviance)
            if optimum
            else (found, 0.0)
        )

    def _passes(self, fit: Fit) -> bool:
        return verify(self.problem, fit, self.seed, trial=True).verified

    def _miss(self, fit: Fit) -> float:
        """The worst of the residuals that a finer model could lower, against the tolerance."""
        verdict = verify(self.problem, fit, self.seed, trial=True)
        equations = [
            value
            for name, value in verdict.residuals.items()
            if not name.startswith(("final", "front_position"))
        ]
        return max(*equations, verdict.energy["imbalance"]) / verdict.tolerance

    def _why_no_start(self) -> str:
        guesses = (
            f" Check the guesses of {', '.join(self.problem.unknown)} too."
            if self.problem.unknown
            else ""
        )
        if not self.collocation.empty:
            return (
                "no solution leaves the initial state. It may disagree with the conditions at the front, or a formula "
                f"or its derivative be not finite there.{guesses}"
            )
        wall = "x_max" if self.collocation.empty[0] else "x_min"
        return (
            f"the phase that starts from nothing at {wall} does not grow. Check the phases' states and the sign of "
            f"boundaries.{wall}.{guesses} If the wall needs time to reach the front's temperature, start from then"
        )
