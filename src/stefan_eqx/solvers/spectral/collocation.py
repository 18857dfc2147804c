"""This module states conditions and observations as rows of equations in a window's coefficients.

Each node of the grid gets one condition, so a direct problem is a square system, and whatever a
problem leaves unstated is an exact null space. Oversampling would blur that line, and smooth away
what the readings say.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics import (
    CONTACT,
    RADIAL_POWER,
    Film,
    Jet,
    Local,
    Points,
    conditions_of,
    conductivity,
    fixed_axes,
    heat_capacity,
    scales_of,
    walls_of,
)
from stefan_eqx.problem import Problem, is_open, starts_empty
from stefan_eqx.solvers.spectral.pointwise import Pointwise, Template
from stefan_eqx.solvers.spectral.window import (
    ALONG_XI,
    FRONT,
    ORDERS,
    VALUE,
    Window,
    lobatto,
    lobatto_values,
    polynomials,
    radau,
)

THINNEST = 1e-12
"""A phase that has no width yet is observed as if it had this share of the front's travel."""


class ResidualRows(NamedTuple):
    """These are residuals, with their derivatives by a window's coefficients and by parameters.

    `parameters` may lack the last columns, whose derivatives are then 0.
    """

    residual: Float[np.ndarray, " rows"]
    jacobian: Float[np.ndarray, "rows coefficients"]
    parameters: Float[np.ndarray, "rows parameters"]


def stack(blocks: Sequence[ResidualRows], parameters: int) -> ResidualRows:
    """Return the blocks one below the other, padded to derivatives by this many `parameters`."""
    residual = np.concatenate([block.residual for block in blocks])
    by_parameters, first = np.zeros((len(residual), parameters)), 0
    for block in blocks:
        count, known = block.parameters.shape
        by_parameters[first : first + count, :known] = block.parameters
        first += count
    return ResidualRows(residual, np.vstack([block.jacobian for block in blocks]), by_parameters)


class Collocation:
    """This is a problem made ready for collocation, once for all windows."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.scales = problem, scales_of(problem)
        self.sides = sorted(problem.phases)
        self.empty = [side for side in self.sides if starts_empty(problem, side)]
        """The sides whose phase starts with no width."""
        template = Template(problem)
        every = [
            Pointwise(template, condition)
            for condition in conditions_of(template.problem)
            if condition.place != "readings"
        ]
        self.equations = [equation for equation in every if equation.condition.kind != "observed"]
        """The conditions that a solution meets exactly at its nodes."""
        self.finals = [equation for equation in every if equation.condition.place == "end"]
        """The stated final temperatures, which are observations."""
        self.film, self.contact = Film.of(problem), Pointwise(template, CONTACT)
        on_axis = RADIAL_POWER[problem.geometry] and problem.domain["x"][0] == 0
        self.barriers = sorted({*self.sides, *([0] if on_axis else [])})
        """The sides whose wall the front can only approach: a phase or the radius vanishes."""
        self.ends = [
            side for side in (0, 1) if side not in self.barriers and not is_open(problem, side)
        ]
        """The sides whose wall the front may reach, which ends the solution."""
        self.boundary_layers = [side for side in self.sides if not self._is_quiet(side)]
        """The sides whose wall may make a boundary layer."""

    def _is_quiet(self, side: int) -> bool:
        """Return whether the initial temperature meets this side's wall condition at all times.

        Its residual must be below 1e-5 of what a change by the temperature scale would add.
        """
        problem, initial = self.problem, self.problem.phases[side].initial
        by_place = {
            equation.condition.place: equation.condition for equation in self.equations[::-1]
        }
        condition = by_place.get(walls_of(problem, side)[0])
        if initial is None or condition is None:
            return False
        at = {axis: np.linspace(*problem.domain.get(axis, (0, 0)), 97)[1:] for axis in "yt"}
        x, step = problem.domain["x"][side], (1 - 2 * side) * 1e-6 * self.scales.depth
        u, inner = (
            problem.evaluate(initial, {**at, "t": problem.domain["t"][0], "x": np.float64(place)})
            for place in (x, x + step)
        )
        gradient, size = (inner - u) / step, self.scales.temperature
        changed = Jet(u + size, gradient + (2 * side - 1) * size / self.scales.depth)
        own, other = (
            condition.residual(Local({**at, "x": x}, {side: jet}, Jet(0.0)), np)
            for jet in (Jet(u, gradient), changed)
        )
        return bool(np.all(np.abs(own) < 1e-5 * np.abs(other - own)))

    def heat_equation(self, side: int) -> Pointwise:
        """Return the heat equation of the phase on `side`."""
        inside = (each for each in self.equations if each.condition.place == "inside")
        return next(each for each in inside if each.keys[0] == side)

    def units(self, window: Window) -> np.ndarray:
        """Return each coefficient's natural size: the scale of travel or of temperature."""
        units = np.full(window.size, self.scales.temperature, float)
        units[window.columns[FRONT]] = self.scales.travel
        return units

    def gap(self, side: int, front: np.ndarray) -> np.ndarray:
        """Return how far the front is from the wall on `side`, which is negative beyond it."""
        return (1 - 2 * side) * (front - self.problem.domain["x"][side])

    def step_length(self, window: Window, step: np.ndarray, share: float) -> float:
        """Return the most of `step`, up to 1, that closes no more than `share` of any gap.

        The gaps are those between the front and the barriers: the fraction-to-boundary rule.
        """
        terms = _front_terms(*window.series[FRONT].shape[1:])
        s, move = terms @ window.series[FRONT].ravel(), terms @ step[window.columns[FRONT]]
        closing = [-move / (s - self.problem.domain["x"][side]) for side in self.barriers]
        return share / max(share, float(np.max(closing)))


