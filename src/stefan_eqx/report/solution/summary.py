"""Summarise a solution, as JSON for scripts and in words for the terminal and the report."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from stefan_eqx.problem import Readings, unstated_functions
from stefan_eqx.problem.calendar import date_at
from stefan_eqx.problem.overview import Lines, omissions
from stefan_eqx.problem.quantities import unit_of
from stefan_eqx.solution.solution import Solution


def summary(solution: Solution) -> dict[str, Any]:
    """Return the contents of summary.json."""
    verdict, readings = solution.verdict, solution.problem.readings
    return {
        "title": solution.problem.title,
        "verified": verdict.verified,
        "quantities": {
            each.name: solution.quantities[each.name].plain()
            | {"unit": unit_of(each, solution.problem) or None}
            for each in solution.problem.quantities
        },
        "reasons": verdict.reasons,
        "notes": verdict.notes,
        "checks": list(map(asdict, verdict.checks)),
        "end_time": solution.end_time,
        "unknown": {
            name: {"value": e.value, "low": e.low, "high": e.high}
            for name, e in solution.unknown.items()
        },
        "inferred": unstated_functions(solution.problem),
        "noise": solution.noise,
        "readings": readings and _reading_counts(readings),
        "residuals": dict(verdict.residuals),
        "tolerance": verdict.tolerance,
        "energy": dict(verdict.energy),
        "method": solution.method,
        "choice": solution.choice,
        "seed": solution.seed,
        "units": {name: unit for name, unit in vars(solution.problem.units).items() if unit},
        **{
            key: verdict.diagnostics[key]
            for key in ("spikes", "band_shares", "flaws", "held_out")
            if key in verdict.diagnostics
        },
    }


def _readings_used(readings: Readings) -> int:
    """Count the readings that were used.

    The count includes the spikes, whether binning or the fit found them. They are listed apart.
    """
    return readings.total()


def _reading_counts(readings: Readings) -> dict[str, Any]:
    """Count the readings that were used, skipped, outside the domain, or fault codes."""
    counts = {
        "used": _readings_used(readings),
        "skipped": readings.skipped,
        "outside": readings.outside,
    }
    codes = {f"{code:g}": count for code, count in readings.fault_codes}
    return {**counts, "fault_codes": codes} if codes else counts


def quantity_lines(solution: Solution) -> Lines:
    """Return a labelled line for each quantity, with its interval, its date and any note."""
    lines, problem = [], solution.problem
    for quantity in problem.quantities:
        found, parts = solution.quantities[quantity.name], []
        if not math.isnan(found.value):
            parts.append(
                _with_interval(found.value, found.low, found.high, unit_of(quantity, problem))
            )
            if quantity.take == "reaches" and (date := date_at(problem, found.value)):
                parts[0] += f", which is {date:%Y-%m-%d %H:%M}"
        lines.append((quantity.name, ". ".join(filter(None, [*parts, found.note]))))
    return lines


def findings(solution: Solution) -> Lines:
    """Return the method, end time, last fronts, constants and noise as labelled lines."""
    problem, end, amount = solution.problem, solution.end_time, solution.problem.units.amount
    lines = [("method", f"{solution.method}, since {solution.choice}")] if solution.choice else []
    if end >= problem.domain["t"][1]:
        lines.append(("end time", amount("t", end, ".10g")))
    else:
        cause = ", when the front reaches a wall" if solution.reached_wall else ""
        lines.append(("end time", amount("t", end) + cause))
    lines += _last_fronts(solution)
    for name, each in solution.unknown.items():
        prior = (
            f"; stated as {problem.unknown[name]:g} ± {problem.priors[name]:g} (sd)"
            if name in problem.priors
            else ""
        )
        lines.append((name, _with_interval(each.value, each.low, each.high) + prior))
    if problem.readings is not None:
        if solution.noise is not None:
            origin = "estimated" if problem.readings.noise is None else "stated"
            lines.append(("noise", f"{amount('u', solution.noise, '.3g')} ({origin})"))
        lines.append(("readings used", f"{_readings_used(problem.readings):,}"))
        lines += [(f"readings {label}", text) for label, text in omissions(problem.readings)]
    if problem.front_readings is not None:
        lines.append(("readings of the front", f"{len(problem.front_readings.t):,}"))
    if problem.share_readings is not None:
        lines.append(("readings of the liquid share", f"{len(problem.share_readings.t):,}"))
    for kind, test in solution.verdict.diagnostics.get("held_out", {}).items():
        held = f"the band holds {test['held']:.0%} of {test['count']:,} readings of the {kind}"
        lines.append(("held out", held))
    return lines


def _last_fronts(solution: Solution) -> Lines:
    """Return labelled lines on where the fronts are at the end time.

    A body with layers, or without exactly one front, also gets its melted thickness.
    """
    problem, end, amount = solution.problem, solution.end_time, solution.problem.units.amount
    if problem.level_set:
        return _last_shape(solution)
    if "y" in problem.domain:
        s = solution.front(t=end, y=np.linspace(*problem.domain["y"], 101))
        return [("front at the end", f"from {s.min():.6g} to {amount('s', s.max())} along y")]
    fronts = [float(s) for s in solution.fronts(t=end) if np.isfinite(s)]
    if len(fronts) == 1 or solution.reached_wall:
        low, high = solution.front_band(t=end) or (None, None)
        position = _with_interval(float(solution.front(t=end)), low, high, problem.units.length)
        lines = [("front at the end", position)]
    elif fronts and (band := solution.fronts_band(t=end)):
        lines = [
            (f"front {index + 1} at the end", _with_interval(*each, problem.units.length))
            for index, each in enumerate(zip(fronts, *band, strict=False))
        ]
    else:
        lines = [("fronts at the end", ", ".join(amount("s", s, ".4g") for s in fronts) or "none")]
    if problem.layers or (len(fronts) != 1 and not solution.reached_wall):
        melted = solution.melted(t=np.linspace(problem.domain["t"][0], end, 10_001))
        last, most = amount("x", melted[-1], ".4g"), amount("x", melted.max(), ".4g")
        lines.append(
            ("melted at the end", f"{last}; from {melted.min():.4g} to {most} over the whole time")
        )
    return lines


def _last_shape(solution: Solution) -> Lines:
    """Return labelled lines on a level set's extent at the end time, and on the liquid."""
    problem, end, amount = solution.problem, solution.end_time, solution.problem.units.amount
    at = solution._zero_set.vertices(end)
    spans = (
        f"{a} from {at[a].min():.4g} to {amount(a, at[a].max(), '.4g')}" for a in problem.space
    )
    lines = [("front at the end", ", ".join(spans) if len(at["t"]) else "none")]
    if problem.front.liquid is not None:
        first, last = solution.melted(t=[problem.domain["t"][0], end])
        measure, power = problem.measure, "²³"["z" in problem.domain]
        unit = f" {problem.units.length}{power}" if problem.units.length else ""
        lines.append((f"liquid's {measure}", f"{last:.5g}{unit}; {first:.5g}{unit} at the start"))
    return lines


def _with_interval(value: float, low: Any, high: Any, unit: str | None = None) -> str:
    """Return a value and its 95% interval, to as many digits as tell the ends apart."""
    unit = f" {unit}" if unit else ""
    if low is None or high is None:
        return f"{value:.6g}{unit}"
    if math.isinf(high):
        return f"{value:.4g}{unit} (95% interval from {float(low):.4g}, with no end)"
    spread = float(high - low) / (abs(value) or 1)
    digits = min(max(2 - math.floor(math.log10(spread)), 3), 10) if 0 < spread < math.inf else 6
    # A time such as 3841 is clearer in full than as 3.84e+03.
    whole = len(f"{max(abs(low), abs(high)):.0f}")
    style = f".{max(digits, whole) if whole <= 6 else digits}g"
    return f"{value:{style}}{unit} (95% interval {float(low):{style}} to {float(high):{style}})"
