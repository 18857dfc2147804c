"""This module checks that the observations determine what is sought.

No residual of the equations can show that.
"""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.physics import Model, sampler_of, scales_of, value_at
from stefan_eqx.posterior import Z95, Posterior
from stefan_eqx.problem import UNSTATED_LABELS, Problem, states_final, unstated_functions
from stefan_eqx.problem.level_sets import box_walls
from stefan_eqx.result import Fit
from stefan_eqx.verification.misfit import reading_residuals
from stefan_eqx.verification.thresholds import THRESHOLDS

MISFITS = Code.MISFIT, Code.MISFIT_PATTERN, Code.RIVAL_MODEL


def determinacy_checks(problem: Problem, fit: Fit) -> Iterator[Check]:
    """Check the width of the posterior, if there is one, and that the records could suffice."""
    # A fit that misses its readings says nothing of what they could determine.
    is_met = all(check.passed for check in fit.checks if check.code in MISFITS)
    if fit.posterior is not None and is_met:
        yield from _constant_checks(problem, fit.posterior)
        yield from _front_checks(problem, fit.posterior, fit.model)
    if problem.unknown or unstated_functions(problem):
        yield from _noise_checks(problem)
        yield from _reach_checks(problem, fit) if is_met else ()
    yield from _record_checks(problem, float(fit.model.breaks[-1]))


def _constant_checks(problem: Problem, posterior: Posterior) -> Iterator[Check]:
    """Check that each constant's interval is narrow, unless it has a stated prior."""
    constants, half_widths = posterior.constants, Z95 * posterior.constants_deviation
    for i, (name, estimate) in enumerate(posterior.intervals().items()):
        # A logarithm's prior is inherited, and may be that of a constant which was left vague.
        if name in problem.priors and not constants.is_logarithmic[i]:
            continue
        message = (
            f"The observations do not determine {name}: it may be anything from "
            f"{estimate.low:.3g} to {estimate.high:.3g}. State it or another unknown, or add "
            "readings that depend on it. A prior helps too, with a method that takes one."
        )
        limit = THRESHOLDS.vague_temperature
        if constants.is_logarithmic[i]:
            limit = np.log(THRESHOLDS.vague_factor)
            if estimate.value / constants.guess[i] < THRESHOLDS.vanished:
                message += " It has gone far towards 0, and a guess keeps its sign: check that."
        yield Check(Code.DETERMINACY, half_widths[i], limit, message, name)


def _front_checks(problem: Problem, posterior: Posterior, model: Model) -> Iterator[Check]:
    """Check that the front's band is nowhere wider than the distance which the front moves."""
    # Among layers, fronts come and go, and a front's place is ill defined as it does.
    if not posterior.has_front or not problem.phases:
        return
    points, travel = sampler_of(problem, model, {}).front_overview()
    half_width = posterior.front_half_width(model, points)
    if not np.isfinite(travel + half_width).all():
        return
    sought = [*(UNSTATED_LABELS[name] for name in unstated_functions(problem)), *problem.unknown]
    message = (
        "The observations do not determine the front: its band reaches "
        f"{problem.units.amount('s', half_width.max(), '.3g')} either way, more than it moves. "
        f"Add readings, or state some of this: {'; '.join(sought)}."
    )
    limit = max(travel, THRESHOLDS.least_travel * scales_of(problem).travel)
    yield Check(Code.DETERMINACY, half_width.max(), limit, message, "front")


def _noise_checks(problem: Problem) -> Iterator[Check]:
    """Check that readings of no stated noise outnumber the constants, and so tell their noise."""
    counts = {}
    if (readings := problem.readings) is not None:
        is_unstated = np.array([sensor.noise is None for sensor in readings.sensor_by_probe])
        counts["temperature"] = int(is_unstated[readings.probe].sum())
    for what, read in ("front", problem.front_readings), ("liquid share", problem.share_readings):
        if read is not None:
            counts[f"the {what}"] = int(np.isnan(read.noise).sum())
    for what, count in counts.items():
        if count and problem.unknown:
            message = (
                f"There are too few readings of {what} ({count}) to tell both "
                f"{', '.join(problem.unknown)} and their own noise. State their noise, or add more."
            )
            yield Check(Code.DETERMINACY, len(problem.unknown) + 1, count, message, "noise")


def _reach_checks(problem: Problem, fit: Fit) -> Iterator[Check]:
    """Check that the readings show a lone phase to have reached a probe, if nothing else tells.

    Beyond the front all is at the melting point, whatever the unknowns. A fit to such readings puts
    the front just at a probe, where it can follow a little of the noise.
    """
    readings = problem.readings
    is_sought = problem.unknown.keys() - problem.priors.keys() or unstated_functions(problem)
    is_told = problem.melt_readings or problem.front.position or states_final(problem)
    if readings is None or len(problem.phases) != 1 or not is_sought or is_told or not fit.noise:
        return
    at = {axis: getattr(readings, axis) for axis in problem.domain}
    before = readings.u - value_at(problem, problem.front.temperature, {**at, **fit.constants})
    gain = np.nansum(readings.count * (before**2 - reading_residuals(problem, fit) ** 2))
    message = (
        "The readings do not determine the unknowns, since they do not show that the front reaches "
        "any probe. They tell only that it stays short of the probes. Move one nearer to the wall."
    )
    significance = np.sqrt(max(gain, 0)) / fit.noise
    yield Check(Code.DETERMINACY, THRESHOLDS.reach_deviations, significance, message, "probes")


def _record_checks(problem: Problem, end_time: float) -> Iterator[Check]:
    """Check that each unknown boundary condition has a record in time that lasts until the end.

    Without one, a prior or a network's smoothness fills in for the readings, and looks certain.
    """
    driving = box_walls(problem) if problem.level_set else ("x_min", "x_max")
    walls = [f"boundaries.{w}" for w in unstated_functions(problem) if w in driving]
    if not walls or states_final(problem):
        return
    readings, is_front_given = problem.readings, problem.front.position is not None
    records = int(is_front_given or bool(problem.melt_readings))
    if readings is not None:
        axes = problem.space if problem.level_set else "x"
        records += np.unique([getattr(readings, axis) for axis in axes], axis=1).shape[1]
    guessed = [name for name in problem.unknown if name not in problem.priors]
    message = (
        f"There are too few probes ({records}) to determine {' and '.join(walls + guessed)}. "
        "State one of these, or add a probe."
    )
    yield Check(Code.PROBE_COUNT, len(walls) + bool(guessed), records, message)

    times = [each.t for each in (readings, *problem.melt_readings) if each is not None]
    if times and not is_front_given:
        t, duration = np.unique(np.concatenate(times)), end_time - problem.domain["t"][0]
        share = max(THRESHOLDS.silent_share, THRESHOLDS.silent_intervals / len(t))
        message = (
            f"Nothing determines {' and '.join(walls)} after the last reading, at "
            f"t = {problem.units.amount('t', t[-1])}. End domain.t there, or state the condition."
        )
        yield Check(Code.RECORD_LENGTH, end_time - t[-1], share * duration, message)
