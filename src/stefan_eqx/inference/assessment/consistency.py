"""This module checks whether the observations are consistent with their problem."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.inference.assessment.diagnosis import diagnose
from stefan_eqx.inference.assessment.discrepancy import is_shared_by_probes, systematic_residual
from stefan_eqx.inference.evidence import EVIDENCE
from stefan_eqx.inference.history import History
from stefan_eqx.inference.observation.misfit import FRONT_READING, SHARE_READING
from stefan_eqx.inference.observation.noise import NOISE
from stefan_eqx.inference.search.fit import FitAnew, refit_with_discrepancy, refit_with_quick_drift
from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.problem import Problem, Units
from stefan_eqx.verification.misfit import allowed_misfit, misfit_checks
from stefan_eqx.verification.thresholds import THRESHOLDS


@dataclass(frozen=True)
class ConsistencyThresholds:
    """These numbers say when observations contradict their problem."""

    most_spikes: float = 0.1
    """The share of the readings that may be spikes. More stand out because the model is wrong."""
    beyond_prior: float = 4.3
    """The standard deviations by which a parameter may leave its prior. One of a hundred
    parameters goes so far by chance once in 600 fits."""


CONSISTENCY = ConsistencyThresholds()
NO_CAUSE = "No single cause that was tried explains the misfit, so there may be several."


def check_consistency(
    optimum: Optimum, history: History, fit_anew: FitAnew | None
) -> tuple[Optimum, list[Check], list[str]]:
    """Check the residuals against the noise, and the parameters against their priors.

    Return the optimum that is to be reported, the checks, and any notes.

    With `fit_anew`, the cause of a misfit or of a pattern in a log's residuals is sought. A small
    pattern that no single cause explains fails no check. Either the probes drift, which the fit
    allows for already, or the model has a discrepancy, and a refit makes room for it.
    """
    problem, scale = optimum.forward.problem, optimum.forward.scales.temperature
    checks, notes = list(_misfit_checks(optimum)), []
    is_patterned = optimum.iterate.noise.size > 0 and optimum.is_patterned
    size = systematic_residual(optimum) if is_patterned else 0.0
    is_patterned = size > max(THRESHOLDS.negligible_error, optimum.forward.accuracy)
    if is_patterned and _all_passed(checks):
        checks.append(pattern_check(problem, size, scale))
    has_failed = not _all_passed(checks)
    # A fit that is still on its way leaves a pattern that needs no other cause.
    if fit_anew is not None and (has_failed or not optimum.is_exhausted):
        diagnosis = diagnose(
            optimum, history, fit_anew, has_failed=has_failed, is_patterned=is_patterned
        )
        amount = problem.units.amount("u", size * scale, ".2g")
        if not diagnosis.is_complete:
            notes.append("The search for a cause of the misfit was given up, as it took too long.")
        if diagnosis.cause is not None:
            opening = f"The readings contradict the problem by {amount} (rms). "
            opening *= is_patterned and not has_failed
            checks.append(Check.failure(Code.RIVAL_MODEL, opening + diagnosis.cause))
        elif has_failed:
            last = max(i for i, check in enumerate(checks) if not check.passed)
            checks[last] = replace(checks[last], message=f"{checks[last].message} {NO_CAUSE}")
        elif diagnosis.has_discrepancy or (is_patterned and is_shared_by_probes(optimum)):
            strained = [check.message for check in _prior_checks(optimum) if not check.passed]
            optimum = refit_with_discrepancy(optimum, history, size)
            notes.append(
                f"The readings differ from the best fit by {amount} (rms), in a way that shows a "
                "model discrepancy. They are therefore trusted only to "
                f"{problem.units.amount('u', optimum.iterate.noise.discrepancy * scale, '.2g')}."
            )
            if strained:
                notes.append(
                    "A fit that trusts them fully, which is not the one reported, breaks what the "
                    f"problem states. {' '.join(strained)}"
                )
        elif is_patterned:
            notes.append(
                f"The readings drift about the fit by {amount} (rms). "
                "The estimates and bands allow for that."
            )
        if _all_passed(checks):
            optimum = refit_with_quick_drift(optimum, history)
    if not _all_passed(checks) and optimum.parameters.functions.size:
        message = (
            "The readings ask for an unknown boundary or initial temperature beyond the melting "
            "point, where a second front would form."
        )
        checks.append(Check(Code.BOUND, optimum.bound_distance, EVIDENCE.significant, message))
    return optimum, [*checks, *_prior_checks(optimum)], notes


def pattern_check(problem: Problem, size: float, scale: float) -> Check:
    """Check the systematic part of the readings' residuals, whose `size` is relative to `scale`."""
    message = (
        f"The readings differ from the fit by {problem.units.amount('u', size * scale, '.3g')} "
        "(rms) in a pattern that noise would not make. Something that the problem states does not "
        "hold for them."
    )
    return Check(Code.MISFIT_PATTERN, size, NOISE.discrepancy, message)


