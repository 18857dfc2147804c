"""The conditions as rows of equations in a window's coefficients.

Each node of the grid gets one condition, so a direct problem is a square system, and whatever a problem leaves
unstated is an exact null space. Oversampling would blur that line, and smooth away what the readings say.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics.conditions import conditions, face, walls_of
from stefan_eqx.physics.material import CURVATURE, conductivity, heat_capacity
from stefan_eqx.physics.model import Jet, Local, Points
from stefan_eqx.physics.scales import scales_of
from stefan_eqx.physics.waiting import CONTACT, Film
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import is_open, starts_empty
from stefan_eqx.solvers.spectral.chebyshev import lobatto, radau
from stefan_eqx.solvers.spectral.pointwise import Pointwise
from stefan_eqx.solvers.spectral.template import Template
from stefan_eqx.solvers.spectral.window import FRONT, ORDERS, Basis, Window


class Rows(NamedTuple):
    """Residuals, with their derivatives by a window's coefficients and by the first of the parameters."""

    residual: Float[np.ndarray, " rows"]
    jacobian: Float[np.ndarray, "rows coefficients"]
    parameters: Float[np.ndarray, "rows parameters"]


class Collocation:
    """A problem made ready for collocation, once for all windows."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.scales = problem, scales_of(problem)
        self.sides = sorted(problem.phases)
        self.empty = [side for side in self.sides if starts_empty(problem, side)]
        template = Template(problem)
        every = [
            Pointwise(template, each)
            for each in conditions(template.problem)
            if each.place != "readings"
        ]
        self.equations = [equation for equation in every if equation.condition.kind != "observed"]
        self.finals = [equation for equation in every if equation.condition.place == "end"]
        self.film, self.contact = Film.of(problem), Pointwise(template, CONTACT)
        on_axis = CURVATURE[problem.geometry] and problem.domain["x"][0] == 0
        self.barriers = sorted({*self.sides, *([0] if on_axis else [])})
        """The sides whose wall the front can only approach: a phase vanishes there, or the radius does."""
        self.ends = [
            side for side in (0, 1) if side not in self.barriers and not is_open(problem, side)
        ]
        """The sides whose wall the front may reach, which ends the solution."""
        self.boundary_layers = [side for side in self.sides if not self._is_quiet(side)]
        """The sides whose wall may make a boundary layer."""

    def _is_quiet(self, side: int) -> bool:
        """Whether the initial temperature meets the condition at this side's wall, and goes on meeting it."""
        problem, wall = self.problem, walls_of(self.problem, side)[0]
        initial = problem.phases[side].initial
        condition = next(
            (equation.condition for equation in self.equations if equation.condition.place == wall),
            None,
        )
        if initial is None or condition is None:
            return False
        at = {axis: np.linspace(*problem.domain.get(axis, (0, 0)), 97)[1:] for axis in "yt"}
        x, step = problem.domain["x"][side], (1 - 2 * side) * 1e-6 * self.scales.depth
        start = {**at, "t": problem.domain["t"][0]}
        u, inner = (
            problem.evaluate(initial, {**start, "x": np.float64(x + offset)})
            for offset in (0, step)
        )

        def miss(jet: Jet) -> np.ndarray:
            return condition.residual(Local({**at, "x": x}, {side: jet}, Jet(0.0)), np)

        found, size = miss(Jet(u, (inner - u) / step)), self.scales.temperature
        nudged = miss(Jet(u + size, (inner - u) / step + (2 * side - 1) * size / self.scales.depth))
        return bool(np.all(np.abs(found) < 1e-5 * np.abs(nudged - found)))

    def units(self, window: Window) -> np.ndarray:
        """The natural size of each coefficient."""
        sizes = {
            key: self.scales.travel if key == FRONT else self.scales.temperature
            for key in window.series
        }
        return np.concatenate(
            [np.full(series.size, sizes[key]) for key, series in window.series.items()]
        )

    def room(self, window: Window, step: np.ndarray, share: float) -> float:
        """How much of `step` may be taken if the front is to close at most `share` of its gap to any barrier."""
        _, in_y, in_t = window.series[FRONT].shape
        points = window.points(
            FRONT, np.zeros(1), lobatto(in_y), np.append(radau(in_t - 1), radau(in_t))
        )
        terms = window.basis(FRONT, points, 0).matrix()
        s, move = terms @ window.series[FRONT].ravel(), terms @ step[window.columns[FRONT]]
        closing = [-move / (s - self.problem.domain["x"][side]) for side in self.barriers]
        return share / max(share, float(np.max(closing)))


