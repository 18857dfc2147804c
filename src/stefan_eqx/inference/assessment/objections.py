"""Reasons not to trust a fit that no residual of the physics shows: above all, that nothing determines it."""

from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.observation.noise import MODEL_ERROR
from stefan_eqx.inference.unknowns.constants import Constants
from stefan_eqx.physics.model import Model
from stefan_eqx.physics.scales import Scales
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import UNSTATED_LABELS, unstated_functions
from stefan_eqx.result import UNDETERMINED, Z95, Estimate

# The widest 95% interval of a constant that counts as determined, either way: a factor, or a share of the scale.
VAGUE_FACTOR, VAGUE_TEMPERATURE = 3.0, 0.5
VANISHED = 0.02  # of its guess: a constant this small was on its way to the other sign
LEAST_TRAVEL = 0.2  # of the scale: a front that hardly moves may still have a band this wide
LONG_AFTER, INTERVALS_AFTER = 0.1, 8  # of the duration, and of the usual time between readings


def intervals(
    constants: Constants, vector: np.ndarray, deviation: Float[np.ndarray, " constants"]
) -> dict[str, Estimate]:
    half = np.fmin(Z95 * deviation, 50)  # Beyond that, an exponential would overflow.
    low, value, high = (constants(vector[: constants.size] + sign * half) for sign in (-1, 0, 1))
    return {
        name: Estimate(float(value[name]), *sorted([float(low[name]), float(high[name])]))
        for name in value
    }


def vague_constants(
    problem: Problem,
    constants: Constants,
    deviation: Float[np.ndarray, " constants"],
    found: Mapping[str, Estimate],
) -> Iterator[str]:
    """A constant with a stated prior is known that well, whatever the observations add."""
    widest = np.where(constants.is_logarithmic, np.log(VAGUE_FACTOR), VAGUE_TEMPERATURE)
    for i in np.flatnonzero((Z95 * deviation > widest) & ~constants.has_prior):
        name, estimate = constants.names[i], found[constants.names[i]]
        has_vanished = (
            constants.is_logarithmic[i] and estimate.value / problem.unknown[name] < VANISHED
        )
        yield (
            f"{UNDETERMINED} {name}: it may be anything from {estimate.low:.3g} to "
            f"{estimate.high:.3g}. State it or another unknown, give one a prior, or add readings that depend on it."
            + " It has gone far towards 0, and a guess keeps its sign: check that."
            * bool(has_vanished)
        )


def vague_front(problem: Problem, scales: Scales, model: Model) -> Iterator[str]:
    y, t = np.meshgrid(
        np.linspace(*problem.domain.get("y", (0, 0)), 5),
        np.linspace(model.breaks[0], model.breaks[-1], 65),
    )
    points = {"y": y.ravel(), "t": t.ravel()}
    deviation, front = model.front_deviation(points), model.front(points).value
    # Among layers, fronts come and go, and a front's place is ill defined as it does.
    if deviation is None or not problem.phases or not np.isfinite(front + deviation).all():
        return
    if (half := Z95 * deviation.max()) > max(np.ptp(front), LEAST_TRAVEL * scales.travel):
        sought = "; ".join(
            [*(UNSTATED_LABELS[gap] for gap in unstated_functions(problem)), *problem.unknown]
        )
        yield (
            f"{UNDETERMINED} the front: its band reaches {problem.units.amount('s', half, '.3g')} "
            f"either way, more than it moves. Add readings, or state some of this: {sought}."
        )


def too_few_records(problem: Problem, end_time: float) -> Iterator[str]:
    """A hidden wall takes up one whole record in time. The prior would fill in for a missing one, and look sure."""
    hidden, readings = (
        [gap for gap in unstated_functions(problem) if gap in ("x_min", "x_max")],
        problem.readings,
    )
    if not hidden or any(phase.final is not None for phase in problem.phases.values()):
        return
    has_front = problem.front.position is not None or problem.front_readings is not None
    records = has_front + (0 if readings is None else len(np.unique(readings.x)))
    walls = " and ".join(f"boundaries.{wall}" for wall in hidden)
    guessed = [name for name in problem.unknown if name not in problem.priors]
    if records < len(hidden) + bool(guessed):
        sought = " and ".join([walls, *guessed])
        yield f"There are too few probes ({records}) to determine {sought}. State one of these, or add a probe."
    times = [each.t for each in (readings, problem.front_readings) if each is not None]
    if times and problem.front.position is None:
        t, duration = np.unique(np.concatenate(times)), end_time - problem.domain["t"][0]
        if end_time - t[-1] > duration * max(LONG_AFTER, INTERVALS_AFTER / len(t)):
            last = problem.units.amount("t", t[-1])
            yield f"Nothing tells {walls} after the last reading, at t = {last}. End domain.t there, or state it."


def patterned_misfit(problem: Problem, scales: Scales, size: float) -> Iterator[str]:
    """`size` is the systematic part of the readings' misses, in scale."""
    if size > MODEL_ERROR:
        yield (
            f"The readings miss the fit by {problem.units.amount('u', size * scales.temperature, '.3g')} (rms) in a "
            "pattern that noise would not make. Something that the problem states does not hold for them."
        )


def inferred_note(problem: Problem) -> Iterator[str]:
    if gaps := unstated_functions(problem):
        yield f"Inferred as the smoothest that the observations allow: {'; '.join(UNSTATED_LABELS[name] for name in gaps)}."
