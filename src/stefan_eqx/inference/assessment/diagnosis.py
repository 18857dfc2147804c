"""This module seeks the likeliest cause of a misfit between a log and its problem.

Each candidate cause, such as a misplaced probe or a wrong conductivity, is given parameters of its
own in turn, and the evidence compares the fits.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.errors import InputError, TrainingError
from stefan_eqx.inference.assessment.blunders import Blunder, blunders, scaled_properties
from stefan_eqx.inference.assessment.discrepancy import systematic_residual
from stefan_eqx.inference.effort import WorkExhausted, limited_work
from stefan_eqx.inference.evidence import EVIDENCE, Prior, Regression, variance_inflation
from stefan_eqx.inference.history import History
from stefan_eqx.inference.observation.misfit import SensorError
from stefan_eqx.inference.observation.noise import NOISE
from stefan_eqx.inference.search.fit import (
    STAGES,
    FitAnew,
    iterate_at,
    refit_with_drift,
    relative_error,
)
from stefan_eqx.inference.search.gauss_newton import DESCENT, Iterate, Optimum, descend
from stefan_eqx.inference.unknowns.parameters import Constants
from stefan_eqx.physics import Scales
from stefan_eqx.problem import Formula, Problem, Tree, parse, unknowns_in
from stefan_eqx.problem.data_files.spikes import noise_of
from stefan_eqx.verification.misfit import allowed_misfit
from stefan_eqx.verification.thresholds import THRESHOLDS


@dataclass(frozen=True)
class DiagnosisThresholds:
    """These are the priors of the candidate causes, and the tuning numbers of their comparison."""

    sensor_deviation: float = 0.05
    """The standard deviation of an offset or a position, as a share of its scale."""
    delay_deviation: float = 0.03
    """The standard deviation of a lag or of a clock's error, as a share of the duration."""
    property_deviation: float = 0.2
    """The standard deviation of a property's relative error."""
    promising: float = 0.5
    """The share of the squared systematic residual that a candidate must remove in the linear
    model to earn a refit."""
    refits: int = 3
    """The most promising candidates that get a refit."""
    steps: int = 8
    """The most steps in each stage of a refit."""
    many_parameters: int = 150
    """The number of parameters from which one refit of half the steps must do."""
    unexplained: float = 1 / 3
    """The share of the drift that a cause may leave, and still count as the whole misfit's."""
    most_lost: float = 0.1
    """The share of the observations that a cure may leave as spikes, or beyond the end."""
    most_work: float = 2e8
    """The cells times steps times directions of all the search's simulations on a mesh, which take
    a few minutes."""


DIAGNOSIS = DiagnosisThresholds()


@dataclass(frozen=True, kw_only=True)
class WrongProperty:
    """This is the candidate cause that the stated property `key` is wrong."""

    key: str
    side: int | None = None
    """The side of its phase, or None for a property of the front or of all layers."""
    varies: bool = False
    """Whether it changes with the temperature, rather than being off throughout."""

    @property
    def name(self) -> str:
        """The name of the unknown log factor by which it is off. No file can have this name."""
        return f"share {self.key} {self.side} {self.varies}"


Cause = tuple[SensorError, ...] | WrongProperty
"""A candidate cause of a misfit: sensor errors of one kind, or a wrong property."""


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """This is what the search for the cause of a misfit found."""

    has_discrepancy: bool
    """Whether the candidate causes explain the residuals better than a drift of the probes does."""
    cause: str | None = None
    """The message that names the cause, if a single one is a cure."""
    is_complete: bool = True
    """Whether every candidate was tried. Otherwise a discrepancy cannot be ruled out."""


def diagnose(
    optimum: Optimum, history: History, fit_anew: FitAnew, *, has_failed: bool, is_patterned: bool
) -> Diagnosis:
    """Return the cause of the residuals, if one change to the problem leaves nothing but noise.

    `has_failed` says that the fit has failed a check of its misfit. It is as suspect if it ends
    long before its readings do. Blunders are tried first, since a subtle cause that is stretched
    far enough can stand in for one.
    """
    try:
        with limited_work(DIAGNOSIS.most_work):
            return _search(optimum, history, fit_anew, has_failed, is_patterned)
    except WorkExhausted:
        return Diagnosis(has_discrepancy=is_patterned, is_complete=False)


