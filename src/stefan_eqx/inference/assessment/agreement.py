"""Whether the observations agree with the problem; and if they do so only roughly, the fit that allows for it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stefan_eqx.inference.assessment.diagnosis import diagnose
from stefan_eqx.inference.assessment.objections import patterned_misfit
from stefan_eqx.inference.evidence import SIGNIFICANT
from stefan_eqx.inference.history import History
from stefan_eqx.inference.observation.misfit import FRONT_READING
from stefan_eqx.inference.observation.noise import MODEL_ERROR
from stefan_eqx.inference.search.fit import with_model_error
from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.verification.misfit import allowed_miss, excess_misfit

NEGLIGIBLE = (
    3e-4  # of the temperature scale: a pattern below this may be the simulation's, or the bins'
)
MOST_SPIKES = 0.1  # of the readings: beyond that, it is the model that they stand out from
RULER_MISS = 0.05  # of the front's travel, where its readings' noise is not stated
BEYOND_PRIOR = (
    4.3  # standard deviations, which one of a hundred parameters reaches once in 600 fits
)


@dataclass(frozen=True, kw_only=True)
class Agreement:
    optimum: Optimum
    contradictions: tuple[str, ...]
    notes: tuple[str, ...] = ()


def judge(optimum: Optimum, history: History, *, diagnosed: bool) -> Agreement:
    forward = optimum.iterate.observations.forward
    problem, scale = forward.problem, forward.scales.temperature
    found, notes = list(_misses(optimum)), []
    is_logged = problem.readings is not None and optimum.iterate.noise.size
    if (
        diagnosed
        and is_logged
        and optimum.is_patterned
        and _excess(optimum) > max(NEGLIGIBLE, forward.accuracy)
    ):
        diagnosis, miss = (
            diagnose(optimum, history),
            problem.units.amount("u", _excess(optimum) * scale, ".2g"),
        )
        found = found or list(patterned_misfit(problem, forward.scales, _excess(optimum)))
        if diagnosis.is_model_wrong and not (diagnosis.is_whole or found):
            optimum = with_model_error(optimum, history)
            notes.append(
                f"The readings miss the best fit by {miss} (rms), in a way that shows the model to be inexact. They "
                f"are therefore trusted only to {problem.units.amount('u', MODEL_ERROR * scale, '.2g')}."
            )
        elif not diagnosis.is_model_wrong and not found:
            notes.append(
                f"The readings drift about the fit by {miss} (rms). The estimates and bands allow for that."
            )
        if diagnosis.cause is not None and (diagnosis.is_whole or found):
            found = [
                *(found or [f"The readings contradict the problem by {miss} (rms)."]),
                diagnosis.cause,
            ]
    if found and optimum.strain > SIGNIFICANT and optimum.parameters.hidden.size:
        found.append(
            "They ask for a hidden temperature beyond the melting point, where a second front would form."
        )
    return Agreement(
        optimum=optimum, contradictions=(*found, *_beyond_priors(optimum)), notes=tuple(notes)
    )


def _excess(optimum: Optimum) -> float:
    """The size of the misses that follow one another, in scale. White noise adds nothing to neighbours' products."""
    readings = optimum.iterate.noise.problem.readings
    assert readings is not None
    misses = (optimum.iterate.misfit.residual[: len(readings.t)] / np.sqrt(readings.count))[
        optimum.used[: len(readings.t)]
    ]
    return float(np.sqrt(abs(misses[1:] @ misses[:-1]) / len(misses)))


def _misses(optimum: Optimum) -> Iterator[str]:
    forward, misfit, used = (
        optimum.iterate.observations.forward,
        optimum.iterate.misfit,
        optimum.used,
    )
    problem, scales = forward.problem, forward.scales
    if (readings := problem.readings) is not None:
        misses = misfit.residual[: len(readings.t)] * scales.temperature / np.sqrt(readings.count)
        yield from excess_misfit(
            problem, np.where(used[: len(misses)], misses, np.nan), scales.temperature
        )
    if (rows := used & (misfit.source == FRONT_READING)).any():
        miss, noise = (
            np.sqrt(np.mean(each[rows] ** 2)) for each in (misfit.residual, misfit.stated_noise)
        )
        if miss > (allowed_miss(noise, rows.sum()) + forward.accuracy if noise else RULER_MISS):
            yield f"The front's readings are missed by {problem.units.amount('s', miss * scales.travel, '.3g')} (rms)."
    elif problem.front_readings is not None:
        yield "The solution has no front at the times of the front's readings."
    reached = np.isfinite(misfit.residual)
    if (spikes := np.sum(reached & ~used)) > max(MOST_SPIKES * reached.sum(), 2):
        yield f"{spikes} of {reached.sum()} readings stand far out, which is too many to be spikes."


def _beyond_priors(optimum: Optimum) -> Iterator[str]:
    problem, parameters = optimum.iterate.noise.problem, optimum.parameters
    for (name, value), size in zip(
        parameters.values.items(), np.abs(parameters.vector), strict=False
    ):
        if name in problem.priors and size > BEYOND_PRIOR:
            yield f"The observations put {name} at {value:.4g}, {size:.1f} standard deviations from its prior."
    for flaw, size in zip(optimum.iterate.observations.flaws, optimum.iterate.sizes, strict=True):
        if problem.readings is not None and problem.readings.probes and abs(size) > BEYOND_PRIOR:
            amount = problem.units.amount(
                "u" if flaw.kind == "offset" else "x", size * flaw.deviation, ".2g"
            )
            name = problem.readings.probes[flaw.probes[0]]
            yield f"The {flaw.kind} of {name} is off by {amount}, {abs(size):.1f} times its {flaw.kind}_sd."
