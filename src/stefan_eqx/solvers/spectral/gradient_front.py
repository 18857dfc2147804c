"""This module states the condition u_x = g at a front without latent heat, for time stepping.

Nothing gives such a front a speed. It lies wherever the gradient is g, so an error in the gradient
displaces it at once, by that error over the curvature of u. Two measures keep that in hand.

The gradient is taken in Galerkin's weak sense. A series' own slope at its end has an error of the
last term times the square of the degree, which a map that gathers nodes there magnifies further.

An initial temperature whose slope at the front is not g has a kink, as an option's payoff does. The
front then sets off like √(t |log t|), far out in the tail of a thin layer, where no series tells it
from its own error. So it starts with a small latent heat, which soon fades.
"""

from collections.abc import Collection, Mapping

import numpy as np

from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics import Points, diffusivity, value_at
from stefan_eqx.physics.calculus import derivative
from stefan_eqx.problem import Formula, initial_front
from stefan_eqx.solvers.spectral.collocation import (
    CollocatedCondition,
    Collocation,
    ResidualRows,
    nodes,
)
from stefan_eqx.solvers.spectral.pointwise import Pointwise
from stefan_eqx.solvers.spectral.window import (
    ALONG_T,
    ALONG_XI,
    FRONT,
    ORDERS,
    TWICE_ALONG_XI,
    Order,
    Stretch,
    Window,
)


class GradientFront(CollocatedCondition):
    """This is the `equation` u_x = g in its weak form, plus a multiple of the front's speed.

    That multiple is a latent heat over the conductivity. All the heat that it takes up is of the
    order of the relative error `tolerance`.
    """

    def __init__(
        self,
        collocation: Collocation,
        equation: Pointwise,
        window: Window,
        parameters: Parameters,
        tolerance: float,
        from_nothing: Collection[int],
    ) -> None:
        super().__init__(equation, window, nodes(window, "front", FRONT, from_nothing))
        side = equation.keys[0]
        self.interior = CollocatedCondition(collocation.heat_equation(side), window, self.points)
        count, stretch = len(window.series[side]), window.stretch.get(side, Stretch())
        self.weight = 2 / (count * (count - 1)) / stretch.forward(np.ones(1))[1]
        """The weight of the front's node in Lobatto's quadrature over xi."""
        latent = _fading_latent_heat(collocation, self.points, parameters.values, tolerance)
        self.latent_terms = np.zeros((len(latent), window.size))
        self.latent_terms[:, window.columns[FRONT]] = self.bases[FRONT].matrix(latent, [ALONG_T])

    def rows(
        self, window: Window, parameters: Parameters, with_jacobian: bool = True
    ) -> ResidualRows:
        """Return the gradient's rows, plus their share of the heat equation's and the latent heat.

        The share counts as a constant in the derivatives, since what it multiplies is nearly 0.
        """
        # The ratio of these slopes is minus the phase's width over the local diffusivity.
        share = -self.weight * _slope(self, ALONG_XI, window, parameters)
        share /= _slope(self.interior, TWICE_ALONG_XI, window, parameters)
        own = super().rows(window, parameters, with_jacobian)
        heat = self.interior.rows(window, parameters, with_jacobian)
        jacobian = own.jacobian + share[:, None] * heat.jacobian
        return ResidualRows(
            residual=own.residual + share * heat.residual + self.latent_terms @ window.vector,
            jacobian=jacobian + self.latent_terms if with_jacobian else jacobian,
            parameters=own.parameters + share[:, None] * heat.parameters,
        )


def _slope(
    condition: CollocatedCondition, order: Order, window: Window, parameters: Parameters
) -> np.ndarray:
    """Return the slope of a condition's residual by the derivative `order` of its temperature."""
    _, slopes, _ = condition.linearise(window, parameters)
    return slopes[condition.equation.keys[0]][ORDERS.index(order)]


def _fading_latent_heat(
    collocation: Collocation, points: Points, constants: Mapping[str, float], tolerance: float
) -> np.ndarray:
    """Return the latent heat over the conductivity at these y and t, which is 0 without a kink.

    In the units of the depth and the kink, it is f / (1 + (t / f)²). The front moves by about √f
    before that has faded, so f = `tolerance` ** (2 / 3) makes the heat taken up about `tolerance`.
    """
    problem, depth = collocation.problem, collocation.scales.depth
    duration = depth**2 / diffusivity(problem, collocation.sides[0], constants)
    age, fading = (points["t"] - problem.domain["t"][0]) / duration, tolerance ** (2 / 3)
    kink = _kink(collocation, points["y"], constants)
    return kink * duration / depth * fading**3 / (fading**2 + age**2)


def _kink(collocation: Collocation, y: np.ndarray, constants: Mapping[str, float]) -> np.ndarray:
    """Return by how much the initial temperature's slope at the front differs from the stated one.

    It is positive where the phase is the warmer beside the front, like a liquid, and else negative.
    It is 0 if the initial state is unknown, or the phase starts from nothing.
    """
    problem, (side,) = collocation.problem, collocation.sides
    initial, front = problem.phases[side].initial, initial_front(problem, y)
    if not isinstance(initial, Formula) or front is None or collocation.empty:
        return np.zeros_like(y)
    at = {**constants, "x": front, "y": y, "t": np.full_like(y, problem.domain["t"][0])}
    kink = value_at(problem, derivative(initial, "x"), at)
    kink = np.nan_to_num(kink - value_at(problem, problem.front.gradient, at), posinf=0, neginf=0)
    inside = {**at, "x": front + (2 * side - 1) * 1e-6 * collocation.scales.depth}
    excess = value_at(problem, initial, inside)
    excess = excess - value_at(problem, problem.front.temperature, inside)
    return np.broadcast_to(np.abs(kink) * np.sign(excess), y.shape)