def _search(
    optimum: Optimum, history: History, fit_anew: FitAnew, has_failed: bool, is_patterned: bool
) -> Diagnosis:
    """Return what `diagnose` does, at any cost."""
    is_poor = has_failed or not _uses_nearly_all(optimum)
    if not (is_poor or is_patterned):
        return Diagnosis(has_discrepancy=False)
    history.report_stage("looking for the cause of the misfit")
    quiet = History(history.problem, lambda _: history.report_stage("trying a cause of the misfit"))
    to_beat = np.inf if is_poor else relative_error(optimum.iterate)
    suspects = _possible_blunders(optimum, history.problem, is_poor)
    if message := _blunder(optimum, suspects, quiet, fit_anew, to_beat):
        return Diagnosis(has_discrepancy=True, cause=message)
    if not (optimum.iterate.noise.size and (has_failed or is_patterned)):
        return Diagnosis(has_discrepancy=False)
    return _subtle_cause(optimum, quiet, has_failed)


def _possible_blunders(optimum: Optimum, stated: Problem, is_poor: bool) -> Iterator[Blunder]:
    """Yield the blunders that are worth a simulation.

    After a fit that `is_poor` they start from the `stated` guesses, or else from its estimates.
    """
    if is_poor:
        yield from blunders(stated, optimum)
    elif len(optimum.parameters.vector) < DIAGNOSIS.many_parameters:
        values = {n: v for n, v in optimum.parameters.values.items() if n not in stated.priors}
        fitted, is_close = (
            replace(stated, unknown={**stated.unknown, **values}),
            _reaches_the_noise(optimum),
        )
        # Only a property that hardly matters can be a thousandfold off, and leave a close fit.
        yield from (each for each in blunders(fitted, optimum) if each.refitted or not is_close)


def _blunder(
    optimum: Optimum, suspects: Iterable[Blunder], quiet: History, fit_anew: FitAnew, to_beat: float
) -> str | None:
    """Return the message of a blunder without which the fit reaches the noise, or None.

    Each is first judged by its error after one linear step from its problem's guesses. Only the
    best few are fitted, and only if that error is below the one `to_beat`. Where the `optimum`
    reaches the noise itself, a refit must also leave no pattern.
    """
    ranked = []
    for blunder in suspects:
        with suppress(InputError):
            if iterate := iterate_at(optimum.forward.with_problem(blunder.problem), {}):
                ranked.append((_error_after_a_step(iterate, quiet), blunder))
    for error, blunder in sorted(ranked, key=lambda pair: pair[0])[: DIAGNOSIS.refits]:
        if error < min(to_beat, STAGES.near):
            with suppress(InputError, TrainingError):
                refit = fit_anew(blunder.refitted or blunder.problem, quiet)
                if refit is None or not _reaches_the_noise(refit):
                    continue
                if not (refit.is_patterned and _reaches_the_noise(optimum)):
                    return blunder.message
    return None


def _error_after_a_step(iterate: Iterate, quiet: History) -> float:
    """Return the relative error that the linear model predicts after one Gauss-Newton step."""
    step, misfit = descend(iterate, quiet, steps=0).remainder, iterate.misfit
    longest = np.abs(step[: iterate.parameters.constants.size]).max(initial=0)
    after = misfit.residual + misfit.jacobian @ step / max(1, longest / DESCENT.longest_step)
    return relative_error(replace(iterate, misfit=replace(misfit, residual=after)))