@cache
def _front_terms(in_y: int, in_t: int) -> np.ndarray:
    """Return the matrix from a front's coefficients to its values at all its possible nodes."""
    times = np.append(radau(in_t - 1), radau(in_t))
    return np.kron(lobatto_values(in_y), polynomials(times, in_t)[0])


def nodes(
    window: Window, place: str, key: int, from_nothing: Collection[int] = ()
) -> dict[str, np.ndarray]:
    """Return the collocation nodes of the series `key` that belong to a condition's `place`.

    The grid is Lobatto's in space and Radau's in time. A series among `from_nothing` has no initial
    value, and is held to its other conditions at one more time instead.
    """
    in_xi, in_y, in_t = window.series[key].shape
    xi, y, t = lobatto(in_xi), lobatto(in_y), radau(in_t - (key not in from_nothing))
    fixed = {axis: np.array([2.0 * end - 1]) for axis, end in fixed_axes(place).items()}
    if place.startswith("front") or "x" in fixed:
        xi = np.array([-1.0 if "x" in fixed else 1.0])
    elif "t" not in fixed:
        xi, y = xi[1:-1], y[1:-1] if in_y > 1 else y
    elif place == "start":
        # An initial value such as sin(x) / x has a limit at its wall, but no value.
        xi = xi * (1 - 1e-8)
    return window.points(key, xi, fixed.get("y", y), fixed.get("t", t))


class CollocatedCondition:
    """This is a condition at fixed points of a window whose coefficients may still change."""

    def __init__(self, equation: Pointwise, window: Window, points: Points) -> None:
        self.equation, self.points, self.key = equation, points, equation.determines
        self.bases = {key: window.basis(key, points) for key in equation.keys}

    def linearise(
        self, window: Window, parameters: Parameters
    ) -> tuple[np.ndarray, dict[int, np.ndarray], np.ndarray]:
        """Return the residuals and their slopes at each point, as `Pointwise` gives them."""
        derivatives = [basis.evaluate(window.series[key]) for key, basis in self.bases.items()]
        return self.equation(self.points, derivatives, parameters)

    def rows(
        self, window: Window, parameters: Parameters, with_jacobian: bool = True
    ) -> ResidualRows:
        """Return the residuals for the coefficients of `window`, with their derivatives."""
        residual, slopes, by_constants = self.linearise(window, parameters)
        jacobian = np.zeros((len(residual), window.size if with_jacobian else 0))
        for key, basis in self.bases.items() if with_jacobian else ():
            if used := np.flatnonzero(slopes[key].any(axis=1)).tolist():
                orders = [ORDERS[i] for i in used]
                jacobian[:, window.columns[key]] = basis.matrix(slopes[key][used], orders)
        return ResidualRows(residual, jacobian, by_constants)


