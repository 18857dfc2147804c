"""The likeliest cause of a misfit: each suspect is freed in turn, and the evidence compares the fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.inference.assessment.suspects import Property, Suspect, freed, suspects_of
from stefan_eqx.inference.evidence import Prior, Regression
from stefan_eqx.inference.history import History
from stefan_eqx.inference.search.fit import with_drift
from stefan_eqx.inference.search.gauss_newton import Iterate, Optimum, descend

REFITS, STEPS = 3, 8
LARGE = 150  # parameters, from which on one refit of half the steps must do
PROMISING = 0.5  # of the systematic miss, squared: what a suspect must take away in the linear model to earn a refit
DECISIVE = 10.0  # in deviance, which is odds of 150 to 1
EXPLAINED = (
    1 / 3
)  # of the systematic miss: what a cause may leave and still count as the whole of it


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    is_model_wrong: bool
    """Whether the suspects explain the misses better than a drift of the probes does."""
    cause: str | None = None
    is_whole: bool = False
    """Whether the cause leaves no misfit to speak of."""


def diagnose(optimum: Optimum, history: History) -> Diagnosis:
    history.tell("looking for the cause of the misfit")
    suspects = list(suspects_of(optimum.iterate.observations.forward))
    if (linear := freed(optimum, suspects)) is None:
        return Diagnosis(is_model_wrong=False)
    quiet, refits = History(history.problem, lambda progress: None), {}
    is_small = len(optimum.parameters.vector) < LARGE
    count, steps = (REFITS, STEPS) if is_small else (1, STEPS // 2)
    # A delay shifts sharp changes in time, which the linear model follows poorly. It gets a refit in any case.
    delays = [
        each
        for each in suspects
        if is_small and isinstance(each, tuple) and each[0].kind in ("lag", "clock")
    ]
    for candidates in _promising(optimum, linear, suspects)[:count], delays:
        for suspect in candidates:
            if suspect not in refits and (iterate := freed(optimum, [suspect])) is not None:
                refits[suspect] = with_drift(descend(iterate, quiet, steps), quiet, steps)
        suspect, refit = min(
            refits.items(), key=lambda pair: _deviance(pair[1], optimum), default=((), optimum)
        )
        if not refit.is_patterned:
            break
    if _deviance(refit, optimum) < optimum.linear_fit.deviance - DECISIVE:
        is_whole = refit.systematic_miss < EXPLAINED * optimum.systematic_miss
        return Diagnosis(is_model_wrong=True, cause=_sentence(refit, suspect), is_whole=is_whole)
    together = replace(linear, noise=optimum.iterate.noise, drift=optimum.iterate.drift)
    used = optimum.used & np.isfinite(together.misfit.residual)
    before, after = (
        each.regression(used).tuned(optimum.hyper).deviance for each in (optimum.iterate, together)
    )
    return Diagnosis(is_model_wrong=after < before - DECISIVE)


def _deviance(refit: Optimum, optimum: Optimum) -> float:
    """As if the refit had used as many observations: a late clock moves some past the end."""
    each = 1 + 2 * np.log(np.median(refit.noise))
    return float(refit.linear_fit.deviance + (optimum.used.sum() - refit.used.sum()) * each)


def _promising(optimum: Optimum, linear: Iterate, suspects: Sequence[Suspect]) -> list[Suspect]:
    """The suspects that take much of the misfit away in the `linear` model of them all, the best first."""
    names, sensor_errors = linear.parameters.constants.names, linear.observations.sensor_errors

    def columns(suspect: Suspect) -> list[int]:
        if isinstance(suspect, Property):
            return [names.index(suspect.name)]
        return [
            len(linear.parameters.vector) + sensor_errors.index(flaw, len(optimum.iterate.sizes))
            for flaw in suspect
        ]

    whole = linear.regression(optimum.used & np.isfinite(linear.misfit.residual))
    deviation = whole.deviation(optimum.linear_fit.shape[: len(whole.prior.centre)])
    always = np.setdiff1d(
        np.arange(len(deviation)), [column for each in suspects for column in columns(each)]
    )
    noise = np.log(
        [max(optimum.iterate.noise.level or 0, block.noise[0]) for block in whole.blocks]
    )

    def linear_fit(free: list[int]) -> tuple[float, float, np.ndarray]:
        kept = np.append(always, free).astype(int)
        blocks = [replace(block, jacobian=block.jacobian[:, kept]) for block in whole.blocks]
        posterior = Regression(Prior.fixed(deviation[kept]), whole.base[kept], blocks).posterior(
            noise
        )
        misses = np.concatenate(
            [block.residual + block.jacobian @ posterior.step for block in blocks]
        )
        # White noise adds nothing to the product of neighbours, so this measures the systematic part alone.
        return posterior.deviance, float(misses[1:] @ misses[:-1]), posterior.step[len(always) :]

    before, found = linear_fit([])[1], []
    for suspect in suspects:
        deviance, after, step = linear_fit(columns(suspect))
        is_possible = isinstance(suspect, Property) or suspect[0].kind != "lag" or step[0] > 0
        if after < (1 - PROMISING) * before and is_possible:
            found.append((deviance, suspect))
    return [suspect for _, suspect in sorted(found, key=lambda pair: pair[0])]


def _sentence(refit: Optimum, suspect: Suspect) -> str:
    problem = refit.problem
    assert problem.readings is not None
    names, amount = problem.readings.probes, problem.units.amount
    if isinstance(suspect, Property):
        share, what = np.expm1(refit.parameters.values[suspect.name]), suspect.key.replace("_", " ")
        what += (
            f" on the {('low', 'high')[suspect.side]}-x side"
            if suspect.side is not None and len(problem.phases) > 1
            else ""
        )
        if suspect.varies:
            step = amount("u", refit.iterate.noise.scale, ".2g")
            change = f"{'rises' if share > 0 else 'falls'} with the temperature, by about {abs(share):.0%} in {step}"
            return f"The readings fit if the {what} {change}. State it as a formula of u."
        change = f"{abs(share):.1%} {'higher' if share > 0 else 'lower'}"
        return f"The readings fit if the {what} is {change}. If it is in doubt, give it a prior."
    kind, clauses = suspect[0].kind, []
    for flaw, parameter in zip(suspect, refit.iterate.sizes[-len(suspect) :], strict=True):
        who, size = (
            names[flaw.probes[0]] if len(flaw.probes) == 1 else "each probe",
            abs(parameter) * flaw.deviation,
        )
        side, when = ("high", "late") if parameter > 0 else ("low", "early")
        clauses.append(
            {
                "offset": f"{who} reads {amount('u', size, '.2g')} too {side}",
                "position": f"{who} lies {amount('x', size, '.2g')} further towards {side} x",
                "lag": f"the probes lag by {amount('t', size, '.3g')}",
                "clock": f"the log's clock started {amount('t', size, '.3g')} {when}",
            }[kind]
        )
    remedy = {
        "offset": "offset_sd",
        "position": "position_sd",
        "lag": "lag",
        "clock": "domain.start",
    }[kind]
    return f"The readings fit if {', and '.join(clauses)}. Correct that, or state {remedy}."
