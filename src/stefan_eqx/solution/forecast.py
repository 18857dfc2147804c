"""This module tests a solution's bands against the readings that were held out of its fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stefan_eqx.checks import Check, Code, Verdict
from stefan_eqx.inference.observation.misfit import TRACE_TIMES, lagged
from stefan_eqx.posterior import Z95
from stefan_eqx.problem import Readings
from stefan_eqx.problem.measurements import FrontReadings
from stefan_eqx.solution.solution import Solution


@dataclass(frozen=True)
class ForecastThresholds:
    """These numbers say when a band has failed its test."""

    most_outside: float = 0.2
    """The share of the readings that may lie outside. Neighbouring readings err alike, so a sound
    band misses far more or far fewer than 5% of one stretch."""
    chance: float = 1e-3
    """Among few readings more may, if independent ones would do so this often by chance."""
    typical_error: float = 1.7
    """The most half-widths by which the median reading may be off, which tests even a lone one."""


FORECAST = ForecastThresholds()


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """These are held-out readings of one `kind`, beside the forecast and its 95% band for each.

    The band is one for a reading, and so has the sensor's errors in it too.
    """

    kind: str
    """This is "temperature", "front" or "liquid share"."""
    t: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    half_width: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """Each reading's distance from the forecast in half-widths, or infinity if it has none."""
        with np.errstate(all="ignore"):
            distance = np.abs(self.observed - self.predicted)
            return np.nan_to_num(np.where(distance == 0, 0, distance / self.half_width), nan=np.inf)

    @property
    def held(self) -> float:
        """The share of the readings that the band held."""
        return float(np.mean(self.errors <= 1))


def comparisons(solution: Solution) -> list[Comparison]:
    """Return the held-out readings of each kind that the problem has, beside the forecast."""
    if (held_out := solution.problem.held_out) is None:
        return []
    found = [_temperatures(solution, held_out.readings)] if held_out.readings else []
    if read := held_out.front_readings:
        found.append(_melting(solution, "front", read, solution.problem.front_readings))
    if read := held_out.share_readings:
        found.append(_melting(solution, "liquid share", read, solution.problem.share_readings))
    return found


def with_forecast_checks(solution: Solution) -> Verdict:
    """Return the solution's verdict, with the test of its bands against the held-out readings."""
    verdict = solution.verdict
    if not (verdict.is_checked and (found := comparisons(solution))):
        return verdict
    assert solution.problem.held_out is not None
    counts = solution.problem.held_out.counts
    shares = {each.kind: {"count": counts[each.kind], "held": each.held} for each in found}
    return replace(
        verdict,
        checks=(*verdict.checks, *(check for each in found for check in _checks(each))),
        diagnostics={**verdict.diagnostics, "held_out": shares},
    )


def _checks(comparison: Comparison) -> Iterator[Check]:
    """Check that a band holds most of its readings, and is not far from the typical one."""
    from scipy.special import bdtrik

    errors, kind = comparison.errors, comparison.kind
    message = (
        f"The forecast fails its test: its band holds {comparison.held:.0%} of the "
        f"held-out readings of the {kind}. Something differs outside the span "
        "under fit. Widen that span, state what is uncertain, or mend the model."
    )
    by_chance = np.ceil(np.nan_to_num(bdtrik(1 - FORECAST.chance, len(errors), 0.05)))
    limit = max(FORECAST.most_outside * len(errors), by_chance)
    yield Check(Code.FORECAST, int(np.sum(errors > 1)), limit, message, kind)
    yield Check(
        Code.FORECAST, float(np.median(errors)), FORECAST.typical_error, message, f"median {kind}"
    )


