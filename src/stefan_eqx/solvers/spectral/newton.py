"""One window of a direct problem, solved by Newton's method from where the window before it ended."""

from collections.abc import Iterator
from dataclasses import dataclass
from warnings import catch_warnings

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from stefan_eqx.inference.parameters import Parameters
from stefan_eqx.physics.model import Points
from stefan_eqx.physics.waiting import Film
from stefan_eqx.solvers.spectral.collocation import Rows, Sample, Setting, moves_front, nodes, samples, stack
from stefan_eqx.solvers.spectral.window import FRONT, Window

# Below this step, relative to the phase's width, the factorised Jacobian is as good as a new one.
REUSE = 0.05
# Steps this small that stop shrinking are rounding, which is large where a thin phase lies far from x = 0.
ROUNDING = 1e-5
MOST_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class Solved:
    """A window that meets its conditions, with its coefficients' derivatives by the parameters."""

    window: Window
    sensitivity: np.ndarray
    residual: float


@dataclass(frozen=True, eq=False)
class Pin:
    """Sums of the terms of one series held to given values, which have `slopes` by the parameters."""

    key: int
    terms: np.ndarray
    values: np.ndarray | float
    slopes: np.ndarray | None = None

    def rows(self, window: Window, parameters: Parameters, with_jacobian: bool = True) -> Rows:
        slopes = self.terms[:, :0] if self.slopes is None else -self.slopes
        return Rows(self.terms @ window.vector - self.values, self.terms[:, : None if with_jacobian else 0], slopes)


class System:
    """A window's square system, with the front's rows and columns last. While a `film` waits, the front rests."""

    def __init__(
        self, setting: Setting, parameters: Parameters, window: Window, before: Solved | None, film: Film | None = None
    ) -> None:
        self.setting, self.count = setting, len(parameters.vector)
        self.parameters = parameters
        from_nothing = self.setting.empty if before is None and film is None else []
        laws = [law for law in self.setting.laws if before is None or not law.condition.place.endswith("start")]
        parts: list[Sample | Pin] = []
        if film is not None:
            laws = [law for law in laws if not law.condition.name.startswith(("front_temperature", "front_initial"))]
            laws.append(self.setting.contact)
            parts += _at_rest(film, window, is_first=before is None)
        parts += samples(self.setting, laws, window, from_nothing)
        for name, place, side in parameters.hidden.places():
            key = FRONT if side is None else side
            if before is None or not place.endswith("start"):
                points = nodes(window, place, key, from_nothing)
                parts.append(Pin(key, _terms(window, key, points), *parameters.function(name, side, points)))
        for key in window.series if before is not None else ():
            assert before is not None
            points = nodes(window, "start", key)
            terms = _terms(before.window, key, points)
            parts.append(
                Pin(key, _terms(window, key, points), terms @ before.window.vector, terms @ before.sensitivity)
            )
        self.parts = sorted(
            parts, key=lambda part: part.key == FRONT if isinstance(part, Pin) else moves_front(part.law)
        )

    def solve(self, window: Window, tolerance: float, settle: bool) -> np.ndarray:
        """The coefficients and the size of the last step, or nothing if Newton's method fails.

        To `settle` is to fit the temperatures to the front before each step, for as long as that moves far.
        """
        last, reuse, setbacks, share = np.inf, False, 0, 0.0
        for _ in range(MOST_ITERATIONS):
            if settle and (share < 1 or last > 0.3):
                linear = self._linearise(window, window.columns[FRONT].start)
                window = window.with_vector(window.vector + linear.step(linear.rows.residual))
            linear = linear if reuse else self._linearise(window)
            step = linear.step(self._rows(window, False).residual if reuse else linear.rows.residual)
            if not np.isfinite(step).all():
                break
            share, size = self.setting.room(window, step, 0.9), float(np.abs(step / linear.units).max())
            window = window.with_vector(window.vector + share * step)
            next_size = size * min(1, 10 * size / last) if last < 1 else size
            if share == 1 and (next_size < tolerance or last / 2 < size < ROUNDING):
                return np.append(window.vector, size)
            setbacks += size > last
            if setbacks > (8 if settle else 2):
                break
            reuse, last = share == 1 and size < min(REUSE, last / 3), size
        return np.zeros(0)

    def solved(self, window: Window, last_step: float) -> Solved:
        if not self.count:
            return Solved(window, np.zeros((window.size, 0)), last_step**2)
        linear = self._linearise(window)
        return Solved(window, linear.step(linear.rows.parameters), last_step**2)

    def _rows(self, window: Window, with_jacobian: bool) -> Rows:
        return stack([part.rows(window, self.parameters, with_jacobian) for part in self.parts], self.count)

    def _linearise(self, window: Window, leading: int | None = None) -> "_Factorised":
        units = self.setting.units(window)
        s = window.series[FRONT][0, 0, 0]
        gaps = [abs(s - window.domain["x"][side]) for side in self.setting.barriers]
        units[window.columns[FRONT]] = min(self.setting.scales.travel, *gaps)
        return _Factorised(self._rows(window, True), units, leading)


class _Factorised:
    """The Jacobian's LU factors, with columns in their natural units and rows of size one."""

    def __init__(self, rows: Rows, units: np.ndarray, leading: int | None) -> None:
        self.rows, self.units, self.leading = rows, units, slice(leading)
        scaled = rows.jacobian[self.leading, self.leading] * units[self.leading]
        self.sizes = np.abs(scaled).max(axis=1)
        scaled /= self.sizes[:, None]
        with catch_warnings(action="ignore"):  # A singular matrix shows as a step that is not finite.
            self.factors = lu_factor(scaled.T, overwrite_a=True, check_finite=False)

    def step(self, residual: np.ndarray) -> np.ndarray:
        step = np.zeros(residual.shape)
        step[self.leading] = lu_solve(self.factors, (residual[self.leading].T / self.sizes).T, 1, check_finite=False)
        return -(step.T * self.units).T


def _at_rest(film: Film, window: Window, is_first: bool) -> Iterator[Pin]:
    yield Pin(FRONT, _terms(window, FRONT, nodes(window, "front", FRONT, [FRONT] * is_first)), film.position)
    if is_first:  # The film has no initial value, and does without its last term in time instead.
        later = window.series[film.side].shape[2]
        yield Pin(film.side, np.eye(window.size)[window.columns[film.side]][later - 1 :: later], 0.0)


def _terms(window: Window, key: int, points: Points) -> np.ndarray:
    terms = np.zeros((len(points["t"]), window.size))
    terms[:, window.columns[key]] = window.basis(key, points, 0).matrix()
    return terms
