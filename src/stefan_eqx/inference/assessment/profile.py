"""This module tests each constant's interval against the real objective, by profile likelihood.

Laplace's approximation knows only the slopes at the optimum. Where the front just reaches a probe,
those are steep, although beyond them lies a plateau on which every value fits nearly as well.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from stefan_eqx.checks import Check, Code
from stefan_eqx.inference.evidence import Conditional
from stefan_eqx.inference.history import History
from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.posterior import Z95


@dataclass(frozen=True)
class ProfileThresholds:
    """These numbers say how far beyond an interval the objective is followed."""

    ruled_out: float = 3.5
    """The root of the rise in the objective that rules a value out. Chance exceeds it once in 2000
    fits."""
    first: float = 4.3
    """The standard deviations from the optimum at which the first trial lies."""
    growth: float = 3.0
    """The factor by which each further trial lies further out."""
    farthest: float = 2.0
    """The distance in a guessed constant's parameter beyond which nothing is tried. An interval
    that is not closed by then fails the check of determinacy."""
    steps: int = 4
    """The most steps in which the other unknowns are refitted at one trial."""
    lopsided: float = 10
    """The ratio of an interval's two sides beyond which the constant is bounded on one only."""
    prior_share: float = 0.7
    """The share of its prior standard deviation above which a constant's own is left as it is."""


PROFILE = ProfileThresholds()


def widened_factor(
    optimum: Optimum, factor: Float[np.ndarray, "size rank"], widening: float, history: History
) -> tuple[Float[np.ndarray, "size rank"], list[Check]]:
    """Return the posterior's `factor`, widened wherever the objective rises less than its parabola.

    All standard deviations have grown by `widening` for other reasons. The checks that are
    returned name the constants that the observations bound on one side only.
    """
    constants, laplace = optimum.parameters.constants, widening * optimum.linear_fit.factor
    checks = []
    for i, name in enumerate(constants.names):
        deviation = float(np.linalg.norm(laplace[i]))
        if not deviation < PROFILE.prior_share * constants.deviation[i] or not optimum.used.any():
            continue
        history.report_stage(f"testing the interval of {name}")
        # Along this direction the constant's parameter rises by 1, and the others follow it.
        direction = laplace @ laplace[i] / deviation**2
        sides = [_needed_deviation(optimum, i, s * direction, deviation, widening) for s in (-1, 1)]
        if (missing := max(sides) ** 2 - factor[i] @ factor[i]) > 0:
            factor = np.column_stack([factor, direction * np.sqrt(missing)])
        if max(sides) > PROFILE.lopsided * min(sides) and not constants.has_prior[i]:
            steep = np.sign(sides[0] - sides[1]) * min(sides) * direction
            bound = constants(optimum.iterate.vector + Z95 * steep)[name]
            relation = "at most" if bound > optimum.parameters.values[name] else "at least"
            message = (
                f"The observations bound {name} on one side only: it is {relation} {bound:.4g}. "
                "Values far to the other side fit about as well as the estimate."
            )
            checks.append(
                Check(Code.DETERMINACY, max(sides) / min(sides), PROFILE.lopsided, message, name)
            )
    return factor, checks


def _needed_deviation(
    optimum: Optimum, i: int, direction: np.ndarray, deviation: float, widening: float
) -> float:
    """Return the standard deviation that the `i`-th parameter needs on the side of `direction`.

    With it, no trial lies more standard deviations out than its objective shows, and the interval
    holds each trial that fits. The trials go outwards until one is ruled out.
    """
    constants = optimum.parameters.constants
    farthest = 2 * PROFILE.first if constants.has_prior[i] else PROFILE.farthest
    if i in constants.signed and direction[i] * constants.guess[i] < 0:
        to_zero = abs(optimum.parameters.values[constants.names[i]] / constants.unit[i])
        farthest = min(farthest, 0.9 * to_zero)
    distance = PROFILE.first * deviation
    while True:
        distance = min(distance, farthest)
        root = np.sqrt(max(_rise(optimum, i, distance * direction), 0)) / widening
        deviation = max(deviation, distance / max(root, Z95))
        if root > PROFILE.ruled_out or distance == farthest:
            return float(deviation)
        distance *= PROFILE.growth


def _rise(optimum: Optimum, i: int, step: np.ndarray) -> float:
    """Return by how much the objective rises if the `i`-th parameter is held after this step.

    The other parameters take Gauss-Newton steps to their best values, since the valley may curve.
    The priors and the noise stay as they were tuned. The rise is infinite where there is no
    solution for all the observations.
    """
    trial, linear_fit, rise = optimum.iterate, optimum.linear_fit, np.inf
    for _ in range(PROFILE.steps):
        moved = trial.moved(step)
        if moved is None or not np.isfinite(moved.misfit.residual[optimum.used]).all():
            break
        trial, regression = moved, moved.regression(optimum.used)
        deviation = regression.deviation(linear_fit.prior_hyper)
        free = regression.conditional(deviation, linear_fit.noise)
        covariances = free.factor @ free.factor[i]
        step = free.step - covariances * free.step[i] / covariances[i]
        held = free.step[i] ** 2 / covariances[i]
        rise = min(rise, _objective(free) + held - _objective(linear_fit.conditional))
        # A value that fits needs no better fit, and a short step would change little.
        if rise < Z95**2 or np.linalg.norm(free.triangle @ step) < PROFILE.ruled_out:
            break
    return float(rise)


def _objective(fit: Conditional) -> float:
    """Return the sum of the squared residuals and parameters, over their noise and prior."""
    return float(fit.squares.sum() + fit.prior_squares.sum())
