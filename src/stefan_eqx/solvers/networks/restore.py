"""This module opens the saved networks of either kind of front."""

from collections.abc import Mapping
from typing import Any

from stefan_eqx.physics import Model
from stefan_eqx.problem import Problem
from stefan_eqx.solvers.networks.model import NetworkPair
from stefan_eqx.solvers.networks.network import Factory
from stefan_eqx.solvers.networks.shape_model import ShapeModel


def restore(
    problem: Problem,
    unknown: Mapping[str, float],
    stored: Mapping[str, Any],
    network: Factory | str | None = None,
) -> Model:
    """Return the model whose arrays are `stored`. `network` makes a core of the user's own."""
    kind = ShapeModel if problem.level_set else NetworkPair
    return kind.restore(problem, unknown, stored, network)
