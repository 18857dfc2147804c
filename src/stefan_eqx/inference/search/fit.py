"""This module fits a problem's unknowns to its observations, in stages of ever richer models."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.inference.evidence import EVIDENCE
from stefan_eqx.inference.forward import Forward
from stefan_eqx.inference.history import History
from stefan_eqx.inference.observation.misfit import FRONT_READING, SHARE_READING
from stefan_eqx.inference.search.gauss_newton import Iterate, Optimum, descend
from stefan_eqx.inference.unknowns.functions import Gaps, UnknownFunctions
from stefan_eqx.inference.unknowns.parameters import Constants, Parameters
from stefan_eqx.problem import TOLERANCES, Problem, states_final


@dataclass(frozen=True)
class StageThresholds:
    """These are the tuning numbers by which a fit starts, finds gaps, and lengthens a series."""

    most_terms: int = 600
    """The most terms of the unknown functions. A step's cost grows with the cube of their number
    plus that of the sensor errors."""
    costly_modes: int = 256
    """The cosines in time beyond which a series needs a log with twice as many times as terms.
    It takes four times as long, and could fit noise."""
    saturated: float = 0.6
    """The share of a series' terms that the observations determine when they may hold more."""
    restarts: int = 2
    """The most restarts from guesses that proved far off. More would let a constant that nothing
    determines wander."""
    far_moved: float = 2.0
    """The change in a guessed constant's parameter that shows its guess to be far off."""
    rescaled: float = 1.5
    """The factor of change in the temperature scale that shows the same."""
    sensitive: float = 0.05
    """The share of a change at a wall that a reading must follow to be sensitive to that wall."""
    gap_intervals: int = 5
    """The least length of a gap, in usual intervals between readings."""
    gap_share: float = 0.01
    """The least length of a gap, as a share of the duration."""
    most_gaps: int = 8
    """The most gaps of one wall. The longest are taken."""

    # Each constant is first scanned coarsely for a better guess. Far from the truth the readings
    # may not depend on it at all, and no gradient helps.
    near: float = 0.7
    """The error, as a share of that of the observations' median, below which gradients lead on."""
    strides: int = 4
    """The most strides either way, each of a factor of 10 or of the temperature scale."""
    plateau: float = 0.02
    """The share by which the error must change to count. A plateau is worth crossing."""
    unexplained: float = 0.35
    """The error above which a fit may be stuck on a plateau, and other guesses are tried."""
    other_strides: tuple[float, ...] = (-0.75, -0.5, -0.25, 0.25, 0.5, 0.75)
    """Those guesses lie so many strides from the stated one."""
    clear_phase: float = 0.15
    """The scaled distance from the melting point at which a reading shows which phase it is in."""


STAGES = StageThresholds()

FitAnew = Callable[[Problem, History], Optimum | None]
"""Such a function fits another problem from its guesses, with all of a solver's own refinement."""


def needs_fit(problem: Problem) -> bool:
    """Tell whether the problem has an unknown constant, or any observation to compare with."""
    observed = problem.readings, *problem.melt_readings, problem.front.position
    return bool(problem.unknown) or states_final(problem) or any(o is not None for o in observed)


def fit(
    forward: Forward, history: History, *, steps: int, start: Optimum | None = None
) -> Optimum | None:
    """Return the most probable unknowns of the solver's problem, or None if it has no solution.

    After a scan for better guesses, the first stage has white noise, and restarts if they prove far
    off. The next ones add the probes' drift, terms for the gaps in the readings, and longer series
    in time. Each takes at most `steps` steps, and the fit is given up if neither model of the noise
    lets it come to rest. `start` is a fit of the same problem by a coarser solver, from which one
    stage is enough.
    """
    if start is not None:
        forward, noise = forward.with_problem(start.forward.problem), start.iterate.noise
        if (iterate := Iterate.at(forward, start.parameters, start.iterate)) is None:
            return None
        return descend(iterate.with_drift(noise.white_level), history, steps, start.hyper)
    if (iterate := _first_iterate(forward)) is None:
        return None
    best = _off_the_plateau(forward, descend(iterate, history, steps), history, steps)
    for _ in range(STAGES.restarts):
        if not (_has_strayed(best) and (iterate := iterate_at(forward, best.parameters.values))):
            break
        best = descend(iterate, history, steps)
    white, best = best, refit_with_drift(best, history, steps)
    if white.is_exhausted and best.is_exhausted:
        return best
    if gaps := _gaps(best):
        best = _refit_with_series(best, best.parameters.functions.time_modes, gaps, history, steps)
    while _wants_more_modes(best):
        # The linear model tells whether a series is long enough, so none needs steps but the last.
        functions, shorter = best.parameters.functions, best
        best = _refit_with_series(best, 2 * functions.time_modes, functions.gaps, history, steps=0)
        has_stalled = best.linear_fit.deviance > shorter.linear_fit.deviance - EVIDENCE.decisive
        if best is shorter or (has_stalled and not _is_saturated(best)):
            break
    return best if best.converged else descend(best.iterate, history, steps, best.hyper)


