"""This module checks the answers of an outside solver, and makes fits of them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from stefan_eqx.checks import NOT_CHECKED
from stefan_eqx.errors import InputError, suggest
from stefan_eqx.physics import Model, value_at
from stefan_eqx.posterior import point_estimates
from stefan_eqx.problem import Problem, grid, grid_axes
from stefan_eqx.result import Fit, Progress, Report
from stefan_eqx.solvers.outside.formulation import OwnNetworks
from stefan_eqx.solvers.outside.model import GridLevelSet, GridModel
from stefan_eqx.solvers.outside.shape_formulation import OwnShapeNetworks

KEYS = ("u", "s", "level_set", "networks", "unknown", "step", "loss", "parameters")


def last_fit(
    problem: Problem, answers: Iterable[tuple[Any, float | None]], report: Report, solver: str
) -> Fit:
    """Report each answer as it comes, and return the fit of the last, with the history of all.

    An answer comes with the CPU time at which it was ready, or with None if that is now. Raise an
    InputError that names the `solver` if one is malformed, or if there is none.
    """
    rows: list[list[float]] = []
    for stated, seconds in answers:
        answer = stated if isinstance(stated, Mapping) else {"networks": stated}
        try:
            fit = _fit_of(problem, answer)
            step = int(_number(answer, "step", rows[-1][0] + 1 if rows else 1))
            if rows and step <= rows[-1][0]:
                raise InputError(f"its step is {step}, which is not after {rows[-1][0]}")
            loss = _number(answer, "loss", np.nan)
        except InputError as error:
            raise InputError(f"answer {len(rows) + 1} of {solver}: {error}") from None
        rows.append([step, loss, *fit.constants.values()])
        told = None if np.isnan(loss) else loss
        report(Progress(f"step {step}", None, told, step, partial(replace, fit), seconds))
    if not rows:
        raise InputError(f"{solver} gave no answer. Return one, or yield better and better ones")
    columns = ["step", "loss", *(f"unknown_{name}" for name in problem.unknown)]
    return replace(fit, history=dict(zip(columns, np.array(rows).T, strict=True)))


def _fit_of(problem: Problem, answer: Mapping[str, Any]) -> Fit:
    """Return the fit of one answer, which holds either networks or arrays."""
    if strange := [key for key in answer if key not in KEYS]:
        raise InputError(f"it has the key {strange[0]!r}. {suggest(str(strange[0]), KEYS)}")
    networks = answer.get("networks")
    constants = _constants(problem, answer.get("unknown", getattr(networks, "unknown", {})))
    model: Model
    method, key = ("level_set", "level_set") if problem.level_set else ("front", "s")
    if "networks" in answer:
        has_methods = all(callable(getattr(networks, name, None)) for name in ("phases", method))
        # Code that was compiled for a plain object would overlook a later change in it.
        if not has_methods or jax.tree_util.all_leaves([networks]):
            raise InputError(
                f"it is a {type(networks).__name__}. An answer is a dictionary with the arrays u "
                f"and {key}, or an Equinox module with the methods phases and {method}"
            )
        kind = OwnShapeNetworks if problem.level_set else OwnNetworks
        model = kind(problem, jax.block_until_ready(networks), constants)
    else:
        count = int(_number(answer, "parameters", 0)) or None
        on_grid = GridLevelSet if problem.level_set else GridModel
        model = on_grid(problem, *_arrays(problem, answer, constants), count)
    return Fit(
        model=model,
        unknown=point_estimates(constants),
        noise=None if problem.readings is None else problem.readings.noise,
        checks=[NOT_CHECKED] if isinstance(model, GridModel) else [],
    )


def _arrays(
    problem: Problem, answer: Mapping[str, Any], constants: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return copies of an answer's temperature and front, as flat arrays.

    A front that the problem gives may be left out. Beyond a lone phase, NaN stands for the front's
    temperature.
    """

    def values(key: str, points: str, without: str) -> np.ndarray:
        """Return the array under `key`, which has a value for each of the task's `points`."""
        shape = tuple(map(len, grid_axes(problem, without).values()))
        if key not in answer:
            raise InputError(f"it lacks {key}, the values at the task's {points}")
        found = _floats(answer[key], key)
        if found.shape not in (shape, (np.prod(shape),), (np.prod(shape), 1)):
            raise InputError(
                f"{key} has the shape {found.shape}, but there are {np.prod(shape)} {points}"
            )
        return found.ravel()

    u, box, face = values("u", "points", ""), grid(problem), grid(problem, without="x")
    if problem.level_set:
        s = values("level_set", "points", "")
    elif problem.front.position is None:
        s = values("s", "front_points", "x")
    else:
        s = value_at(problem, problem.front.position, {**face, **constants}) + 0 * face["t"]
    side = (s > 0 if problem.level_set else box["x"] > np.resize(s, len(u))).astype(int)
    is_outside = ~np.isin(side, list(problem.phases)) & np.isnan(u)
    with np.errstate(all="ignore"):
        passive = value_at(problem, problem.front.temperature, {**box, **constants})
    return np.where(is_outside, passive, u), s


def _constants(problem: Problem, stated: Any) -> dict[str, float]:
    """Return the values of the unknown constants, given by name or in the problem's order."""
    names = list(problem.unknown)
    if not isinstance(stated, Mapping):
        values = _floats(stated, "unknown").ravel()
        stated = dict(zip(names, values, strict=True)) if len(values) == len(names) else {None: 0}
    if set(stated) != set(names):
        wanted = f"a value for each of {', '.join(names)}" if names else "none in this problem"
        raise InputError(f"unknown must hold the unknown constants: {wanted}")
    return {name: _number(stated, name, np.nan) for name in names}


def _number(answer: Mapping[str, Any], key: str, default: float) -> float:
    """Return the one number under `key`."""
    if (found := _floats(answer.get(key, default), key)).size != 1:
        raise InputError(f"{key} must be one number, and has the shape {found.shape}")
    return float(found.item())


def _floats(stated: Any, key: str) -> np.ndarray:
    """Return a copy of an array, in float64."""
    try:
        if np.iscomplexobj(stated) or stated is None:
            raise TypeError
        return np.array(stated, float)
    except (TypeError, ValueError):
        raise InputError(f"{key} must hold real numbers") from None