def _subtle_cause(optimum: Optimum, quiet: History, has_failed: bool) -> Diagnosis:
    """Return the sensor error or the wrong property that explains the pattern in a log's residuals.

    The candidates that are promising in the linear model are fitted one by one. If none is
    decisive, the linear model of them all tells whether the model has a discrepancy.
    """
    causes = list(_candidate_causes(optimum.forward.problem, optimum.forward.scales))
    if (with_all := _with_causes(optimum, causes)) is None:
        return Diagnosis(has_discrepancy=False)
    refits, is_small = {}, len(optimum.parameters.vector) < DIAGNOSIS.many_parameters
    count, steps = (DIAGNOSIS.refits, DIAGNOSIS.steps) if is_small else (1, DIAGNOSIS.steps // 2)
    # A delay shifts sharp changes in time, which the linear model follows poorly. So whenever
    # the promising candidates leave a pattern, a first stage of its refit tells if it is too.
    delays = [c for c in causes if isinstance(c, tuple) and c[0].kind in ("lag", "clock")]
    promising = _promising(optimum, with_all, causes)[:count]
    enough = (1 - DIAGNOSIS.promising) * systematic_residual(optimum) ** 2
    for candidates in promising, delays if is_small else []:
        for cause in candidates:
            if cause not in refits and (iterate := _with_causes(optimum, [cause])) is not None:
                white = descend(iterate, quiet, steps)
                if cause in promising or systematic_residual(white) ** 2 < enough:
                    refits[cause] = refit_with_drift(white, quiet, steps)
        cause, refit = max(
            refits.items(), key=lambda pair: _gain(pair[1], optimum), default=((), optimum)
        )
        if not refit.is_patterned:
            break
    if _gain(refit, optimum) > EVIDENCE.decisive:
        before, after = _drift_size(optimum.iterate), _drift_size(refit.iterate)
        is_cure = _reaches_the_noise(refit) and (
            has_failed or after < DIAGNOSIS.unexplained * before
        )
        return Diagnosis(has_discrepancy=True, cause=_message(refit, cause) if is_cure else None)
    with_all = replace(with_all, noise=optimum.iterate.noise, drift=optimum.iterate.drift)
    used = optimum.used & np.isfinite(with_all.misfit.residual)
    before, after = (
        each.regression(used).tuned(optimum.hyper).deviance for each in (optimum.iterate, with_all)
    )
    return Diagnosis(has_discrepancy=before - after > EVIDENCE.decisive * _inflation(optimum))


def _reaches_the_noise(fit: Optimum) -> bool:
    """Tell whether a fit meets nearly all observations, and each source's as its noise allows.

    A noise that is not stated is told from the second differences of the residuals, to which a
    smooth misfit adds little. It is never taken for more than a model discrepancy may be.
    """
    misfit, readings = fit.iterate.misfit, fit.forward.problem.readings
    error = max(3 * fit.forward.accuracy, THRESHOLDS.negligible_error)
    weight = np.sqrt(readings.count.max()) if readings else 1.0
    for source in np.unique(misfit.source[fit.used]):
        residual = misfit.residual[rows := fit.used & (misfit.source == source)]
        noise = misfit.stated_noise[rows].max() or min(noise_of(residual), NOISE.discrepancy)
        if np.sqrt(np.mean(residual**2)) > allowed_misfit(noise, len(residual)) + weight * error:
            return False
    return _uses_nearly_all(fit) and not fit.simulation.failures


def _uses_nearly_all(fit: Optimum) -> bool:
    """Tell whether a fit leaves few observations out, as spikes or for lying beyond its end."""
    return bool(np.sum(~fit.used) <= DIAGNOSIS.most_lost * len(fit.used))


def _candidate_causes(problem: Problem, scales: Scales) -> Iterator[Cause]:
    """Yield all that may be wrong with a problem whose readings it does not fit.

    An offset or an error of position may be common to all probes, differ for each, or be of one.
    """
    assert problem.readings is not None
    probes = tuple(np.unique(problem.readings.probe).tolist())
    share, length = DIAGNOSIS.sensor_deviation, min(scales.depth, scales.travel)
    for common in (
        SensorError(kind="offset", probes=probes, deviation=share * scales.temperature),
        SensorError(kind="position", probes=probes, deviation=share * length),
    ):
        yield (common,)
        if 1 < len(probes) <= NOISE.most_single_probes:
            each = tuple(replace(common, probes=(probe,)) for probe in probes)
            yield from (each, *((one,) for one in each))
    delay = DIAGNOSIS.delay_deviation * float(np.ptp(problem.domain["t"]))
    yield from ((SensorError(kind=k, probes=probes, deviation=delay),) for k in ("lag", "clock"))
    if problem.layers:
        yield from (WrongProperty(key=k) for k in ("conductivity", "heat_capacity", "latent_heat"))
    elif (latent := problem.front.latent_heat) is not None and not unknowns_in(problem, latent):
        yield WrongProperty(key="latent_heat")
    for side, phase in problem.phases.items():
        for key in "conductivity", "heat_capacity" if phase.heat_capacity else "diffusivity":
            if not unknowns_in(problem, getattr(phase, key)):
                yield WrongProperty(key=key, side=side)
            if "u" in problem.with_temperature({}, 0):
                yield WrongProperty(key=key, side=side, varies=True)


def _with_causes(optimum: Optimum, causes: Sequence[Cause]) -> Iterate | None:
    """Return the optimum's iterate with further parameters for these causes, which start at 0."""
    forward, problem = optimum.forward, optimum.forward.problem
    for cause in (each for each in causes if isinstance(each, WrongProperty)):
        problem = _with_uncertain_property(problem, cause, forward.scales)
    forward = forward if problem is forward.problem else forward.with_problem(problem)
    parameters = optimum.parameters.expressed_in(
        Constants(problem, forward.scales), optimum.parameters.functions
    )
    added = dict.fromkeys(error for cause in causes if isinstance(cause, tuple) for error in cause)
    return Iterate.at(forward, parameters, optimum.iterate, tuple(added))


def _with_uncertain_property(problem: Problem, cause: WrongProperty, scales: Scales) -> Problem:
    """Return the problem with a property multiplied by exp(z), for a new unknown constant z.

    If it `varies`, the factor is exp(z tanh(v)) of the scaled temperature v. That is bounded, so
    that a solver's trial temperatures cannot make it overflow.
    """
    profile = f"tanh((u - ({scales.melting_point})) / {scales.temperature})" if cause.varies else 1
    factor = ("exp", ("*", cause.name, parse(profile).tree))

    def factor_of(key: str, side: int | None, value: Formula) -> Tree | None:
        """Return the factor if this is the property of the cause."""
        return factor if (key, side) == (cause.key, cause.side) else None

    return replace(
        scaled_properties(problem, factor_of),
        unknown={**problem.unknown, cause.name: 0.0},
        priors={**problem.priors, cause.name: DIAGNOSIS.property_deviation},
    )


def _promising(optimum: Optimum, with_all: Iterate, causes: Sequence[Cause]) -> list[Cause]:
    """Return the causes that remove much of the misfit in the linear model, the likeliest first.

    `with_all` is the optimum's iterate with the parameters of all the causes.
    """
    parameters, errors = with_all.parameters, with_all.observations.sensor_errors

    def columns(cause: Cause) -> list[int]:
        """Return the indices of a cause's parameters."""
        if isinstance(cause, WrongProperty):
            return [parameters.constants.names.index(cause.name)]
        return [len(parameters.vector) + errors.index(e, len(optimum.sensor_errors)) for e in cause]

    whole = with_all.regression(optimum.used & np.isfinite(with_all.misfit.residual))
    deviation = whole.deviation(optimum.linear_fit.prior_hyper[: len(whole.prior.centre)])
    original = np.setdiff1d(np.arange(len(deviation)), [i for c in causes for i in columns(c)])
    white_level = optimum.iterate.noise.white_level or 0
    log_noise = np.log([max(white_level, group.noise[0]) for group in whole.groups])

    def fit_with(added: list[int]) -> tuple[float, float, np.ndarray]:
        """Return the deviance, the systematic sum of squares, and the `added` parameters' step."""
        kept = np.append(original, added).astype(int)
        groups = [replace(group, jacobian=group.jacobian[:, kept]) for group in whole.groups]
        prior = Prior.fixed(deviation[kept], optimum.parameters.constants.whitening)
        regression = Regression(prior, whole.base[kept], groups)
        found = regression.fit_at(log_noise)
        residual = np.concatenate([group.residual_after(found.step) for group in groups])
        # White noise adds nothing to the products of neighbours.
        return found.deviance, float(residual[1:] @ residual[:-1]), found.step[len(original) :]

    before, deviances = fit_with([])[1], {}
    for cause in causes:
        deviance, after, step = fit_with(columns(cause))
        is_possible = isinstance(cause, WrongProperty) or cause[0].kind != "lag" or step[0] > 0
        if after < (1 - DIAGNOSIS.promising) * before and is_possible:
            deviances[cause] = deviance
    return sorted(deviances, key=deviances.__getitem__)


def _gain(refit: Optimum, optimum: Optimum) -> float:
    """Return by how much the refit's deviance is lower, on the observations that both use.

    A late clock moves some of them past the end.
    """
    used = refit.used & optimum.used
    before, after = (
        fit.linear_fit
        if np.array_equal(used, fit.used)
        else fit.iterate.regression(used).tuned(fit.hyper)
        for fit in (optimum, refit)
    )
    return (before.deviance - after.deviance) / _inflation(refit)


def _inflation(fit: Optimum) -> float:
    """Return by how many times a correlation that is quicker than the drift overstates evidence."""
    after_step = fit.iterate.residual + fit.iterate.misfit.jacobian @ fit.remainder
    residual = (after_step / fit.white_noise)[fit.used]
    return variance_inflation(residual, len(residual))


def _drift_size(iterate: Iterate) -> float:
    """Return the norm of the drift over all readings, which is proportional to its rms."""
    return float(np.linalg.norm(iterate.noise.drift_matrix(len(iterate.residual)) @ iterate.drift))


def _message(refit: Optimum, cause: Cause) -> str:
    """Return the sentences that name a cause, its size in the `refit`, and the remedy."""
    problem, amount = refit.forward.problem, refit.forward.problem.units.amount
    if isinstance(cause, WrongProperty):
        share, what = np.expm1(refit.parameters.values[cause.name]), cause.key.replace("_", " ")
        if cause.side is not None and len(problem.phases) > 1:
            what += f" on the {('low', 'high')[cause.side]}-x side"
        if cause.varies:
            return (
                f"The readings fit if the {what} {'rises' if share > 0 else 'falls'} with the "
                f"temperature, by about {abs(share):.0%} in "
                f"{amount('u', refit.iterate.noise.scale, '.2g')}. State it as a formula of u."
            )
        return (
            f"The readings fit if the {what} is {abs(share):.1%} "
            f"{'higher' if share > 0 else 'lower'}. If it is uncertain, give it a prior."
        )
    assert problem.readings is not None
    kind, clauses = cause[0].kind, []
    for error, z in zip(cause, refit.iterate.sensor_parameters[-len(cause) :], strict=True):
        who = problem.readings.probes[error.probes[0]] if len(error.probes) == 1 else "each probe"
        size = abs(z) * error.deviation
        side, when = ("high", "late") if z > 0 else ("low", "early")
        clauses.append(
            {
                "offset": f"{who} reads {amount('u', size, '.2g')} too {side}",
                "position": f"{who} lies {amount('x', size, '.2g')} further towards {side} x",
                "lag": f"the probes lag by {amount('t', size, '.3g')}",
                "clock": f"the log's clock started {amount('t', size, '.3g')} {when}",
            }[kind]
        )
    keys = {"offset": "offset_sd", "position": "position_sd", "lag": "lag"}
    remedy = "Shift the log's times, or domain.start if they are clock times"
    if kind in keys:
        remedy = f"Correct that, or state {keys[kind]}"
    return f"The readings fit if {', and '.join(clauses)}. {remedy}."