def refit_with_drift(white: Optimum, history: History, steps: int) -> Optimum:
    """Return the fit under the whole model of the noise, from the one under `white` noise."""
    iterate, misfit = white.iterate, white.iterate.misfit
    if not len(misfit.residual):
        return white
    prior_hyper, log_noise = np.split(white.hyper, [len(white.linear_fit.prior_hyper)])
    drifting = iterate.with_drift(float(np.exp(log_noise[0])))
    # Each of the new groups starts from the noise that its first observation had.
    firsts = np.unique(drifting.noise.labels(misfit), return_index=True)[1]
    log_noise = log_noise[iterate.noise.labels(misfit)[firsts]]
    hyper = np.concatenate([prior_hyper, drifting.noise.drift_prior().centre, log_noise])
    return descend(drifting, history, steps, hyper)


def refit_with_discrepancy(
    optimum: Optimum, history: History, seen: float, steps: int = 20
) -> Optimum:
    """Return the fit that trusts the readings no further than a model discrepancy allows.

    `seen` is the scaled size of the systematic part of the residuals.
    """
    noise, linear_fit = optimum.iterate.noise, optimum.linear_fit
    # The drift's prior becomes fixed, and loses its hyperparameters.
    kept = len(linear_fit.prior_hyper) - len(noise.drift_prior().centre)
    hyper = np.append(optimum.hyper[:kept], np.log(linear_fit.noise))
    iterate = replace(optimum.iterate, noise=replace(noise, seen_discrepancy=seen))
    # It starts from a fit that heeds the readings too much, and its large residuals make it slow.
    # At the usual tolerance it would always stop on that side.
    return descend(iterate, history, steps, hyper, aim=1 / 3)


def refit_with_quick_drift(optimum: Optimum, history: History, steps: int = 10) -> Optimum:
    """Return the fit that allows for a drift quicker than its series, if the residuals show one."""
    iterate, used = optimum.iterate, optimum.used
    residual = iterate.residual + iterate.misfit.jacobian @ optimum.remainder
    noise = iterate.noise.with_quick_drift(
        iterate.misfit.source[used], residual[used], optimum.white_noise[used]
    )
    if noise is iterate.noise:
        return optimum
    return descend(replace(iterate, noise=noise), history, steps, optimum.hyper)


def _first_iterate(forward: Forward) -> Iterate | None:
    """Return the iterate at the guesses or at better ones, or None if none has a solution.

    Raise InputError if there is a solution only for the other sign of a guess.
    """
    problem, best = forward.problem, iterate_at(forward, {})
    constants = Constants(problem, forward.scales)
    # Temperatures come first, since the readings tell their size at once.
    for i in np.argsort(constants.is_logarithmic, kind="stable"):
        # While functions are unknown, a large error says nothing of the constants.
        is_usable = best and (best.parameters.functions.size or relative_error(best) < STAGES.near)
        if not (constants.has_prior[i] or is_usable):
            best = _scan(forward, constants, i, best)
    for name, guess in problem.unknown.items() if best is None else ():
        if name not in problem.priors and iterate_at(forward, {name: -guess}):
            raise InputError(
                f"unknown.{name}: there is no solution while it has the sign of its guess, "
                f"{guess:g}, but there is one at {-guess:g}. A guess keeps its sign: change it, or "
                "state a prior {value: ..., sd: ...}"
            )
    return best


