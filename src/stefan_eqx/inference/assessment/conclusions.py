"""From an optimum to what users get: intervals, the band and its sources, and what speaks against them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import stdtrit

from stefan_eqx.inference.assessment import objections
from stefan_eqx.inference.assessment.agreement import judge
from stefan_eqx.inference.evidence import SIGNIFICANT, variance_inflation
from stefan_eqx.inference.history import History
from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.problem.unstated import UNSTATED_LABELS
from stefan_eqx.result import Z95, Fit

SHOWN = 5  # spikes in a note


def conclusions(optimum: Optimum, history: History, *, diagnosed: bool = True) -> Fit:
    """The search for a misfit's cause takes several refits, and is left out of a fit that is not `diagnosed`."""
    problem, scales = history.problem, optimum.iterate.observations.forward.scales
    diagnostics, noise = _of_readings(optimum), None
    if problem.readings is not None:
        estimated = (
            np.sqrt(np.mean(optimum.noise[: len(problem.readings.t)] ** 2)) * scales.temperature
        )
        noise = float(estimated) if problem.readings.noise is None else problem.readings.noise
    notes = [*objections.inferred_note(problem), *_notes(optimum)]
    judged = judge(optimum, history, diagnosed=diagnosed)
    optimum = judged.optimum
    parameters, simulation = optimum.parameters, optimum.simulation
    factor = _widening(optimum) * optimum.posterior.factor[: len(parameters.vector)]
    deviation = np.linalg.norm(factor[: parameters.constants.size], axis=1)
    unknown = objections.intervals(parameters.constants, parameters.vector, deviation)
    model = simulation.model
    if len(factor) or problem.readings is not None:
        model = simulation.with_band(
            np.linalg.qr(factor.T).R.T if len(factor) else np.zeros((0, 0))
        )
    reasons = [
        *simulation.objections,
        *_wrong_signs(optimum, deviation),
        *objections.vague_constants(problem, parameters.constants, deviation, unknown),
        *objections.vague_front(problem, scales, model),
        *objections.too_few_records(problem, float(model.breaks[-1])),
        *([] if optimum.converged else ["The fit to the observations did not settle."]),
    ]
    return Fit(
        model,
        unknown,
        history=history.columns(),
        noise=noise,
        wall_reached=simulation.wall_reached,
        objections=(*judged.contradictions, *reasons),
        notes=(*notes, *judged.notes),
        diagnostics={"band_shares": _band_shares(optimum), **diagnostics},
    )


def _widening(optimum: Optimum) -> float:
    """Student's factor, where a noise is estimated from few observations; and that for a ruler's alike misses."""
    misfit, spare = (
        optimum.iterate.misfit,
        optimum.used.sum() - optimum.posterior.degrees_of_freedom,
    )
    is_estimated = (
        misfit.stated_noise[optimum.used] == 0
    ).any() and optimum.posterior.degrees_of_freedom > 0
    student = stdtrit(max(spare, 2), 0.975) / Z95 if is_estimated else 1.0
    rows = optimum.used & (not optimum.iterate.noise.size or misfit.source < 0)
    alike = variance_inflation((misfit.residual / optimum.noise)[rows], min(spare, rows.sum()))
    return float(student * np.sqrt(alike))


def _wrong_signs(optimum: Optimum, deviation: np.ndarray) -> Iterator[str]:
    constants = optimum.parameters.constants
    wanted = constants(optimum.iterate.vector + optimum.posterior.step)
    for i in constants.signed:
        name = constants.names[i]
        if (
            -np.sign(constants.guess[i]) * wanted[name]
            > SIGNIFICANT * deviation[i] * constants.unit[i]
        ):
            yield (
                f"The observations ask for {name} = {wanted[name]:.3g}, but it keeps the sign of its guess. Change "
                "the guess, or state a prior {value: ..., sd: ...}."
            )


