"""Better first guesses. Far from the truth the readings may not depend on a constant at all, and no gradient helps."""

from dataclasses import replace

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.inference.forward import Forward
from stefan_eqx.inference.observation.misfit import FRONT_READING, Observations
from stefan_eqx.inference.observation.probes import stated_sensor_errors
from stefan_eqx.inference.search.gauss_newton import Iterate
from stefan_eqx.inference.unknowns.parameters import Parameters

NEAR = 0.7  # of the miss that the observations' own median makes: from there on, gradients lead the way
STRIDES = 4  # of a factor of 10, or of the temperature scale, either way
CLEAR = 0.15  # of the temperature scale: a reading this far from the melting point shows which phase it is in
LEVEL = 0.02  # A miss that grows by less than this share is a plateau, which is worth crossing.


def first_iterate(forward: Forward) -> Iterate | None:
    """A simulation at the guesses, or at better ones, found constant by constant, where those are far off."""
    best = guessed(forward, {})
    parameters = Parameters.guessed(forward.problem, forward.scales)
    constants = parameters.constants
    # Temperatures first, since the readings tell their size at once.
    for i in np.argsort(constants.is_logarithmic, kind="stable"):
        # While functions are hidden, a large miss says nothing of the constants.
        if constants.has_prior[i] or (
            best is not None and (parameters.functions.size or _miss(best) < NEAR)
        ):
            continue
        name, others = constants.names[i], {} if best is None else best.parameters.values
        guess = others.get(name, constants.guess[i])
        least = first = np.inf if best is None else _miss(best)
        for direction in 1, -1:
            last = first
            for stride in direction * np.arange(1, STRIDES + 1):
                value = (
                    guess * 10.0**stride
                    if constants.is_logarithmic[i]
                    else guess + stride * constants.unit[i]
                )
                if value * guess <= 0:
                    break
                trial = guessed(forward, others | {name: float(value)})
                miss = np.inf if trial is None else _miss(trial)
                if miss < (1 - LEVEL) * least:
                    best, least = trial, miss
                # A temperature that leaves no solution a whole range away lies on the wrong side.
                is_hopeless = trial is None and not constants.is_logarithmic[i]
                if is_hopeless or miss > (1 + LEVEL) * last or miss < NEAR:
                    break
                last = miss
            if least < (1 - 10 * LEVEL) * first or least < NEAR:
                break
    for name, guess in forward.problem.unknown.items() if best is None else ():
        if name not in forward.problem.priors and guessed(forward, {name: -guess}) is not None:
            raise InputError(
                f"unknown.{name}: there is no solution while it has the sign of its guess, {guess:g}, but there is "
                f"one at {-guess:g}. A guess keeps its sign: change it, or state a prior {{value: ..., sd: ...}}"
            )
    return best


def guessed(forward: Forward, guesses: dict[str, float]) -> Iterate | None:
    """The problem with these guesses in place of its own, and with the scales that follow from them."""
    problem = forward.problem
    if guesses := {name: value for name, value in guesses.items() if name not in problem.priors}:
        forward = forward.restated(replace(problem, unknown={**problem.unknown, **guesses}))
    sensor_errors = stated_sensor_errors(problem)
    parameters = Parameters.guessed(forward.problem, forward.scales)
    return Iterate.at(
        Observations(forward, sensor_errors), parameters, np.zeros(len(sensor_errors))
    )


def _miss(iterate: Iterate) -> float:
    """The mean miss of the readings of each kind, against their own spread. One that is not reached counts as far."""
    forward, misfit, shares = iterate.observations.forward, iterate.misfit, [0.0]
    problem, scales = forward.problem, forward.scales
    kinds = []
    if (readings := problem.readings) is not None:
        kinds.append(
            (
                misfit.residual[misfit.source >= 0] * scales.temperature / np.sqrt(readings.count),
                readings.u,
            )
        )
    if (ruler := problem.front_readings) is not None:
        kinds.append((misfit.residual[misfit.source == FRONT_READING] * scales.travel, ruler.s))
    for misses, observed in kinds:
        if spread := np.mean(np.abs(observed - np.median(observed))):
            shares.append(
                np.mean(
                    np.nan_to_num(
                        np.abs(misses) / spread,
                        nan=max(np.nanmax([0, *np.abs(misses)]) / spread, 5),
                    )
                )
            )
    return float(max(shares)) + _shortfall(iterate)


def _shortfall(iterate: Iterate) -> float:
    """By how many decades the front falls short of the probes that read a temperature of the phase behind it."""
    forward, front = iterate.observations.forward, iterate.misfit.front.value
    problem, scales, front = forward.problem, forward.scales, front[np.isfinite(front)]
    if (readings := problem.readings) is None or problem.front.liquid is None or not len(front):
        return 0.0
    excess = (readings.u - scales.melting_point) / scales.temperature
    should_be_low = (excess > 0) == (problem.front.liquid == 0)
    passed = (np.abs(excess) > CLEAR) & (should_be_low != (readings.x < front[0]))
    farthest = np.abs(readings.x[passed] - front[0]).max(initial=0)
    return float(np.log10(max(farthest / max(np.ptp(front), 1e-9 * scales.depth), 1)))
