"""Laplace's approximation: how far the data leave the front, the temperatures and the constants in doubt."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.model import Jet, Points
from stefan_eqx.solvers.networks.compiled import pull_back
from stefan_eqx.solvers.networks.least_squares import Normal
from stefan_eqx.solvers.networks.model import band_grid
from stefan_eqx.solvers.networks.rounds import Trainer, Training


@dataclass(frozen=True, kw_only=True)
class Deviations:
    """Posterior standard deviations.

    `front` is on `band_grid`, or None where the front is given. `temperature` is a root mean square over the material.
    `unknown` is of each constant's trained number.
    """

    front: Float[np.ndarray, "t *y"] | None
    temperature: float
    unknown: Float[np.ndarray, " unknown"]


def deviations(trainer: Trainer, training: Training) -> Deviations:
    ansatz, vector, rows = trainer.ansatz, training.vector, trainer.rows(training)
    # The physics is known no better than it was met.
    training = replace(training, slack=max(training.slack, training.miss))
    objective = trainer.objective(training, rows)
    normal = Normal(objective.jacobian(vector))
    normal.factorise(objective.decay)
    # Where rounding forced a larger shift, the slack grows with it, and so the prior stays as wide.
    slack = training.slack * (normal.shift / objective.decay) ** 0.5

    def of(name: int | str, gradients: np.ndarray) -> np.ndarray:
        padded = np.zeros((len(gradients), len(vector)))
        padded[:, ansatz.columns[name]] = gradients
        return slack * np.sqrt(normal.variances(padded))

    def of_value(name: int | str, points: Points) -> np.ndarray:
        value = np.array(Jet(1.0))[:, None] * np.ones_like(points["t"])
        return of(name, pull_back(ansatz.network(name, vector), points, value)[0])

    at = {"t": rows.t, "y": rows.y}
    at["x"] = rows.anchor + rows.share * (ansatz.model(vector).front(at).value - rows.anchor)
    inside = [
        of_value(condition.side, {axis: values[block] for axis, values in at.items()})
        for condition, block in rows.blocks.items()
        if condition.place == "inside" and condition.side is not None
    ]
    front = None
    if "front" in ansatz.networks:
        grid = band_grid(ansatz.layout.problem)
        mesh = np.meshgrid(*grid.values(), indexing="ij")
        front = of_value("front", dict(zip(grid, map(np.ravel, mesh), strict=True))).reshape(
            mesh[0].shape
        )
    return Deviations(
        front=front,
        temperature=float(np.sqrt(np.mean(np.square(inside)))),
        unknown=of("unknown", np.eye(len(ansatz.layout.problem.unknown))),
    )