def _notes(optimum: Optimum) -> Iterator[str]:
    problem, misfit = optimum.iterate.noise.problem, optimum.iterate.misfit
    amount, readings = problem.units.amount, problem.readings
    if len(misfit.residual) and not len(optimum.parameters.vector):
        yield "The problem leaves nothing to infer, so the observations only check the solution."
    for wall, intervals in optimum.parameters.hidden.blind.items():
        spans = ", ".join(
            f"from t = {amount('t', start)} to {amount('t', end)}" for start, end in intervals
        )
        yield f"No reading bears on the {wall} wall {spans}. The band allows for it to do much there."
    if odd := np.sum((misfit.source < 0) & np.isfinite(misfit.residual) & ~optimum.used):
        yield f"{odd} of the front's readings stand far out, and were not used."
    if readings is None:
        return
    if late := int(readings.count[np.isnan(misfit.residual[: len(readings.t)])].sum()):
        yield f"{late} readings come after the solution's end, and were not used."
    if spikes := _spikes(optimum):
        shown = [
            f"{amount('u', s['u'], '.5g')} at {s['probe']}, t = {amount('t', s['t'])}"
            for s in spikes[:SHOWN]
        ]
        end = "; ..." if len(spikes) > SHOWN else "."
        yield f"Spikes that were not used ({len(spikes):,}): {'; '.join(shown)}{end}"


def _spikes(optimum: Optimum) -> list[dict[str, Any]]:
    readings = optimum.iterate.noise.problem.readings
    assert readings is not None
    rows = np.flatnonzero(
        (np.isfinite(optimum.iterate.misfit.residual) & ~optimum.used)[: len(readings.t)]
    )
    names = [
        readings.probes[readings.probe[i]] if readings.probes else f"x = {readings.x[i]:.6g}"
        for i in rows
    ]
    found = [*zip(readings.t[rows].tolist(), names, readings.u[rows].tolist(), strict=True)]
    found += [(t, readings.probes[probe], u) for probe, t, u in readings.spikes]
    return [{"probe": name, "t": t, "u": u} for t, name, u in sorted(found)]


def _of_readings(optimum: Optimum) -> dict[str, Any]:
    forward = optimum.iterate.observations.forward
    if (readings := forward.problem.readings) is None:
        return {}
    misses = (
        optimum.iterate.misfit.residual[: len(readings.t)]
        * forward.scales.temperature
        / np.sqrt(readings.count)
    )
    used = optimum.used[: len(misses)].tolist()
    flaws = [
        {
            "probe": readings.probes[flaw.probes[0]],
            "kind": flaw.kind,
            "sd": flaw.deviation,
            "value": size * flaw.deviation,
        }
        for flaw, size in zip(
            optimum.iterate.observations.flaws, optimum.iterate.sizes.tolist(), strict=True
        )
        if readings.probes
    ]
    residuals = [
        -miss if is_used else None for miss, is_used in zip(misses.tolist(), used, strict=True)
    ]
    return {"residuals": residuals, "spikes": _spikes(optimum), "flaws": flaws}


def _band_shares(optimum: Optimum) -> dict[str, float]:
    """The share of the front's variance that each source of doubt leaves, the largest first.

    With the posterior covariance C and the prior precision P, C = C P C + C J'WJ C: the first term is what the
    priors leave in the estimate, parameter by parameter, and the second what the noise does.
    """
    iterate, posterior, parameters = optimum.iterate, optimum.posterior, optimum.parameters
    slopes = iterate.misfit.front.jacobian[np.isfinite(iterate.misfit.front.value)]
    whitened = slopes @ posterior.factor[: len(parameters.vector)]
    if not (total := np.sum(whitened**2)) > 0:
        return {}
    deviation = iterate.regression(optimum.used).deviation(posterior.shape)
    shares = np.sum((whitened @ posterior.factor.T / deviation) ** 2, axis=0) / total
    names = [*parameters.constants.names]
    names += [
        UNSTATED_LABELS[name]
        for name, own in parameters.hidden.columns.items()
        for _ in range(own.stop - own.start)
    ]
    names += [f"the probes' {flaw.kind}s" for flaw in iterate.observations.flaws]
    names += ["drift, and errors of the model"] * len(iterate.drift)
    found = {name: float(shares[np.array(names) == name].sum()) for name in dict.fromkeys(names)}
    found["the noise"] = max(1 - float(shares.sum()), 0.0)
    return dict(sorted(found.items(), key=lambda item: -item[1]))