class GalerkinWall(CollocatedCondition):
    """This is a flux through a wall of y, met in Galerkin's sense.

    The wall's nodes keep their quadrature weight's share of the heat equation. Held to the flux
    alone, they would tear away from an initial value or a neighbouring wall that disagrees with it.
    """

    def __init__(
        self, collocation: Collocation, equation: Pointwise, window: Window, points: Points
    ) -> None:
        super().__init__(equation, window, points)
        problem, side, in_y = collocation.problem, equation.keys[0], window.series[FRONT].shape[1]
        self.interior = CollocatedCondition(collocation.heat_equation(side), window, points)
        lobatto_weight = np.ptp(problem.domain["y"]) / (in_y * (in_y - 1))
        self.share = lobatto_weight * heat_capacity(problem, side, {})
        if equation.condition.unit == "gradient":
            outward = 2 * fixed_axes(equation.condition.place)["y"] - 1
            self.share *= outward / conductivity(problem, side, {})

    def rows(
        self, window: Window, parameters: Parameters, with_jacobian: bool = True
    ) -> ResidualRows:
        """Return the flux's rows plus their share of the heat equation's."""
        flux = super().rows(window, parameters, with_jacobian)
        pairs = zip(flux, self.interior.rows(window, parameters, with_jacobian), strict=True)
        return ResidualRows(*(own + self.share * interior for own, interior in pairs))


def collocate(
    collocation: Collocation,
    equations: Sequence[Pointwise],
    window: Window,
    from_nothing: Collection[int] = (),
) -> Iterator[CollocatedCondition]:
    """Yield each equation at its `nodes` in the window."""
    for equation in equations:
        points = nodes(window, equation.condition.place, equation.determines, from_nothing)
        if "y" in fixed_axes(equation.condition.place) and equation.condition.unit != "temperature":
            yield GalerkinWall(collocation, equation, window, points)
        else:
            yield CollocatedCondition(equation, window, points)


def temperature_rows(
    collocation: Collocation, window: Window, points: Points, parameters: Parameters
) -> tuple[ResidualRows, Float[np.ndarray, " n"]]:
    """Return the temperatures at these x, y and t as rows, and their gradients along x.

    A point keeps its x, so its xi moves with the front. Beyond a lone phase, u is the front's.
    """
    front, x = window.basis(FRONT, points), points["x"]
    s = front.evaluate(window.series[FRONT], [VALUE])[0]
    thinnest = THINNEST * collocation.scales.travel
    owner = np.clip(x > s, collocation.sides[0], collocation.sides[-1])
    value, gradient, by_front = np.zeros(len(x)), np.zeros(len(x)), np.zeros(len(x))
    jacobian = np.zeros((len(x), window.size))
    for side in collocation.sides:
        own, wall = owner == side, window.domain["x"][side]
        width = np.where(np.abs(s[own] - wall) > thinnest, s[own] - wall, (1 - 2 * side) * thinnest)
        xi = (x[own] - wall) / width
        basis = window.basis(
            side, {"xi": np.clip(xi, 0, 1), "y": points["y"][own], "t": points["t"][own]}
        )
        value[own], u_xi = basis.evaluate(window.series[side], [VALUE, ALONG_XI])
        gradient[own] = np.where((xi < 1) & (np.abs(width) > thinnest), u_xi / width, 0)
        by_front[own], jacobian[own, window.columns[side]] = -gradient[own] * xi, basis.matrix()
    jacobian[:, window.columns[FRONT]] = front.matrix(by_front)
    return ResidualRows(value, jacobian, np.zeros((len(x), parameters.constants.size))), gradient


def front_rows(window: Window, points: Points, parameters: Parameters) -> ResidualRows:
    """Return the front's positions at these y and t as rows."""
    jacobian = window.padded_terms(FRONT, points)
    by_constants = np.zeros((len(jacobian), parameters.constants.size))
    return ResidualRows(jacobian @ window.vector, jacobian, by_constants)


def final_rows(collocation: Collocation, window: Window, parameters: Parameters) -> ResidualRows:
    """Return the residuals of the stated final temperatures, on a fixed grid over each phase."""
    y = np.interp(lobatto(14), (-1, 1), window.domain["y"]) if "y" in window.domain else np.zeros(1)
    grids = np.meshgrid((1 + lobatto(24)) / 2, y, [window.end])
    points = {name: grid.ravel() for name, grid in zip(("xi", "y", "t"), grids, strict=True)}
    finals = (CollocatedCondition(equation, window, points) for equation in collocation.finals)
    return stack([final.rows(window, parameters) for final in finals], parameters.constants.size)
