"""This module brings saved solutions of earlier formats up to the current one.

Format 1 differs from format 2 only by keys that have defaults. Both kept a verdict's reasons
without its checks, and the front's standard deviation without the rest of the posterior.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stefan_eqx.checks import Code


def to_format_3(
    description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the description and the arrays of format 3 that hold the same verdict and bands."""
    verdict = description["verdict"]
    failures = [(Code.UNSPECIFIED, reason) for reason in verdict["reasons"]]
    if verdict.get("needs_second_front"):
        # Its message is among the reasons, but nothing says which one it is.
        failures.append((Code.SECOND_FRONT, ""))
    checks = [{"code": code, "value": 1, "limit": 0, "message": text} for code, text in failures]
    migrated = {
        "choice": None,
        "posterior": None,
        **description,
        "verdict": {"diagnostics": {}, **verdict, "checks": checks},
    }
    if (factor := _front_factor(arrays)) is None:
        return migrated, dict(arrays)
    migrated["posterior"] = {"names": [], "guess": [], "unit": [], "front_size": len(factor)}
    mean = np.full(len(factor), np.nan)
    return migrated, {**arrays, "posterior.mean": mean, "posterior.factor": factor}


def _front_factor(arrays: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """Return a factor that gives the front its saved standard deviation, or None if it had none.

    The correlations between different times were not saved, and those of this factor mean nothing.
    """
    if "deviation" in arrays:
        return arrays["deviation"].reshape(-1, 1)
    if "0.spread" not in arrays:
        return None
    spreads = [arrays[f"{index}.spread"] for index in range(len(arrays["windows"]))]
    rank = max(spread.shape[1] for spread in spreads)
    return np.vstack([np.pad(each, ((0, 0), (0, rank - each.shape[1]))) for each in spreads])
