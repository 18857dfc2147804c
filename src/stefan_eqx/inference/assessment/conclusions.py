"""This module turns a search's optimum into a `Fit`, with its posterior, checks and notes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.inference.assessment.consistency import check_consistency
from stefan_eqx.inference.assessment.discrepancy import learned_discrepancy
from stefan_eqx.inference.assessment.profile import widened_factor
from stefan_eqx.inference.evidence import (
    EVIDENCE,
    averaged_factor,
    variance_inflation,
)
from stefan_eqx.inference.history import History
from stefan_eqx.inference.search.fit import FitAnew
from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.posterior import Posterior, student_factor
from stefan_eqx.problem import UNSTATED_LABELS, Problem, Readings, unstated_functions
from stefan_eqx.result import Fit

SPIKES_IN_A_NOTE = 5
"""A note lists at most this many of the spikes."""


def conclude(optimum: Optimum, history: History, fit_anew: FitAnew | None) -> tuple[Fit, Optimum]:
    """Return the fit, and the optimum that it reports, which is a refit under a model discrepancy.

    The search for the cause of a misfit, the test of the intervals and the size of a discrepancy
    take further solves. They are left out of a provisional fit, for which `fit_anew` is None.
    """
    problem, readings = history.problem, history.problem.readings
    noise = readings.noise if readings else None
    if readings is not None and noise is None:
        relative_noise = np.sqrt(np.mean(optimum.white_noise[: len(readings.t)] ** 2))
        noise = float(relative_noise * optimum.forward.scales.temperature)
    optimum, checks, misfit_notes = check_consistency(optimum, history, fit_anew)
    notes = [*inferred_note(problem), *_notes(optimum), *misfit_notes]
    factor = (widening := _widening(optimum)) * _joint_factor(optimum)
    if fit_anew is not None and optimum.converged and all(check.passed for check in checks):
        factor, one_sided = widened_factor(optimum, factor, widening, history)
        checks += one_sided
    posterior = _posterior(optimum, factor)
    if fit_anew is not None and not optimum.simulation.failures:
        posterior = replace(posterior, discrepancy=learned_discrepancy(optimum))
    result = Fit(
        optimum.simulation.model,
        history=history.columns(),
        noise=noise,
        wall_reached=optimum.simulation.wall_reached,
        checks=[
            *checks,
            *optimum.simulation.failures,
            *_sign_checks(optimum, posterior),
            convergence_check(optimum.converged, _unsettled(optimum)),
        ],
        notes=tuple(notes),
        diagnostics={"band_shares": _band_shares(optimum), **_reading_diagnostics(optimum)},
        posterior=posterior if len(optimum.parameters.vector) or readings else None,
    )
    return result, optimum


def convergence_check(has_converged: bool, where: str = "") -> Check:
    """Check that the iteration of a fit came to rest. `where` says what was still moving."""
    message = f"The fit to the observations did not converge. {where}".strip()
    return Check(Code.CONVERGENCE, not has_converged, 0, message)


def _unsettled(optimum: Optimum) -> str:
    """Return a sentence on the unknown that a further step would move most, if one is needed."""
    if optimum.converged or not len(optimum.remainder):
        return ""
    deviations = np.linalg.norm(optimum.linear_fit.factor[: len(optimum.remainder)], axis=1)
    farthest = int(np.argmax(moves := np.abs(optimum.remainder) / deviations))
    return (
        f"It stopped where its next step would move {_parameter_labels(optimum)[farthest]} by "
        f"{moves[farthest]:.2g} standard deviations. The observations may bear too little on "
        "that, or a guess be far off."
    )


def _parameter_labels(optimum: Optimum) -> list[str]:
    """Return, for each entry of the optimum's vector, the words for what it is part of."""
    labels = [*optimum.parameters.constants.names]
    for name, columns in optimum.parameters.functions.columns.items():
        labels += [UNSTATED_LABELS[name]] * (columns.stop - columns.start)
    labels += [f"the probes' {error.kind}s" for error in optimum.sensor_errors]
    return labels + ["drift, and errors of the model"] * len(optimum.iterate.drift)


