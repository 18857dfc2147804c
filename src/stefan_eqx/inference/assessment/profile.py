"""This module tests each interval against the real objective, by profile likelihood.

Laplace's approximation knows only the slopes at the optimum. Where the front just reaches a probe,
those are steep, although beyond them lies a plateau on which every value fits nearly as well.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Float

from stefan_eqx.checks import Check, Code
from stefan_eqx.inference.evidence import Conditional
from stefan_eqx.inference.history import History
from stefan_eqx.inference.search.gauss_newton import Iterate, Optimum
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
    farthest_front: float = 13.0
    """The standard deviations of the front beyond which nothing is tried."""
    longest_step: float = 4.0
    """The longest step of a trial in a guessed constant's parameter. One that the observations do
    not determine would be sent beyond the range of floating point."""
    steps: int = 4
    """The most steps in which the other unknowns are refitted at one trial."""
    lopsided: float = 10
    """The ratio of an interval's two sides beyond which the constant is bounded on one only."""
    prior_share: float = 0.7
    """The share of its prior standard deviation above which a constant's own is left as it is."""


PROFILE = ProfileThresholds()

Held = Callable[[Iterate], tuple[float, Float[np.ndarray, " size"]]]
"""A quantity that a profile holds: its value at an iterate, and its gradient by all parameters."""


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
        held, limits = partial(_parameter, i), _farthest(optimum, i)
        factor, direction, sides = _profiled(optimum, held, limits, factor, widening)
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
    if optimum.iterate.noise.quick_drift is None:
        return factor, checks
    # Against a quick drift, the objective rises like |t| and not like t² in the time at which the
    # front passes a probe. The front may depend on that time where no single constant does.
    front = optimum.iterate.misfit.front
    spreads = np.linalg.norm(front.jacobian @ laplace[: front.jacobian.shape[1]], axis=1)
    spreads = np.where(np.isfinite(front.value + spreads), spreads, 0)
    if spreads.any():
        history.report_stage("testing the band of the front")
        held, limit = partial(_front, int(spreads.argmax())), PROFILE.farthest_front * spreads.max()
        factor = _profiled(optimum, held, (limit, limit), factor, widening)[0]
    return factor, checks


def _parameter(i: int, iterate: Iterate) -> tuple[float, np.ndarray]:
    """Return the `i`-th parameter and its gradient."""
    return iterate.vector[i], np.eye(1, len(iterate.vector), i)[0]


def _front(i: int, iterate: Iterate) -> tuple[float, np.ndarray]:
    """Return the `i`-th of the front's positions and its gradient."""
    front = iterate.misfit.front
    return front.value[i], np.pad(
        front.jacobian[i], (0, len(iterate.vector) - len(front.jacobian[i]))
    )


def _farthest(optimum: Optimum, i: int) -> list[float]:
    """Return how far the `i`-th constant's parameter may be lowered, and how far raised."""
    constants = optimum.parameters.constants
    farthest = 2 * PROFILE.first * constants.deviation[i]
    if constants.is_logarithmic[i] or not constants.has_prior[i]:
        farthest = min(farthest, PROFILE.farthest)
    limits = [farthest] * 2
    if i in constants.signed:
        to_zero = abs(optimum.parameters.values[constants.names[i]] / constants.unit[i])
        limits[int(constants.guess[i] < 0)] = min(limits[0], 0.9 * to_zero)
    return limits


def _profiled(
    optimum: Optimum, held: Held, limits: Sequence[float], factor: np.ndarray, widening: float
) -> tuple[np.ndarray, np.ndarray, list[float]]:
    """Follow the objective to both sides of a quantity, no further than the two `limits`.

    Return the `factor` as widened to cover both, the direction in which the quantity rises by 1
    while all else follows it, and the standard deviation that each side needs.
    """
    gradient, laplace = held(optimum.iterate)[1], widening * optimum.linear_fit.factor
    deviation = float(np.linalg.norm(gradient @ laplace))
    direction = laplace @ (gradient @ laplace) / deviation**2
    sides = [
        _needed_deviation(optimum, held, sign * direction, deviation, widening, farthest)
        for sign, farthest in zip((-1, 1), limits, strict=True)
    ]
    if (missing := max(sides) ** 2 - np.sum((gradient @ factor) ** 2)) > 0:
        factor = np.column_stack([factor, direction * np.sqrt(missing)])
    return factor, direction, sides


def _needed_deviation(
    optimum: Optimum,
    held: Held,
    direction: np.ndarray,
    deviation: float,
    widening: float,
    farthest: float,
) -> float:
    """Return the standard deviation that a quantity needs on the side of `direction`.

    With it, no trial lies more standard deviations out than its objective shows, and the interval
    holds each trial that fits. The trials go outwards until one is ruled out.
    """
    distance = PROFILE.first * deviation
    while True:
        distance = min(distance, farthest)
        root = np.sqrt(max(_rise(optimum, held, distance * direction), 0)) / widening
        deviation = max(deviation, distance / max(root, Z95))
        if root > PROFILE.ruled_out or distance == farthest:
            return float(deviation)
        distance *= PROFILE.growth


def _rise(optimum: Optimum, held: Held, step: np.ndarray) -> float:
    """Return by how much the objective rises if a quantity is held where this step aims it.

    The other parameters take Gauss-Newton steps to their best values, since the valley may curve.
    The priors and the noise stay as they were tuned. The rise is infinite where there is no
    solution for all the observations.
    """
    trial, linear_fit, rise = optimum.iterate, optimum.linear_fit, np.inf
    value, gradient = held(trial)
    target = value + gradient @ step
    for _ in range(PROFILE.steps):
        moved = trial.moved(trial.shortened(step, PROFILE.longest_step))
        if moved is None or not np.isfinite(moved.misfit.residual[optimum.used]).all():
            break
        trial, regression = moved, moved.regression(optimum.used)
        value, gradient = held(trial)
        deviation = regression.deviation(linear_fit.prior_hyper)
        free = regression.conditional(deviation, linear_fit.noise)
        covariances = free.factor @ (gradient @ free.factor)
        variance, excess = gradient @ covariances, value + gradient @ free.step - target
        if not (variance > 0 and np.isfinite(excess)):  # The front has vanished.
            break
        step = free.step - covariances * excess / variance
        constrained = _objective(free) + excess**2 / variance
        rise = min(rise, constrained - _objective(linear_fit.conditional))
        # A value that fits needs no better fit, and a short step would change little.
        if rise < Z95**2 or np.linalg.norm(free.triangle @ step) < PROFILE.ruled_out:
            break
    return float(rise)


def _objective(fit: Conditional) -> float:
    """Return the sum of the squared residuals and parameters, over their noise and prior."""
    return float(fit.squares.sum() + fit.prior_squares.sum())
