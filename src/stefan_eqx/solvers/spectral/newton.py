"""One window of a direct problem, solved by Newton's method from where the window before it ended."""

from collections.abc import Iterator
from dataclasses import dataclass
from warnings import catch_warnings

import numpy as np
from jaxtyping import Float
from scipy.linalg import lu_factor, lu_solve

from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics.model import Points
from stefan_eqx.physics.waiting import Film
from stefan_eqx.solvers.spectral.collocation import (
    Collocation,
    Rows,
    Sample,
    moves_front,
    nodes,
    samples,
    stack,
)
from stefan_eqx.solvers.spectral.window import FRONT, Window

# Below this step, relative to the phase's width, the factorised Jacobian is as good as a new one.
REUSE = 0.05
# Steps this small that stop shrinking are rounding, which is large where a thin phase lies far from x = 0.
ROUNDING = 1e-5
MOST_ITERATIONS = 40
SETBACKS, FIRST_SETBACKS = (
    2,
    8,
)  # steps that may grow; the first window's guess is poor, and cannot be shortened for it
TO_BOUNDARY = 0.9  # of its gap to a barrier that the front may close in one step
FAR = 0.3  # a step, in the phase's width, after which the temperatures no longer suit the front


@dataclass(frozen=True, eq=False)
class Solved:
    """A window that meets its conditions, with its coefficients' derivatives by the parameters."""

    window: Window
    sensitivity: Float[np.ndarray, "coefficients parameters"]
    residual: float


@dataclass(frozen=True, eq=False)
class Constraint:
    """Sums of the terms of one series held to given values, which have `slopes` by the parameters."""

    key: int
    terms: np.ndarray
    values: np.ndarray | float
    slopes: np.ndarray | None = None

    def rows(self, window: Window, parameters: Parameters, with_jacobian: bool = True) -> Rows:
        slopes = self.terms[:, :0] if self.slopes is None else -self.slopes
        return Rows(
            self.terms @ window.vector - self.values,
            self.terms[:, : None if with_jacobian else 0],
            slopes,
        )


class System:
    """A window's square system, with the front's rows and columns last. While a `film` waits, the front rests."""

    def __init__(
        self,
        collocation: Collocation,
        parameters: Parameters,
        window: Window,
        before: Solved | None,
        film: Film | None = None,
    ) -> None:
        self.collocation, self.count = collocation, len(parameters.vector)
        self.parameters = parameters
        from_nothing = self.collocation.empty if before is None and film is None else []
        equations = [
            equation
            for equation in self.collocation.equations
            if before is None or not equation.condition.place.endswith("start")
        ]
        parts: list[Sample | Constraint] = []
        if film is not None:
            equations = [
                equation
                for equation in equations
                if not equation.condition.name.startswith(("front_temperature", "front_initial"))
            ]
            equations.append(self.collocation.contact)
            parts += _at_rest(film, window, is_first=before is None)
        parts += samples(self.collocation, equations, window, from_nothing)
        for name, place, side in parameters.functions.places():
            key = FRONT if side is None else side
            if before is None or not place.endswith("start"):
                points = nodes(window, place, key, from_nothing)
                parts.append(
                    Constraint(
                        key, _terms(window, key, points), *parameters.function(name, side, points)
                    )
                )
        for key in window.series if before is not None else ():
            assert before is not None
            points = nodes(window, "start", key)
            terms = _terms(before.window, key, points)
            parts.append(
                Constraint(
                    key,
                    _terms(window, key, points),
                    terms @ before.window.vector,
                    terms @ before.sensitivity,
                )
            )
        self.parts = sorted(
            parts,
            key=lambda part: (
                part.key == FRONT if isinstance(part, Constraint) else moves_front(part.equation)
            ),
        )

    def solve(self, window: Window, tolerance: float, settle: bool) -> np.ndarray:
        """The coefficients and the size of the last step, or nothing if Newton's method fails.

        To `settle` is to fit the temperatures to the front before each step, for as long as that moves far.
        """
        last, reuse, setbacks, share = np.inf, False, 0, 0.0
        for _ in range(MOST_ITERATIONS):
            if settle and (share < 1 or last > FAR):
                linear = self._linearise(window, window.columns[FRONT].start)
                window = window.with_vector(window.vector + linear.step(linear.rows.residual))
            linear = linear if reuse else self._linearise(window)
            step = linear.step(
                self._rows(window, False).residual if reuse else linear.rows.residual
            )
            if not np.isfinite(step).all():
                break
            share, size = (
                self.collocation.room(window, step, TO_BOUNDARY),
                float(np.abs(step / linear.units).max()),
            )
            window = window.with_vector(window.vector + share * step)
            next_size = size * min(1, 10 * size / last) if last < 1 else size
            if share == 1 and (next_size < tolerance or last / 2 < size < ROUNDING):
                return np.append(window.vector, size)
            setbacks += size > last
            if setbacks > (FIRST_SETBACKS if settle else SETBACKS):
                break
            reuse, last = share == 1 and size < min(REUSE, last / 3), size
        return np.zeros(0)

    def solved(self, window: Window, last_step: float) -> Solved:
        if not self.count:
            return Solved(window, np.zeros((window.size, 0)), last_step**2)
        linear = self._linearise(window)
        return Solved(window, linear.step(linear.rows.parameters), last_step**2)

    def _rows(self, window: Window, with_jacobian: bool) -> Rows:
        return stack(
            [part.rows(window, self.parameters, with_jacobian) for part in self.parts], self.count
        )

    def _linearise(self, window: Window, leading: int | None = None) -> "_Factorised":
        units = self.collocation.units(window)
        s = window.series[FRONT][0, 0, 0]
        gaps = [abs(s - window.domain["x"][side]) for side in self.collocation.barriers]
        units[window.columns[FRONT]] = min(self.collocation.scales.travel, *gaps)
        return _Factorised(self._rows(window, True), units, leading)


class _Factorised:
    """The Jacobian's LU factors, with columns in their natural units and rows of size one."""

    def __init__(self, rows: Rows, units: np.ndarray, leading: int | None) -> None:
        self.rows, self.units, self.leading = rows, units, slice(leading)
        scaled = rows.jacobian[self.leading, self.leading] * units[self.leading]
        self.sizes = np.abs(scaled).max(axis=1)
        scaled /= self.sizes[:, None]
        with catch_warnings(
            action="ignore"
        ):  # A singular matrix shows as a step that is not finite.
            self.factors = lu_factor(scaled.T, overwrite_a=True, check_finite=False)

    def step(self, residual: np.ndarray) -> np.ndarray:
        step = np.zeros(residual.shape)
        step[self.leading] = lu_solve(
            self.factors, (residual[self.leading].T / self.sizes).T, 1, check_finite=False
        )
        return -(step.T * self.units).T


def _at_rest(film: Film, window: Window, is_first: bool) -> Iterator[Constraint]:
    yield Constraint(
        FRONT,
        _terms(window, FRONT, nodes(window, "front", FRONT, [FRONT] * is_first)),
        film.position,
    )
    if is_first:  # The film has no initial value, and does without its last term in time instead.
        in_t = window.series[film.side].shape[2]
        yield Constraint(
            film.side, np.eye(window.size)[window.columns[film.side]][in_t - 1 :: in_t], 0.0
        )


def _terms(window: Window, key: int, points: Points) -> np.ndarray:
    terms = np.zeros((len(points["t"]), window.size))
    terms[:, window.columns[key]] = window.basis(key, points, 0).matrix()
    return terms
