"""The fit of a problem's unknowns to its observations, over any forward solver."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.inference.forward import Forward
from stefan_eqx.inference.history import History
from stefan_eqx.inference.observation.misfit import Observations
from stefan_eqx.inference.observation.probes import stated_sensor_errors
from stefan_eqx.inference.search.gauss_newton import Iterate, Optimum, descend
from stefan_eqx.inference.search.guesses import first_iterate, guessed
from stefan_eqx.inference.unknowns.constants import Constants
from stefan_eqx.inference.unknowns.functions import Interval, UnknownFunctions
from stefan_eqx.problem.definition import Problem

MOST_TERMS, MOST_SENSOR_ERRORS = 600, 400  # Each step's cost grows with the cube of their sum.
COSTLY = 256  # A longer series is for logs with twice as many times: it takes four times as long, and could fit noise.
STRAINED = 0.6  # When the observations determine this share of a series' terms, they may hold more.
WORTH_IT = 10.0  # in deviance: the gain for which a longer series is doubled once more
FAR_MOVED, RESCALED = 2.0, 1.5  # in a parameter, and as a factor of the temperature scale
RESTARTS = (
    2  # from guesses that proved far off; more would let a constant that nothing determines wander
)
FELT = 0.05  # A reading bears on a wall if it follows this share of a change there.
LONG_SILENCE, SHORTEST_SILENCE = (
    5,
    0.01,
)  # in usual intervals between readings, and as a share of the duration
MOST_SILENCES = 8


def needs_fit(problem: Problem) -> bool:
    observed = problem.readings, problem.front_readings, problem.front.position
    finals = (phase.final for phase in problem.phases.values())
    return bool(problem.unknown) or any(each is not None for each in (*observed, *finals))


def fit(
    forward: Forward, history: History, *, steps: int = 40, start: Optimum | None = None
) -> Optimum | None:
    """None if no simulation succeeds. `start` is the fit of the same problem by a coarser solver."""
    if len(stated_sensor_errors(forward.problem)) > MOST_SENSOR_ERRORS:
        raise InputError(
            f"measurements: offsets and positions in doubt number more than the limit of {MOST_SENSOR_ERRORS}"
        )
    if start is not None:
        forward = forward.restated(start.iterate.observations.forward.problem)
        observations = Observations(forward, start.iterate.observations.sensor_errors)
        iterate = Iterate.at(observations, start.parameters, start.iterate.sizes, start.simulation)
        if iterate is None:
            return None
        return descend(iterate.with_drift(start.iterate.noise.level), history, steps, start.hyper)
    if (iterate := first_iterate(forward)) is None:
        return None
    best = descend(iterate, history, steps)
    for _ in range(RESTARTS):
        if not _has_strayed(best) or (iterate := guessed(forward, best.parameters.values)) is None:
            break
        best = descend(iterate, history, steps)
    best = with_drift(best, history, steps)
    if blind := _blind_intervals(best):
        best = (
            _with_series(best, best.parameters.functions.time_modes, blind, history, steps) or best
        )
    while _wants_modes(best):
        # The linear model tells whether a series is long enough, so one that is left behind needs no steps.
        functions, coarser = best.parameters.functions, best
        best = _with_series(best, 2 * functions.time_modes, functions.blind, history, 0) or best
        if (
            best.linear_fit.deviance > coarser.linear_fit.deviance - WORTH_IT
            and not _is_strained(best)
        ) or best is coarser:
            break
    return best if best.converged else descend(best.iterate, history, steps, best.hyper)


def with_drift(white: Optimum, history: History, steps: int) -> Optimum:
    """The fit under the whole model of the noise, from the one under white noise."""
    groups, noise = (
        white.iterate.noise.groups(white.iterate.misfit),
        white.hyper[len(white.linear_fit.shape) :],
    )
    if not len(groups):
        return white
    iterate = white.iterate.with_drift(float(np.exp(noise[0])))
    firsts = np.unique(iterate.noise.groups(iterate.misfit), return_index=True)[1]
    hyper = np.concatenate(
        [white.linear_fit.shape, iterate.noise.prior().centre, noise[groups[firsts]]]
    )
    return descend(iterate, history, steps, hyper)


def with_model_error(optimum: Optimum, history: History, steps: int = 10) -> Optimum:
    """The fit that trusts the readings no further than a model that is known to be wrong allows."""
    noise, kept = (
        optimum.iterate.noise,
        len(optimum.linear_fit.shape) - len(optimum.iterate.noise.prior().centre),
    )
    iterate = replace(optimum.iterate, noise=replace(noise, is_model_wrong=True))
    return descend(
        iterate, history, steps, np.append(optimum.hyper[:kept], np.log(optimum.linear_fit.noise))
    )


def _has_strayed(optimum: Optimum) -> bool:
    """Whether the guesses were so far off that their priors and scales are not those of the solution."""
    forward, parameters = optimum.iterate.observations.forward, optimum.parameters
    is_guess = ~parameters.constants.has_prior
    if not is_guess.any():
        return False
    scale = forward.restated(replace(forward.problem, unknown=parameters.values)).scales.temperature
    moved = np.abs(parameters.vector[: len(is_guess)][is_guess]).max()
    return bool(
        moved > FAR_MOVED or abs(np.log(scale / forward.scales.temperature)) > np.log(RESCALED)
    )


def _with_series(
    optimum: Optimum,
    modes: int,
    blind: Mapping[str, Sequence[Interval]],
    history: History,
    steps: int,
) -> Optimum | None:
    observations = optimum.iterate.observations
    problem, scales = observations.forward.problem, observations.forward.scales
    parameters = optimum.parameters.expressed_in(
        Constants(problem, scales), UnknownFunctions(problem, scales, modes, blind)
    )
    iterate = Iterate.at(observations, parameters, optimum.iterate.sizes, optimum.simulation)
    if iterate is None or (iterate.misfit.simulation.failures and not optimum.simulation.failures):
        return None
    iterate = replace(iterate, noise=optimum.iterate.noise, drift=optimum.iterate.drift)
    return descend(iterate, history, steps, optimum.hyper)


def _is_strained(optimum: Optimum) -> bool:
    return (
        optimum.linear_fit.degrees_of_freedom
        > STRAINED * len(optimum.parameters.vector) + len(optimum.iterate.drift) / 2
    )


def _wants_modes(optimum: Optimum) -> bool:
    """Whether the observations settled most of the series' terms, or left a pattern that more might explain."""
    functions, observations = optimum.parameters.functions, optimum.iterate.observations
    if (
        not functions.varies_in_time
        or UnknownFunctions(functions.problem, functions.scales, 2 * functions.time_modes).size
        > MOST_TERMS
    ):
        return False
    times = [points["t"] for points in observations.fronts[1:]]
    times += [observations.probes.readings.t] if observations.probes else []
    count = len(np.unique(np.concatenate(times)))
    has_room = functions.time_modes < (count if functions.time_modes < COSTLY else count / 4)
    return has_room and (_is_strained(optimum) or optimum.is_patterned)


def _blind_intervals(optimum: Optimum) -> dict[str, list[Interval]]:
    """For each hidden wall, the longest times in which no reading bears on it: gaps, dead probes, a late start."""
    parameters, misfit = optimum.parameters, optimum.iterate.misfit
    problem, found = parameters.functions.problem, {}
    if (readings := problem.readings) is None or problem.front.position is not None:
        return {}
    (start, end), used = problem.domain["t"], optimum.used[: len(readings.t)]
    for wall in (name for name in parameters.functions.names if name.startswith("x_")):
        level = parameters.constants.size + parameters.functions.columns[wall].start
        response = np.abs(misfit.jacobian[: len(used), level]) / np.sqrt(readings.count)
        felt = np.unique([start, *readings.t[used & (response > FELT)], end])
        usual = np.median(np.diff(np.unique([start, *readings.t, end])))
        silences = np.diff(felt)
        longest = np.sort(np.argsort(-silences, kind="stable")[:MOST_SILENCES])
        shortest = max(LONG_SILENCE * usual, SHORTEST_SILENCE * (end - start))
        found[wall] = [
            (float(felt[i]), float(felt[i + 1])) for i in longest if silences[i] > shortest
        ]
    return {wall: intervals for wall, intervals in found.items() if intervals}
