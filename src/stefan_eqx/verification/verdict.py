"""This module is the one place where a verdict is assembled, for every method."""

from dataclasses import replace

import numpy as np

from stefan_eqx.checks import NOT_CHECKED, Check, Code, Verdict
from stefan_eqx.physics import scattered_points
from stefan_eqx.problem import Problem, front_limits
from stefan_eqx.result import Accuracy, Fit
from stefan_eqx.verification.determinacy import determinacy_checks
from stefan_eqx.verification.misfit import misfit_checks, reading_residuals
from stefan_eqx.verification.residuals import sampled_accuracy


def verify(problem: Problem, fit: Fit, seed: int, *, trial: bool = False) -> Verdict:
    """Judge whether a fit solves its problem, without the exact solution.

    The verdict lists the solver's own checks, and those that need only the problem and the answer.
    A solver that chooses among several fits does so by `trial` verdicts, whose random points are
    not those of the final one.
    """
    if NOT_CHECKED in fit.checks:
        return Verdict(checks=(NOT_CHECKED,), residuals={}, tolerance=0, energy={}, notes=fit.notes)
    # The scales must be those of the solution, however far off the guesses were.
    fitted = problem
    if fit.constants:
        fitted = replace(problem, unknown={**problem.unknown, **fit.constants})
    with np.errstate(all="ignore"):
        accuracy = fit.accuracy or sampled_accuracy(fitted, fit, seed, trial=trial)
        checks = [
            *fit.checks,
            *determinacy_checks(fitted, fit),
            *accuracy.checks,
            _heat_balance(accuracy),
            *([] if problem.level_set else [_front_in_domain(problem, fit, accuracy)]),
        ]
        # A fit that models its sensors and leaves out spikes has made this check with that model.
        if problem.readings is not None and all(each.code != Code.MISFIT for each in checks):
            residuals = reading_residuals(fitted, fit)
            checks += misfit_checks(problem, residuals, accuracy.temperature_range)
    return Verdict(
        checks=_with_melting(checks, accuracy),
        residuals=accuracy.residuals,
        tolerance=accuracy.tolerance,
        energy=accuracy.energy,
        notes=(*fit.notes, *accuracy.notes),
        diagnostics=fit.diagnostics,
    )


def _heat_balance(accuracy: Accuracy) -> Check:
    """Check that the heat which the body gains is the heat which it stores."""
    imbalance, limit = accuracy.energy["imbalance"], accuracy.tolerance
    message = f"The heat balance is off by {imbalance:.1e} of the turnover; {limit:.1g} is allowed."
    return Check(Code.HEAT_BALANCE, imbalance, limit, message)


def _front_in_domain(problem: Problem, fit: Fit, accuracy: Accuracy) -> Check:
    """Check that the front passes no wall by more than the tolerance of its travel."""
    low, high = front_limits(problem)
    # The domain is cut short where the model ends early.
    shortened = replace(problem, domain={**problem.domain, "t": tuple(fit.model.breaks[[0, -1]])})
    points = scattered_points(shortened)
    front = fit.model.front(points).value
    # Among layers the front is NaN while there is none.
    lowest, highest = np.fmin.reduce(front, initial=np.inf), np.fmax.reduce(front, initial=-np.inf)
    overshoot = max(0, low - lowest, highest - high)
    message = f"The front leaves the domain: it spans x = {lowest:.4g} to {highest:.4g}."
    limit = accuracy.tolerance * accuracy.front_range
    return Check(Code.FRONT_IN_DOMAIN, overshoot, limit, message)


def _with_melting(checks: list[Check], accuracy: Accuracy) -> tuple[Check, ...]:
    """Put the checks of the melting point first, as the likely cause of any other failure.

    They come last, with a caveat, if the model does not even meet its conditions.
    """
    if all(check.passed for check in checks if check.code == Code.RESIDUAL):
        return (*accuracy.melting, *checks)
    caveat = " But that may only be the error of a model that does not meet its conditions."
    return (*checks, *(replace(each, message=each.message + caveat) for each in accuracy.melting))
