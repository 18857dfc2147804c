"""This module solves one window of a direct problem by Newton's method.

The window starts from the problem's initial state, or from where the window before it ended.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics import Film
from stefan_eqx.solvers.spectral.collocation import (
    CollocatedCondition,
    Collocation,
    ResidualRows,
    collocate,
    nodes,
    stack,
)
from stefan_eqx.solvers.spectral.gradient_front import GradientFront
from stefan_eqx.solvers.spectral.window import FRONT, Window


@dataclass(frozen=True)
class WindowNewtonThresholds:
    """These are the tuning numbers of a window's Newton iteration.

    A step's size is its largest change of a coefficient, relative to the temperature scale or, for
    the front, to the phase's width.
    """

    most_iterations: int = 40
    """The iteration fails after this many steps."""
    setbacks: int = 2
    """It fails too once more than this many steps were larger than the one before."""
    first_setbacks: int = 8
    """The first window is allowed more. Its guess is poor, and no shorter window mends that."""
    reuse: float = 0.05
    """After a step below this size, the factorised Jacobian is as good as a new one."""
    rounding: float = 1e-5
    """Steps this small that stop shrinking are rounding, which is large where a thin phase lies far
    from x = 0."""
    to_boundary: float = 0.9
    """One step may close this share of the front's gap to a barrier."""
    far: float = 0.3
    """After a step above this size, the temperatures no longer suit the front."""


NEWTON = WindowNewtonThresholds()


@dataclass(frozen=True, eq=False)
class SolvedWindow:
    """This is a window that meets its conditions."""

    window: Window
    sensitivity: Float[np.ndarray, "coefficients parameters"]
    """The derivatives of its coefficients by the parameters."""
    residual: float
    """The square of the size of Newton's last step."""


@dataclass(frozen=True, eq=False)
class LinearCondition:
    """This is the condition `terms @ window.vector = values`, which bears on the series `key`.

    `slopes` holds the derivatives of the values by the parameters, if they depend on any.
    """

    key: int
    terms: np.ndarray
    values: np.ndarray | float
    slopes: np.ndarray | None = None

    def rows(
        self, window: Window, parameters: Parameters, with_jacobian: bool = True
    ) -> ResidualRows:
        """Return the residuals for the coefficients of `window`, with their derivatives."""
        return ResidualRows(
            residual=self.terms @ window.vector - self.values,
            jacobian=self.terms if with_jacobian else self.terms[:, :0],
            parameters=self.terms[:, :0] if self.slopes is None else -self.slopes,
        )