def inferred_note(problem: Problem) -> Iterator[str]:
    """Yield a note that names the functions which were inferred, if there are any."""
    if labels := [UNSTATED_LABELS[name] for name in unstated_functions(problem)]:
        yield f"Inferred as the smoothest that the observations allow: {'; '.join(labels)}."


def _joint_factor(optimum: Optimum) -> np.ndarray:
    """Return the factor of all that is fitted, allowing for a drift of uncertain size and pace."""
    best, count = optimum.linear_fit, len(optimum.iterate.noise.drift_prior().centre)
    if not count:
        return best.factor
    regression, last = optimum.iterate.regression(optimum.used), len(best.prior_hyper)
    return averaged_factor(regression, regression.fit_at(best.hyper), np.arange(last - count, last))


def _posterior(optimum: Optimum, joint_factor: np.ndarray) -> Posterior:
    """Return the posterior of the parameters and the front's coefficients.

    The `joint_factor` also has the sensor errors and the drift, which are integrated out.
    """
    parameters, front = optimum.parameters, optimum.simulation.front_coefficients()
    marginal = joint_factor[: len(parameters.vector)]
    # A QR decomposition gives a factor of the same covariance with no more columns than rows.
    factor = np.linalg.qr(marginal.T).R.T if len(marginal) else np.zeros((0, 0))
    return Posterior(
        mean=np.append(parameters.vector, front.value),
        factor=np.vstack([factor, front.jacobian @ factor]),
        constants=parameters.constants,
        front_size=len(front.value),
    )


def _widening(optimum: Optimum) -> float:
    """Return the factor by which the posterior is widened for what its linear model leaves out.

    That is Student's t, where a noise is estimated from few observations, and the correlation of
    the residuals for which no drift is modelled, such as those of the front's readings.
    """
    misfit, freedom = optimum.iterate.misfit, optimum.linear_fit.degrees_of_freedom
    spare = optimum.used.sum() - freedom
    labels, leverage = optimum.iterate.noise.labels(misfit), optimum.linear_fit.conditional.leverage
    is_estimated = np.bincount(labels, misfit.stated_noise) == 0
    # Welch and Satterthwaite's formula joins the groups, each by its share in the estimate.
    own_spare = np.maximum(np.bincount(labels, optimum.used) - leverage, 1)
    reciprocal = np.sum((is_estimated * leverage / (freedom or 1)) ** 2 / own_spare)
    student = student_factor(1 / reciprocal) if reciprocal else 1.0
    rows = optimum.used & (not optimum.iterate.noise.size or misfit.source < 0)
    inflation = variance_inflation(
        (misfit.residual / optimum.white_noise)[rows], min(spare, rows.sum())
    )
    return float(student * np.sqrt(inflation))


def _sign_checks(optimum: Optimum, posterior: Posterior) -> Iterator[Check]:
    """Check that the observations push no guessed temperature across its bound at 0."""
    constants = optimum.parameters.constants
    unbounded = constants(optimum.iterate.vector + optimum.linear_fit.step)
    for i in constants.signed:
        name = constants.names[i]
        beyond_zero = -np.sign(constants.guess[i]) * unbounded[name]
        limit = EVIDENCE.significant * posterior.constants_deviation[i] * constants.unit[i]
        message = (
            f"The observations ask for {name} = {unbounded[name]:.3g}, but it keeps the sign of "
            "its guess. Change the guess, or state a prior {value: ..., sd: ...}."
        )
        yield Check(Code.BOUND, beyond_zero, limit, message, name)


