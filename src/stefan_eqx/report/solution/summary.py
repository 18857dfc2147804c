"""What a solution comes to: as JSON for scripts, and in words for the terminal and the report."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from stefan_eqx.problem.gaps import missing
from stefan_eqx.problem.overview import Lines, omissions

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution


def summary(solution: "Solution") -> dict[str, Any]:
    verdict, readings = solution.verdict, solution.problem.readings
    return {
        "title": solution.problem.title,
        "verified": verdict.verified,
        "reasons": verdict.reasons,
        "notes": verdict.notes,
        "end_time": solution.end_time,
        "unknown": {name: {"value": e.value, "low": e.low, "high": e.high} for name, e in solution.unknown.items()},
        "inferred": missing(solution.problem),
        "noise": solution.noise,
        "readings": readings
        and {"used": int(readings.count.sum()), "skipped": readings.skipped, "outside": readings.outside},
        "residuals": dict(verdict.residuals),
        "tolerance": verdict.tolerance,
        "energy": dict(verdict.energy),
        "method": solution.method,
        "seed": solution.seed,
    }


def findings(solution: "Solution") -> Lines:
    """The end time, the front's last position, the unknown constants and the noise, as labelled lines."""
    problem, end = solution.problem, solution.end_time
    early = end < problem.domain["t"][1]
    lines = [("method", f"{solution.method}, since {solution.choice}")] if solution.choice else []
    lines += [("end time", f"{end:.10g}" if not early else f"{end:.6g}, when the front reaches a wall")]
    lines.append(("front at the end", _last_front(solution)))
    lines += [(name, _estimate(e.value, e.low, e.high)) for name, e in solution.unknown.items()]
    if problem.readings is not None:
        if solution.noise is not None:
            origin = "estimated" if problem.readings.noise is None else "stated"
            lines.append(("noise", f"{solution.noise:.3g} ({origin})"))
        lines.append(("readings used", f"{problem.readings.count.sum():,}"))
        lines += [(f"readings {label}", text) for label, text in omissions(problem.readings)]
    return lines


def _last_front(solution: "Solution") -> str:
    domain, end = solution.problem.domain, solution.end_time
    if "y" in domain:
        s = solution.front(t=end, y=np.linspace(*domain["y"], 101))
        return f"from {s.min():.6g} to {s.max():.6g} along y"
    return _estimate(float(solution.front(t=end)), *(solution.front_band(t=end) or (None, None)))


def _estimate(value: float, low: Any, high: Any) -> str:
    """With as many digits as the interval can tell apart."""
    if low is None or high is None:
        return f"{value:.6g}"
    spread = float(high - low) / (abs(value) or 1)
    digits = min(max(2 - math.floor(math.log10(spread)), 3), 10) if 0 < spread < math.inf else 6
    return f"{value:.{digits}g} (95% interval {float(low):.{digits}g} to {float(high):.{digits}g})"