class WindowSystem:
    """This is a window's square system of equations, with the front's rows and columns last.

    It holds the problem's conditions, the values that the `parameters` give to unknown functions,
    and continuity with the window `before`. While a `film` waits, the front rests. `tolerance` is
    the relative error that a `GradientFront` may make at its start.
    """

    def __init__(
        self,
        collocation: Collocation,
        parameters: Parameters,
        window: Window,
        before: SolvedWindow | None,
        film: Film | None = None,
        tolerance: float = 0.0,
    ) -> None:
        self.collocation, self.parameters = collocation, parameters
        from_nothing = collocation.empty if before is None and film is None else []
        equations = [
            equation
            for equation in collocation.equations
            if before is None or not equation.condition.place.endswith("start")
        ]
        parts: list[CollocatedCondition | LinearCondition] = []
        if film is not None:
            replaced = "front_temperature", "front_initial"
            equations = [each for each in equations if not each.condition.name.startswith(replaced)]
            equations += [collocation.contact] * film.conducts
            parts += _at_rest(film, window, is_first=before is None)
        for equation in [each for each in equations if each.condition.name == "front_gradient"]:
            equations.remove(equation)
            parts.append(
                GradientFront(collocation, equation, window, parameters, tolerance, from_nothing)
            )
        for part in collocate(collocation, equations, window, from_nothing):
            parts.append(_as_linear(part, window, parameters) if part.equation.is_affine else part)
        for name, place, side in parameters.functions.places():
            key = FRONT if side is None else side
            if before is None or not place.endswith("start"):
                points = nodes(window, place, key, from_nothing)
                values, slopes = parameters.function(name, side, points)
                parts.append(LinearCondition(key, window.padded_terms(key, points), values, slopes))
        if before is not None:
            parts += (_continuity(before, window, key) for key in window.series)
        self.parts = sorted(parts, key=lambda part: part.key == FRONT)

    def solve(self, window: Window, tolerance: float, settle: bool) -> np.ndarray:
        """Return the coefficients with the last step's size appended, or an empty array on failure.

        `window` is the first guess. To `settle` is to fit the temperatures to the front before each
        step, for as long as the front moves far.
        """
        last, reuse, setbacks, length = np.inf, False, 0, 0.0
        for _ in range(NEWTON.most_iterations):
            if settle and (length < 1 or last > NEWTON.far):
                linear = self._linearise(window, leading=window.columns[FRONT].start)
                window = window.with_vector(window.vector + linear.step(linear.rows.residual))
            linear = linear if reuse else self._linearise(window)
            rows = self._rows(window, with_jacobian=False) if reuse else linear.rows
            step = linear.step(rows.residual)
            if not np.isfinite(step).all():
                break
            length = self.collocation.step_length(window, step, NEWTON.to_boundary)
            size = float(np.abs(step / linear.units).max())
            window = window.with_vector(window.vector + length * step)
            # The next step is predicted from the last contraction, with a tenfold margin.
            next_size = size * min(1, 10 * size / last) if last < 1 else size
            if length == 1 and (next_size < tolerance or last / 2 < size < NEWTON.rounding):
                return np.append(window.vector, size)
            setbacks += size > last
            if setbacks > (NEWTON.first_setbacks if settle else NEWTON.setbacks):
                break
            reuse, last = length == 1 and size < min(NEWTON.reuse, last / 3), size
        return np.zeros(0)

    def sensitivity(self, window: Window) -> Float[np.ndarray, "coefficients parameters"]:
        """Return the derivatives of this system's solution by the parameters, -J⁻¹ ∂r/∂p."""
        linear = self._linearise(window)
        return linear.step(linear.rows.parameters)

    def _rows(self, window: Window, with_jacobian: bool) -> ResidualRows:
        """Return the rows of all the system's parts."""
        blocks = [part.rows(window, self.parameters, with_jacobian) for part in self.parts]
        return stack(blocks, len(self.parameters.vector))

    def _linearise(self, window: Window, leading: int | None = None) -> "_FactorisedJacobian":
        """Return the factorised Jacobian, or only its block of `leading` rows and columns."""
        units = self.collocation.units(window)
        s = window.series[FRONT][0, 0, 0]
        gaps = [abs(s - window.domain["x"][side]) for side in self.collocation.barriers]
        units[window.columns[FRONT]] = min(self.collocation.scales.travel, *gaps)
        return _FactorisedJacobian(self._rows(window, with_jacobian=True), units, leading)


class _FactorisedJacobian:
    """These are a Jacobian's LU factors, with columns in their `units` and rows of size one."""

    def __init__(self, rows: ResidualRows, units: np.ndarray, leading: int | None) -> None:
        self.rows, self.units, self.leading = rows, units, slice(leading)
        scaled = rows.jacobian[self.leading, self.leading] * units[self.leading]
        self.sizes = np.abs(scaled).max(axis=1)
        scaled /= self.sizes[:, None]
        # A singular matrix shows as a step that is not finite.
        self.factors = lapack.dgetrf(scaled.T, overwrite_a=True)[:2]

    def step(self, residual: np.ndarray) -> np.ndarray:
        """Return -J⁻¹ `residual`, for a vector or a matrix. It is 0 beyond the leading block."""
        step, scaled = np.zeros(residual.shape), (residual[self.leading].T / self.sizes).T
        step[self.leading] = lapack.dgetrs(*self.factors, scaled, trans=1)[0]
        return -(step.T * self.units).T


def _as_linear(
    part: CollocatedCondition, window: Window, parameters: Parameters
) -> LinearCondition:
    """Return a condition that is affine in the coefficients, so that it is evaluated only once."""
    residual, terms, slopes = part.rows(window, parameters)
    return LinearCondition(part.key, terms, terms @ window.vector - residual, -slopes)


def _continuity(before: SolvedWindow, window: Window, key: int) -> LinearCondition:
    """Return the condition that the series `key` starts where it ended in the window `before`."""
    points = nodes(window, "start", key)
    old, new = before.window.padded_terms(key, points), window.padded_terms(key, points)
    return LinearCondition(key, new, old @ before.window.vector, old @ before.sensitivity)


def _at_rest(film: Film, window: Window, is_first: bool) -> Iterator[LinearCondition]:
    """Yield the conditions that hold the front at the position of a waiting film."""
    points = nodes(window, "front", FRONT, from_nothing=[FRONT] if is_first else [])
    yield LinearCondition(FRONT, window.padded_terms(FRONT, points), film.position)
    # A film that conducts has no initial value, and does without its last term in time instead.
    if is_first and film.conducts:
        in_t = window.series[film.side].shape[2]
        last_terms = np.eye(window.size)[window.columns[film.side]][in_t - 1 :: in_t]
        yield LinearCondition(film.side, last_terms, 0.0)