def _off_the_plateau(forward: Forward, found: Optimum, history: History, steps: int) -> Optimum:
    """Return the best of a fit that explains little, and of fits from other guesses.

    While the front reaches no probe, the readings do not depend on the constants. A guess at which
    they do is a better start, even if its error is larger.
    """
    constants, error = Constants(forward.problem, forward.scales), relative_error(found.iterate)
    if error < STAGES.unexplained:
        return found
    starts = []
    for i, stride in product(np.flatnonzero(~constants.has_prior).tolist(), STAGES.other_strides):
        guess, unit = constants.guess[i], constants.unit[i]
        value = guess + stride * unit if unit else guess * 10.0**stride
        start = value * guess > 0 and iterate_at(forward, {constants.names[i]: float(value)})
        if start and abs(relative_error(start) / error - 1) > STAGES.plateau:
            starts.append(start)
    nearest = sorted(starts, key=relative_error)[: STAGES.restarts]
    fits = [found, *(descend(start, history, steps) for start in nearest)]
    return min(fits, key=lambda each: relative_error(each.iterate))


def iterate_at(forward: Forward, guesses: dict[str, float]) -> Iterate | None:
    """Return the iterate of the problem with these guesses, and the scales that follow from them.

    A constant with a stated prior keeps it. Return None if there is no solution.
    """
    problem = forward.problem
    if guesses := {name: value for name, value in guesses.items() if name not in problem.priors}:
        forward = forward.with_problem(replace(problem, unknown={**problem.unknown, **guesses}))
    return Iterate.at(forward, Parameters.guessed(forward.problem, forward.scales))


def _scan(forward: Forward, constants: Constants, i: int, best: Iterate | None) -> Iterate | None:
    """Return the best of `best` and the iterates whose `i`-th constant lies whole strides away.

    The strides go up until the error grows or is small, and then down, unless it fell by a fifth.
    """
    others = best.parameters.values if best else {}
    name, guess, unit = constants.names[i], constants.guess[i], constants.unit[i]
    least = first = relative_error(best) if best else np.inf
    for direction in 1, -1:
        last = first
        for stride in direction * np.arange(1, STAGES.strides + 1):
            value = guess + stride * unit if unit else guess * 10.0**stride
            if value * guess <= 0:
                break
            trial = iterate_at(forward, others | {name: float(value)})
            error = relative_error(trial) if trial else np.inf
            if error < (1 - STAGES.plateau) * least:
                best, least = trial, error
            # A temperature that leaves no solution a whole range away lies on the wrong side.
            if (unit and not trial) or error > (1 + STAGES.plateau) * last or error < STAGES.near:
                break
            last = error
        if least < (1 - 10 * STAGES.plateau) * first or least < STAGES.near:
            break
    return best


def relative_error(iterate: Iterate) -> float:
    """Return how far an iterate is from the readings, where their own median scores 1.

    That is the mean absolute residual over the readings' spread, for the worst kind of
    them, plus the front's `_shortfall`. A reading that is not reached counts as far off.
    """
    forward, misfit, shares = iterate.observations.forward, iterate.misfit, [0.0]
    scales, kinds = forward.scales, []
    if (readings := forward.problem.readings) is not None:
        kinds.append((misfit.source >= 0, scales.temperature / np.sqrt(readings.count), readings.u))
    if (front_readings := forward.problem.front_readings) is not None:
        kinds.append((misfit.source == FRONT_READING, scales.travel, front_readings.s))
    if (share_readings := forward.problem.share_readings) is not None:
        kinds.append((misfit.source == SHARE_READING, 1.0, share_readings.s))
    for rows, unit, observed in kinds:
        if spread := np.mean(np.abs(observed - np.median(observed))):
            errors = np.abs(misfit.residual[rows]) * unit / spread
            shares.append(np.mean(np.nan_to_num(errors, nan=np.nanmax([5, *errors]))))
    return float(max(shares)) + _shortfall(forward, misfit.front.value)