def nodes(
    window: Window, place: str, key: int, from_nothing: Collection[int] = ()
) -> dict[str, np.ndarray]:
    """The nodes of the series `key` that belong to `place`.

    A phase that starts `from_nothing` has no initial value, and is held to its other conditions once more instead.
    """
    in_xi, in_y, terms = window.series[key].shape
    xi, y, t = lobatto(in_xi), lobatto(in_y), radau(terms - (key not in from_nothing))
    fixed = {axis: np.array([2.0 * end - 1]) for axis, end in face(place).items()}
    if place.startswith("front") or "x" in fixed:
        xi = np.array([-1.0 if "x" in fixed else 1.0])
    elif "t" not in fixed:
        xi, y = xi[1:-1], y[1:-1] if in_y > 1 else y
    elif place == "start":
        xi = xi * (
            1 - 1e-8
        )  # An initial value such as sin(x) / x has a limit at its wall, but no value.
    return window.points(key, xi, fixed.get("y", y), fixed.get("t", t))


class Sample:
    """A condition at fixed points of a window whose coefficients may still change."""

    def __init__(self, equation: Pointwise, window: Window, points: Points) -> None:
        self.equation, self.points = equation, points
        self.bases: dict[int, Basis] = {key: window.basis(key, points) for key in equation.keys}

    def rows(self, window: Window, parameters: Parameters, with_jacobian: bool = True) -> Rows:
        derivatives = [basis.evaluate(window.series[key]) for key, basis in self.bases.items()]
        slopes = self.equation(self.points, derivatives, parameters)
        jacobian = np.zeros((len(slopes.residual), window.size if with_jacobian else 0))
        for key, basis in self.bases.items() if with_jacobian else ():
            if used := np.flatnonzero(slopes.series[key].any(axis=1)).tolist():
                jacobian[:, window.columns[key]] = basis.matrix(
                    slopes.series[key][used], [ORDERS[i] for i in used]
                )
        return Rows(slopes.residual, jacobian, slopes.constants)


class GalerkinWall(Sample):
    """A flux through a wall of y, met in Galerkin's sense: the wall's nodes keep their share of the heat equation.

    Held to the flux alone, they would tear away from an initial value or a neighbouring wall that disagrees with it.
    """

    def __init__(
        self, collocation: Collocation, equation: Pointwise, window: Window, points: Points
    ) -> None:
        super().__init__(equation, window, points)
        problem, side, count = collocation.problem, equation.keys[0], window.series[FRONT].shape[1]
        inside = next(
            other
            for other in collocation.equations
            if other.condition.place == "inside" and other.keys[0] == side
        )
        self.interior = Sample(inside, window, points)
        self.share = (
            np.ptp(problem.domain["y"]) / (count * (count - 1)) * heat_capacity(problem, side, {})
        )
        if equation.condition.unit == "gradient":
            self.share *= (2 * face(equation.condition.place)["y"] - 1) / conductivity(
                problem, side, {}
            )

    def rows(self, window: Window, parameters: Parameters, with_jacobian: bool = True) -> Rows:
        flux, heating = (
            super().rows(window, parameters, with_jacobian),
            self.interior.rows(window, parameters, with_jacobian),
        )
        return Rows(*(own + self.share * other for own, other in zip(flux, heating, strict=True)))


def samples(
    collocation: Collocation,
    equations: Sequence[Pointwise],
    window: Window,
    from_nothing: Collection[int] = (),
) -> list[Sample]:
    found = []
    for equation in equations:
        points = nodes(
            window,
            equation.condition.place,
            FRONT if moves_front(equation) else equation.keys[0],
            from_nothing,
        )
        is_side_flux = (
            "y" in face(equation.condition.place) and equation.condition.unit != "temperature"
        )
        found.append(
            GalerkinWall(collocation, equation, window, points)
            if is_side_flux
            else Sample(equation, window, points)
        )
    return found


def moves_front(equation: Pointwise) -> bool:
    """Whether this is a condition for the front's series, rather than for one phase's."""
    return equation.condition.side is None or (
        equation.condition.place == "front" and equation.condition.unit == "gradient"
    )


def stack(blocks: Sequence[Rows], parameters: int) -> Rows:
    """One block of all, with derivatives by as many parameters; those that a block does not mention are 0."""
    residual = np.concatenate([block.residual for block in blocks])
    by_parameters, first = np.zeros((len(residual), parameters)), 0
    for block in blocks:
        count, known = block.parameters.shape
        by_parameters[first : first + count, :known] = block.parameters
        first += count
    return Rows(residual, np.vstack([block.jacobian for block in blocks]), by_parameters)
