"""The likeliest cause of a misfit: each suspect is freed in turn, and the evidence compares the fits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.inference.constants import Constants
from stefan_eqx.inference.evidence import Prior, Regression
from stefan_eqx.inference.fit import with_drift
from stefan_eqx.inference.gauss_newton import Iterate, Optimum, descend
from stefan_eqx.inference.history import History
from stefan_eqx.inference.observations import Observations
from stefan_eqx.inference.probes import Flaw
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.gaps import unknowns_in

# How large each suspect may be, at one standard deviation.
OFFSET, POSITION, DELAY, PROPERTY = 0.05, 0.05, 0.03, 0.15  # of the temperature scale, the depth, the duration, itself
MOST_PROBES = 12  # that are suspected one by one
REFITS, STEPS = 3, 8
PROMISING = 0.5  # of the systematic miss, squared: what a suspect must take away in the linear model to earn a refit
DECISIVE = 8.0  # in deviance, which is odds of 55 to 1
EXPLAINED = 1 / 3  # of the systematic miss: what a cause may leave and still count as the whole of it


@dataclass(frozen=True, kw_only=True)
class Suspect:
    """Flaws of the probes, or a stated property by its side (None for the front) and its key."""

    flaws: tuple[Flaw, ...] = ()
    stated: tuple[int | None, str] | None = None

    @property
    def factor(self) -> str:
        """The name of the unknown that multiplies the property. No file can have it."""
        return f"factor {self.stated}"


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    sentence: str
    is_whole: bool
    """Whether the cause leaves no misfit to speak of."""


def diagnose(optimum: Optimum, history: History) -> Diagnosis | None:
    history.tell("looking for the cause of the misfit")
    quiet, refits = History(history.problem, lambda progress: None), []
    for suspect in _promising(optimum, list(_suspects(optimum)))[:REFITS]:
        if (iterate := _freed(optimum, [suspect])) is not None:
            refits.append((with_drift(descend(iterate, quiet, STEPS), quiet, STEPS), suspect))
    if not refits:
        return None
    refit, suspect = min(refits, key=lambda pair: _deviance(pair[0], optimum))
    if _deviance(refit, optimum) > optimum.posterior.deviance - DECISIVE:
        return None
    is_whole = refit.systematic_miss < EXPLAINED * optimum.systematic_miss
    return Diagnosis(sentence=_sentence(refit, suspect), is_whole=is_whole)


def _deviance(refit: Optimum, optimum: Optimum) -> float:
    """As if the refit had used as many observations: a late clock moves some past the end."""
    each = 1 + 2 * np.log(np.median(refit.noise))
    return float(refit.posterior.deviance + (optimum.used.sum() - refit.used.sum()) * each)


def _suspects(optimum: Optimum) -> Iterator[Suspect]:
    forward = optimum.iterate.observations.forward
    problem, scales = forward.problem, forward.scales
    assert problem.readings is not None
    probes = tuple(np.unique(problem.readings.probe).tolist())
    reach = min(scales.depth, scales.travel)
    for flaw in (
        Flaw(kind="offset", probes=probes, deviation=OFFSET * scales.temperature),
        Flaw(kind="position", probes=probes, deviation=POSITION * reach),
    ):
        each = tuple(replace(flaw, probes=(probe,)) for probe in probes)
        yield Suspect(flaws=(flaw,))
        if 1 < len(probes) <= MOST_PROBES:
            yield from (Suspect(flaws=flaws) for flaws in (each, *((one,) for one in each)))
    delay = Flaw(kind="lag", probes=probes, deviation=DELAY * float(np.ptp(problem.domain["t"])))
    yield from (Suspect(flaws=(flaw,)) for flaw in (delay, replace(delay, kind="clock")))
    properties = [(side, key) for side in problem.phases for key in ("conductivity", "heat_capacity", "diffusivity")]
    for side, key in [*properties, (None, "latent_heat")]:
        value = getattr(problem.front if side is None else problem.phases[side], key)
        if value is not None and not unknowns_in(problem, value):
            yield Suspect(stated=(side, key))


def _freed(optimum: Optimum, suspects: list[Suspect]) -> Iterate | None:
    observations = optimum.iterate.observations
    forward, flaws = observations.forward, [*dict.fromkeys(flaw for suspect in suspects for flaw in suspect.flaws)]
    if (problem := _with_factors(forward.problem, suspects)) is not forward.problem:
        forward = forward.restated(problem)
    parameters = optimum.parameters.expressed_in(Constants(problem, forward.scales), optimum.parameters.hidden)
    sizes = np.append(optimum.iterate.sizes, np.zeros(len(flaws)))
    return Iterate.at(Observations(forward, [*observations.flaws, *flaws]), parameters, sizes, optimum.simulation)


def _with_factors(problem: Problem, suspects: list[Suspect]) -> Problem:
    for suspect in suspects:
        if suspect.stated is not None:
            (side, key), name = suspect.stated, suspect.factor
            part = problem.front if side is None else problem.phases[side]
            part = replace(part, **{key: Formula(("*", name, getattr(part, key).tree))})  # type: ignore[arg-type]
            change: dict = {"front": part} if side is None else {"phases": {**problem.phases, side: part}}
            unknown, priors = {**problem.unknown, name: 1.0}, {**problem.priors, name: PROPERTY}
            problem = replace(problem, unknown=unknown, priors=priors, **change)
    return problem


def _promising(optimum: Optimum, suspects: list[Suspect]) -> list[Suspect]:
    """The suspects that take much of the misfit away in one linear model of them all, the best first."""
    if (iterate := _freed(optimum, suspects)) is None:
        return []
    constants, flaws = iterate.parameters.constants, iterate.observations.flaws
    first_flaw, stated_flaws = len(iterate.parameters.vector), len(optimum.iterate.sizes)

    def columns(suspect: Suspect) -> list[int]:
        if suspect.stated is not None:
            return [constants.names.index(suspect.factor)]
        return [first_flaw + flaws.index(flaw, stated_flaws) for flaw in suspect.flaws]

    whole = iterate.regression(optimum.used & np.isfinite(iterate.misfit.residual))
    deviation = whole.deviation(optimum.posterior.shape[: len(whole.prior.centre)])
    always = np.setdiff1d(np.arange(len(deviation)), [column for each in suspects for column in columns(each)])

    def linear_fit(freed: list[int]) -> tuple[float, float, np.ndarray]:
        kept = np.append(always, freed).astype(int)
        blocks = [replace(block, jacobian=block.jacobian[:, kept]) for block in whole.blocks]
        regression = Regression(Prior.fixed(deviation[kept]), whole.base[kept], blocks)
        posterior = regression.posterior(np.full(len(blocks), np.log(optimum.iterate.noise.level or 1)))
        misses = blocks[0].residual + blocks[0].jacobian @ posterior.step
        # White noise adds nothing to the product of neighbours, so this measures the systematic part alone.
        return posterior.deviance, float(misses[1:] @ misses[:-1]), posterior.step[len(always) :]

    before, found = linear_fit([])[1], []
    for suspect in suspects:
        deviance, after, step = linear_fit(columns(suspect))
        is_possible = not (suspect.flaws and suspect.flaws[0].kind == "lag" and step[0] < 0)
        if after < (1 - PROMISING) * before and is_possible:
            found.append((deviance, suspect))
    return [suspect for _, suspect in sorted(found, key=lambda pair: pair[0])]


def _sentence(refit: Optimum, suspect: Suspect) -> str:
    problem = refit.iterate.noise.problem
    assert problem.readings is not None
    if suspect.stated is not None:
        (side, key), factor = suspect.stated, refit.parameters.values[suspect.factor]
        where = "" if side is None or len(problem.phases) == 1 else f" on the {('low', 'high')[side]}-x side"
        change = f"{abs(factor - 1):.1%} {'higher' if factor > 1 else 'lower'}"
        return (
            f"The readings fit if the {key.replace('_', ' ')}{where} is {change}. If it is in doubt, give it a prior."
        )
    sizes, names, amount = refit.iterate.sizes[-len(suspect.flaws) :], problem.readings.probes, problem.units.amount
    kind, clauses = suspect.flaws[0].kind, []
    for flaw, size in zip(suspect.flaws, sizes * [flaw.deviation for flaw in suspect.flaws], strict=True):
        who, far = names[flaw.probes[0]] if len(flaw.probes) == 1 else "each probe", abs(size)
        clauses.append(
            {
                "offset": f"{who} reads {amount('u', far, '.2g')} too {'high' if size > 0 else 'low'}",
                "position": f"{who} lies {amount('x', far, '.2g')} further towards {'high' if size > 0 else 'low'} x",
                "lag": f"the probes lag by {amount('t', far, '.3g')}",
                "clock": f"the log's clock started {amount('t', far, '.3g')} {'late' if size > 0 else 'early'}",
            }[kind]
        )
    remedy = {"offset": "offset_sd", "position": "position_sd", "lag": "lag", "clock": "domain.start"}[kind]
    return f"The readings fit if {', and '.join(clauses)}. Correct that, or state {remedy}."
