"""Reasons not to trust a fit that no residual shows: above all, that the observations do not determine it."""

from collections.abc import Iterator, Mapping

import numpy as np

from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.gaps import LABELS, missing
from stefan_eqx.result import Z95, Estimate
from stefan_eqx.solvers.spectral.candidate import Candidate
from stefan_eqx.solvers.spectral.collocation import Setting, nodes
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.window import FRONT

# A constant whose interval spans more than this factor either way was not determined by the observations.
VAGUE_FACTOR = 3.0
# Residuals that follow a pattern, and are this large a share of the temperatures, are no noise.
LARGE_MISFIT = 0.03


def of_search(setting: Setting, candidate: Candidate, widening: float) -> Iterator[str]:
    ending, (start, end) = candidate.ending, setting.problem.domain["t"]
    if ending.stuck:
        yield (
            f"The solution could not be continued beyond t = {ending.time:.6g}. "
            "The front may run away there, or a corner be too sharp to resolve."
        )
    if ending.wall is not None and ending.time - start < 1e-6 * (end - start):
        yield "The front runs into a wall at once. Check the phases' order and states, and the signs at the walls."
    if not candidate.converged:
        yield "The fit to the observations did not settle."
    if widening > 2 and candidate.noise[0] > LARGE_MISFIT:
        yield (
            f"The readings miss the fit by {candidate.noise[0] * setting.scales.temperature:.3g} (rms) in a pattern "
            "that noise would not make. Something that the problem states does not hold for them."
        )


def of_posterior(setting: Setting, model: Spectral, unknown: Mapping[str, Estimate]) -> Iterator[str]:
    for name, estimate in unknown.items():
        assert estimate.low is not None and estimate.high is not None
        if abs(np.log(estimate.high / estimate.low)) > 2 * np.log(VAGUE_FACTOR):
            yield (
                f"The observations do not determine {name}: it may be anything from {estimate.low:.3g} to "
                f"{estimate.high:.3g}. State it or another unknown, or add readings that depend on it."
            )
    points = [nodes(window, "front", FRONT) for window in model.windows]
    joined = {axis: np.concatenate([each[axis] for each in points]) for axis in "yt"}
    joined["t"] = np.minimum(joined["t"], model.end)
    if (deviation := model.front_deviation(joined)) is None:
        return
    if (half := Z95 * deviation.max()) > max(np.ptp(model.front(joined).value), 0.2 * setting.scales.travel):
        sought = "; ".join([*(LABELS[gap] for gap in missing(setting.problem)), *unknown])
        yield (
            f"The observations do not determine the front: its band reaches {half:.3g} either way, more than "
            f"it moves. Add readings, or state some of this: {sought}."
        )


def of_counting(problem: Problem, end_time: float) -> Iterator[str]:
    """A hidden wall takes up one whole record in time. The prior would fill in for a missing one, and look sure."""
    hidden, readings = [gap for gap in missing(problem) if gap in ("x_min", "x_max")], problem.readings
    if not hidden or any(phase.final is not None for phase in problem.phases.values()):
        return
    records = (problem.front.position is not None) + (0 if readings is None else len(np.unique(readings.x)))
    walls = " and ".join(f"boundaries.{wall}" for wall in hidden)
    if records < len(hidden) + bool(problem.unknown):
        sought = " and ".join([walls, *problem.unknown])
        yield f"There are too few probes ({records}) to determine {sought}. State one of these, or add a probe."
    if readings is not None and problem.front.position is None:
        last, duration = readings.t.max(), end_time - problem.domain["t"][0]
        if end_time - last > duration * max(0.1, 8 / len(np.unique(readings.t))):
            yield f"Nothing tells {walls} after the last reading, at t = {last:.6g}. End domain.t there, or state it."
