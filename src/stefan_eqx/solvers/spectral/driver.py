"""Try ever finer fits until one passes verification."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.physics.waiting import has_grown, with_seed_layer
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.gaps import missing
from stefan_eqx.result import Fit, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.spectral.candidate import Candidate, Log
from stefan_eqx.solvers.spectral.collocation import Setting
from stefan_eqx.solvers.spectral.hidden import Hidden
from stefan_eqx.solvers.spectral.journal import Journal
from stefan_eqx.solvers.spectral.marching import Accuracy
from stefan_eqx.solvers.spectral.method import GaussNewton
from stefan_eqx.solvers.spectral.observations import Observed, observations
from stefan_eqx.solvers.spectral.shooting import Shooting
from stefan_eqx.solvers.spectral.smooth import SmoothFit
from stefan_eqx.solvers.spectral.uncertainty import fit_of, unexplained
from stefan_eqx.solvers.spectral.window import Window
from stefan_eqx.verification.verdict import verify

FIRST_MODES, MOST_PARAMETERS = 32, 600
# A march whose windows' sizes, cubed, sum to more than this is not repeated at a finer tolerance.
WORTH_REPEATING = 3e11


def train(problem: Problem, settings: GaussNewton, seed: int, checkpoint: Checkpoint, report: Report) -> Fit:
    with np.errstate(all="ignore"):  # Trial steps may overflow; they are rejected for not being finite.
        log = Log(problem, report, Journal(checkpoint))
        search = _Search(problem, settings, seed, log)
        fit = search.best()
        if fit is None and (seeded := with_seed_layer(problem)):
            fit = _Search(seeded, settings, seed, log).best()
            fit = fit if fit and has_grown(seeded, fit.model) else None
        if fit is None:
            raise InputError(search.why_no_start())
        return replace(fit, history=log.history())


class _Search:
    def __init__(self, problem: Problem, settings: GaussNewton, seed: int, log: Log) -> None:
        self.setting, self.settings, self.seed, self.log = Setting(problem), settings, seed, log
        self.problem, self.gaps = problem, missing(problem)
        # With nothing to infer, observations can only be checked, which verification does.
        self.observed: Sequence[Observed] = observations(self.setting) if self.gaps or problem.unknown else []

    def best(self) -> Fit | None:
        tried: list[tuple[Candidate, Fit]] = []
        if self.observed and not self.setting.empty:
            with suppress(FloatingPointError, np.linalg.LinAlgError):
                tried += [self._smooth()]
        if not (tried and self._is_adequate(*tried[0])):
            tried += self._marched(tried[0][0].growth if tried and tried[0][0].converged else np.zeros(0))
        if not tried:
            return None
        return min(
            tried,
            key=lambda pair: (not _passes(pair[1]), _miss(pair[1]) > 0.2 and pair is not tried[-1], pair[0].surprise),
        )[1]

    def _judged(self, candidate: Candidate) -> tuple[Candidate, Fit]:
        fit = fit_of(self.setting, candidate)
        return candidate, replace(fit, verdict=verify(self.problem, fit, self.seed))

    def _is_adequate(self, candidate: Candidate, fit: Fit) -> bool:
        # A march does far better than pass, and a smooth fit must not be content with less.
        return candidate.converged and _miss(fit) <= 0.2 and unexplained(self.setting, candidate) == 1

    def _smooth(self) -> tuple[Candidate, Fit]:
        # A hidden function is found from the series' small terms, so these must be right too.
        fits = SmoothFit(self.setting, self.observed, self.settings.steps, self.log).candidates(
            self.settings.tolerance * 1e-4
        )
        last_miss = np.inf
        for _, candidate in zip(range(self.settings.refinements + 1), fits, strict=False):
            judged = self._judged(candidate)
            # Residuals that more terms hardly lower mean a solution that is not smooth.
            if self._is_adequate(*judged) or (miss := _miss(judged[1])) > max(1, last_miss / 2):
                break
            last_miss = miss
        return judged

    def _marched(self, growth: np.ndarray) -> Iterator[tuple[Candidate, Fit]]:
        tolerance, modes = self.settings.tolerance, FIRST_MODES
        hidden = Hidden(self.setting, modes)
        parameters, hyper = np.append(growth, np.zeros(hidden.size - len(growth))), None
        guide: list[Window] = []
        if self.observed and (
            hidden.shapes or (self.problem.readings is not None and self.problem.readings.noise != 0)
        ):
            tolerance *= 30
        longest, judged, last_miss = 0.25, None, np.inf
        for _ in range(self.settings.refinements + 1):
            longest = min(longest, 5 / modes) if hidden.varies_in_time else longest
            shooting = Shooting(hidden, self.observed, Accuracy(tolerance, longest), self.log)
            shot = shooting.shoot(parameters, guide)
            if not shot.windows or (judged is not None and shot.ending.stuck):
                break
            candidate = Candidate(shot.windows, shot.ending, parameters)
            if self.observed:
                candidate, shot, hyper = shooting.fit(shot, hyper, self.settings.steps)
            parameters, guide, judged = shot.parameters, shot.windows, self._judged(candidate)
            finer = Hidden(self.setting, 2 * modes)
            if hidden.varies_in_time and finer.size <= MOST_PARAMETERS and self._wants_modes(candidate, hidden):
                hidden, parameters, modes = finer, finer.adopt(hidden, parameters), 2 * modes
            elif (
                (miss := _miss(judged[1])) <= 1
                or miss > 0.8 * last_miss
                or shot.ending.stuck
                or sum(w.size**3 for w in guide) > WORTH_REPEATING
            ):
                break
            else:
                tolerance, longest, last_miss = tolerance / 10, longest / 2, miss
        if judged is not None:
            yield judged

    def _wants_modes(self, candidate: Candidate, hidden: Hidden) -> bool:
        """Whether the observations settled most of the series' terms, or left a pattern that more might explain."""
        times = max(len(np.unique(kind.points["t"])) for kind in self.observed)
        is_strained = candidate.freedom > 0.6 * hidden.size or unexplained(self.setting, candidate) > 1
        return is_strained and hidden.time_modes < times

    def why_no_start(self) -> str:
        if not self.setting.empty:
            return "no solution leaves the initial state: check that it agrees with the conditions at the front"
        wall = "x_max" if self.setting.empty[0] else "x_min"
        return (
            f"the phase that starts from nothing at {wall} does not grow. Check the phases' states and the sign of "
            f"boundaries.{wall}. If the wall needs time to reach the front's temperature, start the problem then"
        )


def _passes(fit: Fit) -> bool:
    return fit.verdict is not None and fit.verdict.verified


def _miss(fit: Fit) -> float:
    """The worst of the residuals that a finer model could lower, against the tolerance."""
    assert fit.verdict is not None
    laws = [value for name, value in fit.verdict.residuals.items() if not name.startswith(("final", "front_position"))]
    return max(*laws, fit.verdict.energy["imbalance"]) / fit.verdict.tolerance
