"""This module defines the task: all that a researcher's own solver is handed."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.problem import Problem, grid
from stefan_eqx.solvers.networks.natural_gradient.ansatz import Atlas
from stefan_eqx.solvers.networks.natural_gradient.shapes.ansatz import ShapeAtlas
from stefan_eqx.solvers.networks.network import Factory
from stefan_eqx.solvers.networks.settings import beyond_networks
from stefan_eqx.solvers.outside import formulation, shape_formulation
from stefan_eqx.solvers.outside.formulation import Collocation, TaskNetworks
from stefan_eqx.solvers.outside.shape_formulation import TaskShapeNetworks


class Task:
    """A task is a problem to solve, with the points at which an answer is wanted.

    A study makes one for each run. To try a solver out, make your own. `networks`, `sample` and
    `residuals` serve a training loop in JAX, and the last two work under `jit`, `grad` and `vmap`.

    Args:
        problem: What `read_problem` returns. Its exact solution is withheld.
        seed: The seed of all that is random in the solver.
        budget: The CPU seconds after which an answer no longer counts, or None.
    """

    def __init__(self, problem: Problem, seed: int = 0, budget: float | None = None) -> None:
        self.problem: Problem = replace(problem, exact=None)
        """What the experiment is given, with its readings."""
        self.seed: int = seed
        """The seed of the run."""
        self.budget: float | None = budget
        """The run's budget of CPU seconds, if it has one."""
        self.points: dict[str, np.ndarray] = grid(problem)
        """The grid over the box at which an answer gives u, and any `level_set`, by coordinate."""
        self.front_points: dict[str, np.ndarray] = grid(problem, without="x")
        """The t, and in two dimensions y, at which an answer gives s. A level set needs none."""
        if refusal := beyond_networks(problem):
            raise InputError(f"an outside solver cannot solve this problem: {refusal}")
        self._atlas: Any = (ShapeAtlas if problem.level_set else Atlas).of(self.problem)
        self._formulation: Any = shape_formulation if problem.level_set else formulation
        self._sample = jax.jit(partial(self._formulation.sample, self._atlas), static_argnums=1)

    def networks(
        self, key: jax.Array, network: Factory | None = None, *, width: int = 16, depth: int = 2
    ) -> TaskNetworks | TaskShapeNetworks:
        """Return untrained networks for each phase and the front, scaled as `natural-gradient`'s.

        Args:
            key: The random key of their first weights.
            network: A function of `inputs`, `outputs` and `key` that makes each network's core.
                By default that is a tanh perceptron whose output starts at 0.
            width: The perceptron's units a layer. The front's has half as many.
            depth: Its hidden layers.
        """
        return self._formulation.new_networks(self._atlas, key, network, width, depth)

    def sample(self, key: jax.Array, count: int = 160) -> Collocation:
        """Return new collocation points for each condition, by its name.

        Each has arrays of t, in two dimensions y, and xi, which runs from 0 at the phase's wall to
        1 at the front. The `measurements` have x and u in place of xi. Choose among the points, or
        make your own, as you like.

        For a level set each has every coordinate. A phase's points fill the box, and those outside
        the phase have a residual of 0. The front's are moved onto it when residuals are taken.

        Args:
            key: The random key of the points.
            count: The points inside a phase, in one dimension. The other places get theirs in
                proportion.
        """
        return self._sample(key, count)

    def residuals(
        self, networks: Any, points: Collocation, *, relative: bool = True
    ) -> dict[str, jax.Array]:
        """Return the residual of each condition in `points` at each of its points, by name.

        Args:
            networks: What `networks` returns, or any module with its methods `phases` and `front`,
                and with `unknown` if the problem has unknown constants. For a level set,
                `level_set` takes the place of `front`.
            points: What `sample` returns, or some of it.
            relative: Whether to divide each by the typical size of its terms. The sum of their mean
                squares is then the loss of `natural-gradient`.
        """
        return self._formulation.residuals(self._atlas, networks, points, relative)