def _notes(optimum: Optimum) -> Iterator[str]:
    """Yield notes on the observations that were not used, and on the gaps between them."""
    misfit, readings = optimum.iterate.misfit, optimum.forward.problem.readings
    amount = optimum.forward.problem.units.amount
    if len(misfit.residual) and not len(optimum.parameters.vector):
        yield "The problem leaves nothing to infer, so the observations only check the solution."
    for wall, intervals in optimum.parameters.functions.gaps.items():
        spans = ", ".join(f"from t = {amount('t', a)} to {amount('t', b)}" for a, b in intervals)
        yield (
            f"No reading bears on the {wall} wall {spans}. The band allows for it to do much there."
        )
    if outliers := np.sum((misfit.source < 0) & np.isfinite(misfit.residual) & ~optimum.used):
        yield f"{outliers} of the front's readings stand far out, and were not used."
    if readings is None:
        return
    if late := int(readings.count[np.isnan(misfit.residual[: len(readings.t)])].sum()):
        yield f"{late} readings come after the solution's end, and were not used."
    if spikes := _spikes(optimum, readings):
        shown = "; ".join(
            f"{amount('u', spike['u'], '.5g')} at {spike['probe']}, t = {amount('t', spike['t'])}"
            for spike in spikes[:SPIKES_IN_A_NOTE]
        )
        end = "; ..." if len(spikes) > SPIKES_IN_A_NOTE else "."
        yield f"Spikes that were not used ({len(spikes):,}): {shown}{end}"


def _spikes(optimum: Optimum, readings: Readings) -> list[dict[str, Any]]:
    """Return the probe, time and value of each spike, whether the fit or the reader found it."""
    is_spike = np.isfinite(optimum.iterate.misfit.residual) & ~optimum.used
    rows = np.flatnonzero(is_spike[: len(readings.t)])
    names = [
        readings.probes[readings.probe[i]] if readings.probes else f"x = {readings.x[i]:.6g}"
        for i in rows
    ]
    spikes = [*zip(readings.t[rows].tolist(), names, readings.u[rows].tolist(), strict=True)]
    spikes += [(t, readings.probes[probe], u) for probe, t, u in readings.spikes]
    return [{"probe": name, "t": t, "u": u} for t, name, u in sorted(spikes)]


def _reading_diagnostics(optimum: Optimum) -> dict[str, Any]:
    """Return each reading less the fit, the spikes, and the fitted sensor errors, as plain data."""
    if (readings := optimum.forward.problem.readings) is None:
        return {}
    fitted = zip(optimum.sensor_errors, optimum.iterate.sensor_parameters.tolist(), strict=True)
    sensor_errors = [
        {
            "probe": readings.probes[error.probes[0]],
            "kind": error.kind,
            "sd": error.deviation,
            "value": z * error.deviation,
        }
        for error, z in fitted
        if readings.probes
    ]
    residuals = [None if np.isnan(r) else -r for r in optimum.reading_residuals.tolist()]
    return {"residuals": residuals, "spikes": _spikes(optimum, readings), "flaws": sensor_errors}


def _band_shares(optimum: Optimum) -> dict[str, float]:
    """Return each source of uncertainty's share of the front's variance, largest first.

    With the posterior covariance C and the prior precision P, C = C P C + C J'WJ C. The first term
    is what the priors leave in the estimate, parameter by parameter, and the second is the noise's.
    """
    iterate, linear_fit, parameters = optimum.iterate, optimum.linear_fit, optimum.parameters
    slopes = iterate.misfit.front.jacobian[np.isfinite(iterate.misfit.front.value)]
    whitened = slopes @ linear_fit.factor[: len(parameters.vector)]
    if not (total := np.sum(whitened**2)) > 0:
        return {}
    prior_deviation = iterate.regression(optimum.used).deviation(linear_fit.prior_hyper)
    left = parameters.constants.prior.whitened(whitened @ linear_fit.factor.T, prior_deviation)
    shares = np.sum(left**2, axis=0) / total
    sources = _parameter_labels(optimum)
    summed = {s: float(shares[np.array(sources) == s].sum()) for s in dict.fromkeys(sources)}
    summed["the noise"] = max(1 - float(shares.sum()), 0.0)
    return dict(sorted(summed.items(), key=lambda item: -item[1]))
