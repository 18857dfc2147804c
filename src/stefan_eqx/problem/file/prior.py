"""This module reads `prior`: a saved solution, whose posterior becomes the prior of constants."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import asdict
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from stefan_eqx import storage
from stefan_eqx.checks import Code
from stefan_eqx.errors import Fault, InputError, TrainingError
from stefan_eqx.problem.definition import Discrepancy, JointPrior
from stefan_eqx.problem.measurements import Units

_log = logging.getLogger("stefan_eqx")
VAGUE = {Code.DETERMINACY, Code.PROBE_COUNT}
"""A posterior that fails only these checks is wide, but not wrong. More readings may narrow it."""


class Inherited(NamedTuple):
    """This is the prior of the shared constants, with each one's mean and standard deviation."""

    joint: JointPrior
    means: Mapping[str, float]
    deviations: Mapping[str, float]


def read_prior(root: Path, stated: str, unknown: Collection[str], units: Units) -> Inherited:
    """Return the posterior of those of the `unknown` that the `stated` folder has.

    Its path is from `root`. Raise a Fault if it has none of them, or cannot be trusted.
    """
    folder = root / stated
    try:
        with storage.opened(folder) as stored:
            _require_usable(folder, stored.description, unknown, units)
            return _marginal(stated, stored, unknown)
    except (InputError, TrainingError) as error:
        raise Fault(("prior",), str(error)) from None


def _require_usable(
    folder: Path, saved: Mapping[str, Any], unknown: Collection[str], units: Units
) -> None:
    """Raise an InputError unless a saved solution has a sound posterior of one of the `unknown`."""
    if not saved["unknown"].keys() & set(unknown):
        raise InputError(
            f"{folder} estimates {', '.join(saved['unknown']) or 'no constant'}, and no such name "
            "is under unknown here. List there each constant that the two problems share"
        )
    if any(estimate["low"] is None for estimate in saved["unknown"].values()):
        raise InputError(
            f"{folder} has no intervals for its constants, and so no posterior. Solve it again, by "
            "the default method"
        )
    failed = [check for check in saved["verdict"]["checks"] if check["value"] > check["limit"]]
    if wrong := [check["message"] for check in failed if check["code"] not in VAGUE]:
        raise InputError(f"{folder} is not verified, so its posterior may be wrong. {wrong[0]}")
    if failed:
        _log.warning("prior: %s is used, but is not verified. %s", folder, failed[0]["message"])
    for quantity, own in asdict(units).items():
        if own and (other := saved["problem"].get("units", {}).get(quantity)) not in (None, own):
            raise InputError(
                f"{folder} has its {quantity} in {other}, and this problem in {own}. Constants are "
                "not converted, so state both in the same units"
            )


def _marginal(folder: str, stored: storage.Stored, unknown: Collection[str]) -> Inherited:
    """Return the part of a saved posterior that bears on the `unknown`."""
    saved, estimates = stored.description["posterior"] or {}, stored.description["unknown"]
    names = sorted(estimates.keys() & set(unknown))
    means = {name: estimates[name]["value"] for name in names}
    if saved.get("names"):
        rows = [saved["names"].index(name) for name in names]
        factor, unit = stored.arrays["posterior.factor"][rows], np.array(saved["unit"])[rows]
    else:
        _log.warning("prior: %s is of an earlier format, which kept no correlations.", folder)
        widths = [estimates[name]["high"] - estimates[name]["low"] for name in names]
        factor, unit = np.diag(widths) / (2 * NormalDist().inv_cdf(0.975)), np.ones(len(names))
    spread = np.linalg.norm(factor, axis=1)
    # A parameter with no unit is a logarithm, whose deviation is a share of the constant.
    deviations = spread * np.where(unit, unit, np.abs(list(means.values())))
    joint = JointPrior(
        folder=folder,
        names=tuple(names),
        is_logarithmic=tuple((unit == 0).tolist()),
        correlation=tuple(map(tuple, (factor @ factor.T / np.outer(spread, spread)).tolist())),
        discrepancy=Discrepancy(**saved["discrepancy"]) if saved.get("discrepancy") else None,
    )
    return Inherited(joint, means, dict(zip(names, deviations.tolist(), strict=True)))
