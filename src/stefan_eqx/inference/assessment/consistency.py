"""This module checks whether the observations are consistent with their problem, and if not, why.

Each candidate cause of a misfit, such as a misplaced probe or a wrong conductivity, is given
parameters of its own in turn, and the evidence compares the fits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.inference.evidence import EVIDENCE, Prior, Regression
from stefan_eqx.inference.history import History
from stefan_eqx.inference.observation.misfit import FRONT_READING, SensorError
from stefan_eqx.inference.observation.noise import NOISE
from stefan_eqx.inference.search.fit import refit_with_discrepancy, refit_with_drift
from stefan_eqx.inference.search.gauss_newton import Iterate, Optimum, descend
from stefan_eqx.inference.unknowns.parameters import Constants
from stefan_eqx.physics import Scales
from stefan_eqx.problem import Formula, Problem, parse, unknowns_in
from stefan_eqx.verification.misfit import allowed_misfit, misfit_checks
from stefan_eqx.verification.thresholds import THRESHOLDS


@dataclass(frozen=True)
class ConsistencyThresholds:
    """These numbers say when observations contradict their problem, and how the cause is sought."""

    most_spikes: float = 0.1
    """The share of the readings that may be spikes. More stand out because the model is wrong."""
    beyond_prior: float = 4.3
    """The standard deviations by which a parameter may leave its prior. One of a hundred
    parameters goes so far by chance once in 600 fits."""

    # The priors of the candidate causes of a misfit, and the tuning numbers of their comparison.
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


CONSISTENCY = ConsistencyThresholds()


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
    """The message that names the cause, if a single one is decisive."""
    is_whole: bool = False
    """Whether the cause leaves no misfit to speak of."""


def check_consistency(
    optimum: Optimum, history: History, *, diagnosed: bool
) -> tuple[Optimum, list[Check], list[str]]:
    """Check the residuals against the noise, and the parameters against their priors.

    Return the optimum that is to be reported, the checks, and any notes.

    If the fit is to be `diagnosed` and a log's residuals have a pattern, its cause is sought. A
    small pattern that no single cause explains fails no check. Either the probes drift, which the
    fit allows for already, or the model has a discrepancy, and a refit makes room for it.
    """
    problem, forward = optimum.forward.problem, optimum.forward
    checks, notes = list(_misfit_checks(optimum)), []
    is_patterned = diagnosed and optimum.iterate.noise.size > 0 and optimum.is_patterned
    size = _systematic_residual(optimum) if is_patterned else 0.0
    if size > max(THRESHOLDS.negligible_error, forward.accuracy):
        diagnosis, scale = diagnose(optimum, history), forward.scales.temperature
        amount = problem.units.amount("u", size * scale, ".2g")
        if _all_passed(checks):
            checks.append(pattern_check(problem, size, scale))
        is_tolerable = _all_passed(checks)
        if diagnosis.cause is not None and (diagnosis.is_whole or not is_tolerable):
            opening = f"The readings contradict the problem by {amount} (rms). " * is_tolerable
            checks.append(Check.failure(Code.RIVAL_MODEL, opening + diagnosis.cause))
        elif is_tolerable and diagnosis.has_discrepancy:
            optimum = refit_with_discrepancy(optimum, history)
            notes.append(
                f"The readings differ from the best fit by {amount} (rms), in a way that shows a "
                "model discrepancy. They are therefore trusted only to "
                f"{problem.units.amount('u', NOISE.discrepancy * scale, '.2g')}."
            )
        elif is_tolerable:
            notes.append(
                f"The readings drift about the fit by {amount} (rms). "
                "The estimates and bands allow for that."
            )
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


def _systematic_residual(optimum: Optimum) -> float:
    """Return the scaled rms of the part of the readings' residuals that persists.

    It comes from the products of neighbouring residuals, to which white noise adds nothing.
    """
    residuals = optimum.reading_residuals[~np.isnan(optimum.reading_residuals)]
    covariance = abs(residuals[1:] @ residuals[:-1]) / len(residuals)
    return float(np.sqrt(covariance) / optimum.forward.scales.temperature)


def _misfit_checks(optimum: Optimum) -> Iterator[Check]:
    """Check the residuals of the temperatures and of the front, and the count of spikes."""
    problem, scales, misfit = (
        optimum.forward.problem,
        optimum.forward.scales,
        optimum.iterate.misfit,
    )
    if problem.readings is not None:
        yield from misfit_checks(problem, optimum.reading_residuals, scales.temperature)
    if (rows := optimum.used & (misfit.source == FRONT_READING)).any():
        residual = np.sqrt(np.mean(misfit.residual[rows] ** 2))
        limit = THRESHOLDS.measured_front_tolerance
        if noise := np.sqrt(np.mean(misfit.stated_noise[rows] ** 2)):
            limit = allowed_misfit(noise, rows.sum()) + optimum.forward.accuracy
        amount = problem.units.amount("s", residual * scales.travel, ".3g")
        message = f"The front's readings differ from the solution by {amount} (rms)."
        yield Check(Code.MISFIT, residual, limit, message, "front")
    elif problem.front_readings is not None:
        message = "The solution has no front at the times of the front's readings."
        yield Check.failure(Code.MISFIT, message)
    reached = np.isfinite(misfit.residual)
    spikes, count = np.sum(reached & ~optimum.used), reached.sum()
    message = f"{spikes} of {count} readings stand far out, which is too many to be spikes."
    yield Check(Code.SPIKES, spikes, max(CONSISTENCY.most_spikes * count, 2), message)


def _prior_checks(optimum: Optimum) -> Iterator[Check]:
    """Check how far each constant and sensor error lies from its stated prior."""
    problem, parameters, iterate = optimum.forward.problem, optimum.parameters, optimum.iterate
    for (name, value), z in zip(parameters.values.items(), parameters.vector, strict=False):
        if name in problem.priors:
            message = (
                f"The observations put {name} at {value:.4g}, "
                f"{abs(z):.1f} standard deviations from its prior."
            )
            yield Check(Code.PRIOR, abs(z), CONSISTENCY.beyond_prior, message, name)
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


def diagnose(optimum: Optimum, history: History) -> Diagnosis:
    """Return the likeliest cause of the pattern in the residuals of a log.

    The candidates that are promising in the linear model are fitted one by one. If none is
    decisive, the linear model of them all tells whether the model has a discrepancy.
    """
    history.report_stage("looking for the cause of the misfit")
    causes = list(_candidate_causes(optimum.forward.problem, optimum.forward.scales))
    if (with_all := _with_causes(optimum, causes)) is None:
        return Diagnosis(has_discrepancy=False)
    quiet, refits = History(history.problem, lambda progress: None), {}
    is_small = len(optimum.parameters.vector) < CONSISTENCY.many_parameters
    count, steps = (
        (CONSISTENCY.refits, CONSISTENCY.steps) if is_small else (1, CONSISTENCY.steps // 2)
    )
    # A delay shifts sharp changes in time, which the linear model follows poorly. So it gets a
    # refit whenever the promising candidates leave a pattern.
    delays = [c for c in causes if isinstance(c, tuple) and c[0].kind in ("lag", "clock")]
    for candidates in _promising(optimum, with_all, causes)[:count], delays if is_small else []:
        for cause in candidates:
            if cause not in refits and (iterate := _with_causes(optimum, [cause])) is not None:
                refits[cause] = refit_with_drift(descend(iterate, quiet, steps), quiet, steps)
        cause, refit = min(
            refits.items(), key=lambda pair: _deviance(pair[1], optimum), default=((), optimum)
        )
        if not refit.is_patterned:
            break
    if _deviance(refit, optimum) < optimum.linear_fit.deviance - EVIDENCE.decisive:
        is_whole = _drift_size(refit.iterate) < CONSISTENCY.unexplained * _drift_size(
            optimum.iterate
        )
        return Diagnosis(has_discrepancy=True, cause=_message(refit, cause), is_whole=is_whole)
    with_all = replace(with_all, noise=optimum.iterate.noise, drift=optimum.iterate.drift)
    used = optimum.used & np.isfinite(with_all.misfit.residual)
    before, after = (
        each.regression(used).tuned(optimum.hyper).deviance for each in (optimum.iterate, with_all)
    )
    return Diagnosis(has_discrepancy=after < before - EVIDENCE.decisive)


def _candidate_causes(problem: Problem, scales: Scales) -> Iterator[Cause]:
    """Yield all that may be wrong with a problem whose readings it does not fit.

    An offset or an error of position may be common to all probes, differ for each, or be of one.
    """
    assert problem.readings is not None
    probes = tuple(np.unique(problem.readings.probe).tolist())
    share, length = CONSISTENCY.sensor_deviation, min(scales.depth, scales.travel)
    for common in (
        SensorError(kind="offset", probes=probes, deviation=share * scales.temperature),
        SensorError(kind="position", probes=probes, deviation=share * length),
    ):
        yield (common,)
        if 1 < len(probes) <= NOISE.most_single_probes:
            each = tuple(replace(common, probes=(probe,)) for probe in probes)
            yield from (each, *((one,) for one in each))
    delay = CONSISTENCY.delay_deviation * float(np.ptp(problem.domain["t"]))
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

    def multiplied(part: Any) -> Any:
        """Return a phase, front or layer with the factor on its property, if it has that."""
        if (value := getattr(part, cause.key, None)) is None:
            return part
        return replace(part, **{cause.key: Formula(("*", factor, value.tree))})

    return replace(
        problem,
        unknown={**problem.unknown, cause.name: 0.0},
        priors={**problem.priors, cause.name: CONSISTENCY.property_deviation},
        phases={
            side: multiplied(phase) if side == cause.side else phase
            for side, phase in problem.phases.items()
        },
        front=multiplied(problem.front),
        layers=tuple(
            replace(multiplied(each), solid=multiplied(each.solid), liquid=multiplied(each.liquid))
            for each in problem.layers
        ),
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
        regression = Regression(Prior.fixed(deviation[kept]), whole.base[kept], groups)
        found = regression.fit_at(log_noise)
        residual = np.concatenate([group.residual_after(found.step) for group in groups])
        # White noise adds nothing to the products of neighbours.
        return found.deviance, float(residual[1:] @ residual[:-1]), found.step[len(original) :]

    before, deviances = fit_with([])[1], {}
    for cause in causes:
        deviance, after, step = fit_with(columns(cause))
        is_possible = isinstance(cause, WrongProperty) or cause[0].kind != "lag" or step[0] > 0
        if after < (1 - CONSISTENCY.promising) * before and is_possible:
            deviances[cause] = deviance
    return sorted(deviances, key=deviances.__getitem__)


def _deviance(refit: Optimum, optimum: Optimum) -> float:
    """Return the refit's deviance as if it had used as many observations as the optimum.

    A late clock moves some of them past the end.
    """
    each = 1 + 2 * np.log(np.median(refit.white_noise))
    return float(refit.linear_fit.deviance + (optimum.used.sum() - refit.used.sum()) * each)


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
    keys = {"offset": "offset_sd", "position": "position_sd", "lag": "lag", "clock": "domain.start"}
    return f"The readings fit if {', and '.join(clauses)}. Correct that, or state {keys[kind]}."
