"""Evaluate a problem's true solution on arrays, for drawing data, scoring and plotting.

The arguments x, y, z and t broadcast against each other.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stefan_eqx.errors import InputError
from stefan_eqx.physics import Points, ZeroSet
from stefan_eqx.problem import Exact, Formula, Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class ReferenceProblem(Problem):
    """A problem whose true solution is a numerical one, such as its own direct `Solution`."""

    solution: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedProblem(Problem):
    """A problem whose true solution is known at some points only.

    `values` has the columns of the "temperature" and of the "front", whichever are known.
    """

    values: Mapping[str, Mapping[str, np.ndarray]]

    def around(self, solution: Any) -> ReferenceProblem:
        """Return the problem with a truth that can be drawn everywhere beside this `Solution`."""
        stated = {field.name: getattr(self, field.name) for field in fields(Problem)}
        return ReferenceProblem(**stated, solution=_Corrected(solution, self))


@dataclass(frozen=True)
class _Corrected:
    """This is a solution less its error nearby, so that it has the reference values.

    Interpolating those themselves would put the interpolation's error into every map of errors.
    """

    solution: Any
    truth: TabulatedProblem

    def temperature(self, **at: ArrayLike | None) -> np.ndarray:
        """Return the corrected temperature."""
        return self._corrected("temperature", "u", _points(**at))

    def front(self, **at: ArrayLike | None) -> np.ndarray:
        """Return the corrected front."""
        return self._corrected("front", "s", _points(**at))

    def _corrected(self, quantity: str, symbol: str, at: dict[str, np.ndarray]) -> np.ndarray:
        """Return a quantity less its error at the nearest point that has a reference value."""
        from scipy.spatial import KDTree  # Slow to import, and only figures need it.

        known, predict = dict(self.truth.values[quantity]), getattr(self.solution, quantity)
        error = -known.pop(symbol) + np.nan_to_num(predict(**known))
        nodes, wanted = (
            np.stack([each[axis] / np.ptp(self.truth.domain[axis]) for axis in known], axis=-1)
            for each in (known, at)
        )
        return np.nan_to_num(predict(**at)) - error[KDTree(nodes).query(wanted)[1]]


def exact_front(problem: Problem, t: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
    """Return the true position s(y, t) of the front."""
    if isinstance(problem, ReferenceProblem):
        return problem.solution.front(t=t, y=y)
    return _evaluate(problem, _exact(problem).front, _points(t=t, y=y))


def front_in_box(problem: Problem, at: dict[str, np.ndarray]) -> np.ndarray:
    """Tell for each point of `at` whether the true front is then inside the domain.

    A problem ends where its true front leaves the box, whatever its formulas go on to say.
    """
    if problem.layers or problem.level_set:
        return np.ones(at["t"].shape, bool)
    low, high = problem.domain["x"]
    front = exact_front(problem, at["t"], at.get("y"))
    # The margin keeps a front that lies on a wall, to rounding.
    return np.abs(front - (low + high) / 2) <= (high - low) / 2 * (1 + 1e-9)


def exact_level(problem: Problem, at: Points) -> np.ndarray:
    """Return a level set of the true front, which is negative on side 0."""
    if not problem.level_set:
        return at["x"] - exact_front(problem, at["t"], at.get("y"))
    if isinstance(problem, ReferenceProblem):
        flat = {axis: np.ravel(values) for axis, values in at.items()}
        return problem.solution._zero_set.level(flat).reshape(np.shape(at["t"]))
    return _evaluate(problem, _exact(problem).front, dict(at))


@lru_cache(maxsize=1)
def exact_zero_set(problem: Problem) -> ZeroSet:
    """Return the true front as the zero set of `exact_level`."""
    return ZeroSet(problem, partial(exact_level, problem), problem.domain["t"][1])


def exact_temperature(
    problem: Problem,
    x: ArrayLike,
    t: ArrayLike,
    y: ArrayLike | None = None,
    z: ArrayLike | None = None,
) -> np.ndarray:
    """Return the true temperature, or NaN where there is no conducting material."""
    at = _points(x=x, t=t, y=y, z=z)
    if isinstance(problem, ReferenceProblem):
        return _in_material(problem, at, problem.solution.temperature(**at))
    return _by_phase(problem, at, lambda formula: _evaluate(problem, formula, at))


def exact_gradient(
    problem: Problem, x: ArrayLike, t: ArrayLike, y: ArrayLike | None = None
) -> np.ndarray:
    """Return the true ∂u/∂x to about twelve digits, or NaN where no material conducts."""
    at = _points(x=x, t=t, y=y)
    if isinstance(problem, ReferenceProblem):
        return _in_material(problem, at, problem.solution.gradient(**at))
    low, high = problem.domain["x"]
    step = 1e-3 * (high - low)

    # Central differences of order six serve, since a formula may hold functions that do not allow
    # complex-step differentiation.
    def gradient(formula: Formula) -> np.ndarray:
        def difference(steps: int) -> np.ndarray:
            ahead, behind = (
                _evaluate(problem, formula, {**at, "x": at["x"] + n * step})
                for n in (steps, -steps)
            )
            return ahead - behind

        return (45 * difference(1) - 9 * difference(2) + difference(3)) / (60 * step)

    return _by_phase(problem, at, gradient)


def _in_material(
    problem: ReferenceProblem, at: dict[str, np.ndarray], values: np.ndarray
) -> np.ndarray:
    """Return `values` with NaN beyond the front of a one-phase problem."""
    if len(problem.phases) != 1:
        return values
    level = exact_level(problem, at)
    return np.where(level <= 0 if 0 in problem.phases else level >= 0, values, np.nan)


def _exact(problem: Problem) -> Exact:
    """Return the problem's `exact` block, or raise `InputError` if it has none."""
    if problem.exact is None:
        raise InputError(f"The problem {problem.title!r} has no `exact` block.")
    return problem.exact


def _points(**axes: Any) -> dict[str, np.ndarray]:
    """Return the coordinates that are not None as float arrays of one shape."""
    stated = {
        axis: np.asarray(values, dtype=float) for axis, values in axes.items() if values is not None
    }
    return dict(zip(stated, np.broadcast_arrays(*stated.values()), strict=True))


def _evaluate(problem: Problem, formula: Formula, at: dict[str, np.ndarray]) -> np.ndarray:
    """Return the formula's value at each of the points `at`."""
    # A similarity solution divides by zero at the start, and a phase's formula need not hold on
    # the other side of the front.
    with np.errstate(all="ignore"):
        return np.array(np.broadcast_to(problem.evaluate(formula, at), at["t"].shape), dtype=float)


def _by_phase(
    problem: Problem, at: dict[str, np.ndarray], field: Callable[[Formula], np.ndarray]
) -> np.ndarray:
    """Return at each point `field` of the exact formula of the phase that lies there.

    A point on the front belongs to the low side if that conducts. A point in no phase gets NaN.
    """
    level = exact_level(problem, at)
    values = np.full(level.shape, np.nan)
    for side, formula in sorted(_exact(problem).temperature.items(), reverse=True):
        values = np.where(level >= 0 if side else level <= 0, field(formula), values)
    return values
