"""A problem's true solution on arrays, for drawing data, scoring and plotting. Arguments broadcast."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stefan_eqx.errors import InputError
from stefan_eqx.problem.definition import Exact, Problem
from stefan_eqx.problem.formula import Formula

GRID_POINTS = {2: 201, 3: 51}  # an axis, by the number of axes


@dataclass(frozen=True, eq=False, kw_only=True)
class ReferenceProblem(Problem):
    """A problem whose truth is not an `exact` block, but its own direct `Solution`."""

    solution: Any


def grid(problem: Problem, without: str = "") -> dict[str, np.ndarray]:
    """The uniform grid over the box on which errors are measured, flattened, less the axis `without`."""
    points = GRID_POINTS[len(problem.domain)]
    axes = [axis for axis in "xyt" if axis in problem.domain and axis != without]
    mesh = np.meshgrid(
        *(np.linspace(*problem.domain[axis], points) for axis in axes), indexing="ij"
    )
    return {axis: values.ravel() for axis, values in zip(axes, mesh, strict=True)}


def exact_front(problem: Problem, t: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
    if isinstance(problem, ReferenceProblem):
        return problem.solution.front(t=t, y=y)
    return _evaluate(problem, _exact(problem).front, _points(t=t, y=y))


def exact_temperature(
    problem: Problem, x: ArrayLike, t: ArrayLike, y: ArrayLike | None = None
) -> np.ndarray:
    """NaN where there is no conducting material."""
    at = _points(x=x, t=t, y=y)
    if isinstance(problem, ReferenceProblem):
        return _in_material(problem, at, problem.solution.temperature(**at))
    return _by_phase(problem, at, lambda formula: _evaluate(problem, formula, at))


def exact_gradient(
    problem: Problem, x: ArrayLike, t: ArrayLike, y: ArrayLike | None = None
) -> np.ndarray:
    """The derivative of the temperature in x, to about twelve digits. NaN where there is no conducting material."""
    at = _points(x=x, t=t, y=y)
    if isinstance(problem, ReferenceProblem):
        return _in_material(problem, at, problem.solution.gradient(**at))
    low, high = problem.domain["x"]
    step = 1e-3 * (high - low)

    # Differences of order six: a formula may hold functions that take no complex step.
    def gradient(formula: Formula) -> np.ndarray:
        def across(steps: int) -> np.ndarray:
            ahead, behind = (
                _evaluate(problem, formula, {**at, "x": at["x"] + n * step})
                for n in (steps, -steps)
            )
            return ahead - behind

        return (45 * across(1) - 9 * across(2) + across(3)) / (60 * step)

    return _by_phase(problem, at, gradient)


def _in_material(
    problem: ReferenceProblem, at: dict[str, np.ndarray], values: np.ndarray
) -> np.ndarray:
    if len(problem.phases) != 1:
        return values
    front = exact_front(problem, at["t"], at.get("y"))
    return np.where(at["x"] <= front if 0 in problem.phases else at["x"] >= front, values, np.nan)


def _exact(problem: Problem) -> Exact:
    if problem.exact is None:
        raise InputError(f"The problem {problem.title!r} has no `exact` block.")
    return problem.exact


def _points(**axes: Any) -> dict[str, np.ndarray]:
    stated = {
        axis: np.asarray(values, dtype=float) for axis, values in axes.items() if values is not None
    }
    return dict(zip(stated, np.broadcast_arrays(*stated.values()), strict=True))


def _evaluate(problem: Problem, formula: Formula, at: dict[str, np.ndarray]) -> np.ndarray:
    # A similarity solution divides by zero at the start, and a phase's formula need not hold on the other side.
    with np.errstate(all="ignore"):
        return np.array(np.broadcast_to(problem.evaluate(formula, at), at["t"].shape), dtype=float)


def _by_phase(
    problem: Problem, at: dict[str, np.ndarray], field: Callable[[Formula], np.ndarray]
) -> np.ndarray:
    front = exact_front(problem, at["t"], at.get("y"))
    values = np.full(front.shape, np.nan)
    for side, formula in sorted(_exact(problem).temperature.items(), reverse=True):
        values = np.where(at["x"] >= front if side else at["x"] <= front, field(formula), values)
    return values