def _all_passed(checks: list[Check]) -> bool:
    """Tell whether none of these checks failed."""
    return all(check.passed for check in checks)


def _misfit_checks(optimum: Optimum) -> Iterator[Check]:
    """Check the residuals of the temperatures and of the front, and the count of spikes."""
    problem, scales, misfit = (
        optimum.forward.problem,
        optimum.forward.scales,
        optimum.iterate.misfit,
    )
    if problem.readings is not None:
        yield from misfit_checks(problem, optimum.reading_residuals, scales.temperature)
    for source, read, what, scale, units in (
        (FRONT_READING, problem.front_readings, "front", scales.travel, problem.units),
        (SHARE_READING, problem.share_readings, "liquid share", 1.0, Units()),
    ):
        if (rows := optimum.used & (misfit.source == source)).any():
            residual = np.sqrt(np.mean(misfit.residual[rows] ** 2))
            limit = THRESHOLDS.measured_front_tolerance
            if noise := np.sqrt(np.mean(misfit.stated_noise[rows] ** 2)):
                limit = allowed_misfit(noise, rows.sum()) + optimum.forward.accuracy
            amount = units.amount("s", residual * scale, ".3g")
            message = f"The {what}'s readings differ from the solution by {amount} (rms)."
            yield Check(Code.MISFIT, residual, limit, message, what)
        elif read is not None:
            message = f"The solution has no {what} at the times of the {what}'s readings."
            yield Check.failure(Code.MISFIT, message)
    reached = np.isfinite(misfit.residual)
    spikes, count = np.sum(reached & ~optimum.used), reached.sum()
    message = f"{spikes} of {count} readings stand far out, which is too many to be spikes."
    yield Check(Code.SPIKES, spikes, max(CONSISTENCY.most_spikes * count, 2), message)


def _prior_checks(optimum: Optimum) -> Iterator[Check]:
    """Check how far each constant and sensor error lies from its stated prior."""
    problem, parameters, iterate = optimum.forward.problem, optimum.parameters, optimum.iterate
    constants, own = parameters.constants, parameters.vector[: parameters.constants.size]
    # Correlated constants may each be near their own mean, and yet far from the prior together.
    apart = np.abs([own / constants.deviation, constants.prior.whitened(own, constants.deviation)])
    for (name, value), z in zip(parameters.values.items(), apart.max(axis=0), strict=True):
        if name in problem.priors:
            message = (
                f"The observations put {name} at {value:.4g}, "
                f"{z:.1f} standard deviations from its prior."
            )
            yield Check(Code.PRIOR, z, CONSISTENCY.beyond_prior, message, name)
    for error, z in zip(optimum.sensor_errors, iterate.sensor_parameters, strict=True):
        if problem.readings is not None and problem.readings.probes:
            name = problem.readings.probes[error.probes[0]]
            quantity = "u" if error.kind == "offset" else "x"
            message = (
                f"The {error.kind} of {name} is off by "
                f"{problem.units.amount(quantity, z * error.deviation, '.2g')}, "
                f"{abs(z):.1f} times its {error.kind}_sd."
            )
            yield Check(Code.PRIOR, abs(z), CONSISTENCY.beyond_prior, message, name)