def _shortfall(forward: Forward, front: np.ndarray) -> float:
    """Return by how many decades the front's travel falls short of the probes that it must pass.

    Those are the probes that clearly read a temperature of the other phase than they start in.
    `front` holds the front's positions in order of time.
    """
    problem, scales, front = forward.problem, forward.scales, front[np.isfinite(front)]
    if (readings := problem.readings) is None or problem.front.liquid is None or not len(front):
        return 0.0
    excess = (readings.u - scales.melting_point) / scales.temperature
    reads_low_side = (excess > 0) == (problem.front.liquid == 0)
    passed = (np.abs(excess) > STAGES.clear_phase) & (reads_low_side != (readings.x < front[0]))
    farthest = np.abs(readings.x[passed] - front[0]).max(initial=0)
    return float(
        np.log10(max(farthest / max(np.ptp(front), TOLERANCES.rounding * scales.depth), 1))
    )


def _refit_with_series(
    optimum: Optimum, time_modes: int, gaps: Gaps, history: History, steps: int
) -> Optimum:
    """Return the fit with this longer series, or `optimum` itself if its simulation fails."""
    forward, old = optimum.forward, optimum.iterate
    functions = UnknownFunctions(forward.problem, forward.scales, time_modes, gaps)
    parameters = old.parameters.expressed_in(old.parameters.constants, functions)
    new = Iterate.at(forward, parameters, old)
    if new is None or (new.misfit.simulation.failures and not optimum.simulation.failures):
        return optimum
    return descend(replace(new, noise=old.noise, drift=old.drift), history, steps, optimum.hyper)


def _has_strayed(optimum: Optimum) -> bool:
    """Tell whether the guesses were so far off that their priors and scales do not suit the fit."""
    forward, parameters = optimum.forward, optimum.parameters
    is_guess = ~parameters.constants.has_prior
    if not is_guess.any():
        return False
    scale = forward.with_problem(
        replace(forward.problem, unknown=parameters.values)
    ).scales.temperature
    is_rescaled = abs(np.log(scale / forward.scales.temperature)) > np.log(STAGES.rescaled)
    moved = np.abs(parameters.vector[: len(is_guess)][is_guess]).max()
    return bool(moved > STAGES.far_moved or is_rescaled)


def _is_saturated(optimum: Optimum) -> bool:
    """Tell whether the observations determine most of the parameters, beside half of the drift."""
    return optimum.linear_fit.degrees_of_freedom > (
        STAGES.saturated * len(optimum.parameters.vector) + len(optimum.iterate.drift) / 2
    )


def _wants_more_modes(optimum: Optimum) -> bool:
    """Tell whether the series in time may be doubled, and is saturated or leaves a pattern."""
    functions, observations = optimum.parameters.functions, optimum.iterate.observations
    problem, modes = functions.problem, functions.time_modes
    doubled = UnknownFunctions(problem, functions.scales, 2 * modes)
    is_allowed = functions.varies_in_time and doubled.size <= STAGES.most_terms
    times = [points["t"] for points in observations.front_points[1:]]
    count = len(np.unique(np.concatenate([*times, problem.readings.t if problem.readings else []])))
    has_room = modes < (count if modes < STAGES.costly_modes else count / 4)
    return is_allowed and has_room and (_is_saturated(optimum) or optimum.is_patterned)


def _gaps(optimum: Optimum) -> Gaps:
    """Return, for each unknown wall, the longest times in which no reading is sensitive to it.

    They come from breaks in the log, from probes that died, and from a late start.
    """
    problem, parameters, gaps = optimum.forward.problem, optimum.parameters, {}
    if (readings := problem.readings) is None or problem.front.position is not None:
        return {}
    start, end = problem.domain["t"]
    used, jacobian = optimum.used[: len(readings.t)], optimum.iterate.misfit.jacobian
    usual = np.median(np.diff(np.unique([start, *readings.t, end])))
    shortest = max(STAGES.gap_intervals * usual, STAGES.gap_share * (end - start))
    for wall in (name for name in parameters.functions.names if name.startswith("x_")):
        constant_term = parameters.constants.size + parameters.functions.columns[wall].start
        sensitivity = np.abs(jacobian[: len(used), constant_term]) / np.sqrt(readings.count)
        times = np.unique([start, *readings.t[used & (sensitivity > STAGES.sensitive)], end])
        lengths = np.diff(times)
        longest = np.sort(np.argsort(-lengths, kind="stable")[: STAGES.most_gaps])
        gaps[wall] = [
            (float(times[i]), float(times[i + 1])) for i in longest if lengths[i] > shortest
        ]
    return {wall: intervals for wall, intervals in gaps.items() if intervals}
