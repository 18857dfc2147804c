"""A window's temperatures and front at fixed places, with their derivatives by its coefficients."""

import numpy as np
from jaxtyping import Float

from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics.model import Points
from stefan_eqx.solvers.spectral.chebyshev import lobatto
from stefan_eqx.solvers.spectral.collocation import Collocation, Rows, Sample, stack
from stefan_eqx.solvers.spectral.window import ALONG_XI, FRONT, VALUE, Window

THINNEST = 1e-12  # of the front's travel: the width that a phase has before it has any


def temperatures(
    collocation: Collocation, window: Window, points: Points, parameters: Parameters
) -> tuple[Rows, Float[np.ndarray, " n"]]:
    """With the gradient along x. A point keeps its x, so its xi moves. Beyond a lone phase, u is the front's."""
    front, x, thinnest = (
        window.basis(FRONT, points),
        points["x"],
        THINNEST * collocation.scales.travel,
    )
    s = front.evaluate(window.series[FRONT], [VALUE])[0]
    owner = np.clip(x > s, collocation.sides[0], collocation.sides[-1])
    value, gradient, by_front = np.zeros((3, len(x)))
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
    return Rows(value, jacobian, np.zeros((len(x), parameters.constants.size))), gradient


def fronts(window: Window, points: Points, parameters: Parameters) -> Rows:
    jacobian = np.zeros((len(points["t"]), window.size))
    jacobian[:, window.columns[FRONT]] = window.basis(FRONT, points, 0).matrix()
    return Rows(
        jacobian @ window.vector, jacobian, np.zeros((len(jacobian), parameters.constants.size))
    )


def final_residuals(collocation: Collocation, window: Window, parameters: Parameters) -> Rows:
    """By how much the stated final temperatures are missed, on a grid over each phase."""
    domain = collocation.problem.domain
    y = np.interp(lobatto(14), (-1, 1), domain["y"]) if "y" in domain else np.zeros(1)
    grids = np.meshgrid((1 + lobatto(24)) / 2, y, [window.end])
    points = {name: grid.ravel() for name, grid in zip(("xi", "y", "t"), grids, strict=True)}
    rows = [
        Sample(equation, window, points).rows(window, parameters) for equation in collocation.finals
    ]
    return stack(rows, parameters.constants.size)