def _temperatures(solution: Solution, readings: Readings) -> Comparison:
    """Return the comparison for temperatures, by probes that have their fitted errors."""
    fitted = solution.problem.readings
    flaws = solution.verdict.diagnostics.get("flaws", ())
    errors = {(each["probe"], each["kind"]): each["value"] for each in flaws}
    sensors, names = readings.sensor_by_probe, readings.probes or [""]
    offsets, shifts = (
        np.array([errors.get((name, kind), 0.0) for name in names])[readings.probe]
        for kind in ("offset", "position")
    )
    read = partial(_probe_temperatures, readings, shifts)
    stated = np.array(
        [(s.noise or solution.noise or 0, s.offset_sd, s.position_sd) for s in sensors]
    )
    noise, offset_sd, position_sd = stated[readings.probe].T
    # The fit's residuals also show a drift, and the local part of a discrepancy.
    scatter = noise / np.sqrt(readings.count)
    if fitted and (residuals := solution.verdict.diagnostics.get("residuals")):
        scatter = np.fmax(scatter, np.sqrt(np.nanmean(np.array(residuals, float) ** 2)))
    if solution._posterior is not None:
        scatter = np.fmax(scatter, solution._posterior.local_temperature_error)
    predicted = read(solution)
    misplaced = _probe_temperatures(readings, shifts + position_sd, solution) - predicted
    deviations = [solution._deviation(read), scatter, offset_sd, misplaced]
    return Comparison(
        kind="temperature",
        t=readings.t,
        observed=readings.u,
        predicted=predicted + offsets,
        half_width=Z95 * np.linalg.norm(np.broadcast_arrays(*deviations), axis=0),
    )


def _probe_temperatures(readings: Readings, shifts: np.ndarray, solution: Solution) -> np.ndarray:
    """Return what the probes read but for offsets and noise, if they lie off by these `shifts`."""
    problem, constants = solution.problem, {n: e.value for n, e in solution.unknown.items()}
    at = {axis: np.array(getattr(readings, axis)) for axis in problem.domain}
    u = np.empty(len(readings.t))
    for probe, sensor in enumerate(readings.sensor_by_probe):
        if not (rows := np.flatnonzero(readings.probe == probe)).size:
            continue
        own = {axis: values[rows] for axis, values in at.items()}
        x = own["x"] if sensor.depth is None else problem.evaluate(sensor.depth, constants)
        own["x"] = np.clip(x + shifts[rows], *problem.domain["x"])
        if sensor.lag is None:
            u[rows] = solution.temperature(**own)
            continue
        t = np.union1d(own["t"], np.linspace(*problem.domain["t"], TRACE_TIMES))
        if (fitted := problem.readings) is not None:  # Their pace is that of the probe's past.
            t = np.union1d(t, fitted.t)
        trace = solution.temperature(**{axis: values[0] for axis, values in own.items()} | {"t": t})
        lag = max(problem.evaluate(sensor.lag, constants), 0)
        u[rows] = lagged(t, trace[:, None], lag)[np.searchsorted(t, own["t"]), 0]
    return u


def _melting(
    solution: Solution, kind: str, read: FrontReadings, fitted: FrontReadings | None
) -> Comparison:
    """Return the comparison for the front or the liquid share.

    A noise that is not stated is told by the residuals of the `fitted` readings of that kind.
    """

    def predict(readings: FrontReadings) -> Callable[[Solution], np.ndarray]:
        """Return the function that gives a solution's value for each of these readings."""
        if kind == "front":
            return lambda own: own.front(t=readings.t, y=readings.y)
        return lambda own: own.liquid_share(t=readings.t)

    predicted, noise = predict(read)(solution), np.nan_to_num(read.noise)
    if fitted is not None:
        residuals = np.nan_to_num(predict(fitted)(solution) - fitted.s)
        noise = np.fmax(noise, np.sqrt(np.mean(residuals**2)))
    half_width = Z95 * solution._deviation(predict(read))
    if kind == "front" and (band := solution.front_band(t=read.t, y=read.y)):
        half_width = np.maximum(band[1] - predicted, predicted - band[0])
    return Comparison(
        kind=kind,
        t=read.t,
        observed=read.s,
        predicted=predicted,
        half_width=np.hypot(half_width, Z95 * noise),
    )
