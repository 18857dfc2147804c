"""An inverse problem as a search among direct ones: every iterate is a march with its own hidden functions.

This takes sudden starts, thin layers and forcing of any roughness in its stride, as the march does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stefan_eqx.inference.evidence import Inference, Misfit, Posterior
from stefan_eqx.solvers.spectral.arrival import Ending
from stefan_eqx.solvers.spectral.candidate import Candidate, Log
from stefan_eqx.solvers.spectral.hidden import Hidden
from stefan_eqx.solvers.spectral.marching import Accuracy, March
from stefan_eqx.solvers.spectral.observations import Observed
from stefan_eqx.solvers.spectral.window import FRONT, Window

# A step that the posterior puts at under a tenth of a standard deviation is not worth a march.
SETTLED = 0.01


@dataclass(frozen=True, eq=False)
class Shot:
    """A march, and how it misses each kind of observation: NaN for those that it did not reach."""

    parameters: np.ndarray
    windows: list[Window]
    ending: Ending
    front_slopes: list[np.ndarray]
    residuals: list[np.ndarray]
    jacobians: list[np.ndarray]
    physics: float


class Shooting:
    def __init__(self, hidden: Hidden, observed: Sequence[Observed], accuracy: Accuracy, log: Log) -> None:
        self.hidden, self.observed, self.accuracy, self.log = hidden, observed, accuracy, log
        self.constants = slice(len(hidden.setting.problem.unknown))

    def shoot(self, parameters: np.ndarray, guide: Sequence[Window] = ()) -> Shot:
        residuals = [np.full(len(kind.weight), np.nan) for kind in self.observed]
        jacobians = [np.zeros((len(kind.weight), len(parameters))) for kind in self.observed]
        march, windows, front_slopes, physics = (
            March(self.hidden, parameters, self.accuracy, self.log.journal, guide),
            [],
            [],
            0.0,
        )
        for solved in march:
            window, physics = solved.window, max(physics, solved.residual)
            windows.append(window)
            front_slopes.append(solved.sensitivity[window.columns[FRONT]])
            for kind, residual, jacobian in zip(self.observed, residuals, jacobians, strict=True):
                within, rows = kind.rows(window, parameters[self.constants], march.ending.time)
                if rows is not None:
                    residual[within], jacobian[within] = rows.residual, rows.jacobian @ solved.sensitivity
                    jacobian[within, self.constants] += rows.parameters
            start, end = window.domain["t"]
            if self.observed:
                self.log.tell(f"marching, at {(window.end - start) / (end - start):.0%}", None)
            else:
                self.log.add(
                    f"marching, at {(window.end - start) / (end - start):.0%}", None, parameters, solved.residual
                )
        return Shot(parameters, windows, march.ending, front_slopes, residuals, jacobians, physics)

    def fit(self, shot: Shot, hyper: np.ndarray | None, iterations: int) -> tuple[Candidate, Shot, np.ndarray]:
        """Gauss-Newton steps from `shot`, each halved until it lowers the cost."""
        converged = False
        for iteration in range(iterations + 1):
            inference = self._linearise(shot)
            posterior = inference.tuned(inference.start() if hyper is None else hyper, 25)
            hyper, step = posterior.hyper, posterior.step
            misses = np.concatenate(shot.residuals)
            misfit = float(np.nansum(misses**2) / max(np.isfinite(misses).sum(), 1))
            self.log.add(f"fit, step {iteration}", None, shot.parameters[self.constants], shot.physics, misfit)
            promise = float(np.sum((posterior.triangle @ step) ** 2))
            converged = (
                promise < SETTLED * max(1, posterior.freedom) or np.abs(step).max() < 3 * self.accuracy.tolerance
            )
            if converged or iteration == iterations:
                break
            better = self._search(shot, inference, posterior)
            if better is None:
                converged = promise < max(4, posterior.freedom) or np.abs(step).max() < 1e-3
                break
            shot = better
        factor, noise = posterior.factor(), np.exp(posterior.hyper[-len(self.observed) :]).tolist()
        fronts = [slopes @ factor for slopes in shot.front_slopes]
        growth = shot.parameters[self.constants]
        found = Candidate(
            shot.windows,
            shot.ending,
            growth,
            factor[self.constants],
            fronts,
            shot.residuals,
            noise,
            posterior.freedom,
            posterior.surprise,
            converged,
        )
        return found, shot, posterior.hyper

    def _linearise(self, shot: Shot) -> Inference:
        misfits = []
        for kind, residual, jacobian in zip(self.observed, shot.residuals, shot.jacobians, strict=True):
            # A stated noise is only the least: a wrong model must not be tortured to meet it, but fail verification.
            reached, least = np.isfinite(residual), kind.noise(self.accuracy.tolerance)[0]
            misfits.append(Misfit(residual[reached], jacobian[reached], (least, max(least, 1.0))))
        return Inference(self.hidden.prior(), shot.parameters, np.eye(len(shot.parameters)), misfits)

    def _search(self, shot: Shot, inference: Inference, posterior: Posterior) -> Shot | None:
        spread, noise = np.exp(inference.log_spread(posterior.hyper)), np.exp(posterior.hyper[-len(self.observed) :])
        step = posterior.step / max(1, *np.abs(posterior.step[self.constants]) / 1.5, 0)
        for _ in range(5):
            trial = self.shoot(shot.parameters + step, shot.windows)
            # Two marches may end at different times, and are compared on the observations that both reached.
            gain = np.sum((shot.parameters**2 - trial.parameters**2) / spread**2)
            gain += sum(
                np.nansum(old**2 - new**2) / level**2
                for old, new, level in zip(shot.residuals, trial.residuals, noise, strict=True)
            )
            reached = [sum(np.isfinite(r).sum() for r in each.residuals) for each in (shot, trial)]
            if gain > 0 and 2 * reached[1] >= reached[0] and (shot.ending.stuck or not trial.ending.stuck):
                return trial
            step = step / 3
        return None
