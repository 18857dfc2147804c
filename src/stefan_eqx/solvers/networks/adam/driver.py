"""The training loop of methods `adam` and `adam-adaptive`."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from stefan_eqx.errors import TrainingError
from stefan_eqx.physics import Points
from stefan_eqx.posterior import point_estimates
from stefan_eqx.problem import Problem
from stefan_eqx.result import Fit, Progress, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.networks.adam.loss import Loss, Weights, initial_weights
from stefan_eqx.solvers.networks.adam.method import Adam, AdamAdaptive
from stefan_eqx.solvers.networks.adam.optimisers import evaluation_weights, optimiser_of
from stefan_eqx.solvers.networks.factories import blamed, tied_to_factories
from stefan_eqx.solvers.networks.model import (
    NetworkPair,
    from_arrays,
    imposed_conditions,
    to_arrays,
)
from stefan_eqx.solvers.networks.network import Perceptron

log = logging.getLogger("stefan_eqx")


class AdamState(NamedTuple):
    """What one step hands to the next: the weights, the optimiser's state, and the data weight."""

    weights: Weights
    moments: Any
    data_weight: Any


def train(
    problem: Problem, settings: Adam, seed: int, checkpoint: Checkpoint, report: Report
) -> Fit:
    """Train the networks for `settings.steps` steps, from the checkpoint if there is one.

    Raise a TrainingError if the loss or a weight stops being finite.
    """
    rehearse(problem, settings)
    checkpoint = tied_to_factories(checkpoint, settings)
    adaptive = isinstance(settings, AdamAdaptive)
    loss = Loss(problem, settings)
    # The history gets a row for each hundredth of the run, and at least every hundred steps.
    stride = int(np.clip(settings.steps // 100, 1, 100))
    advance, state = stepper(loss, seed, stride), initial_state(loss, seed)
    columns = [
        "step",
        "loss",
        *(f"loss_{condition.name}" for condition in imposed_conditions(problem)),
        *(f"unknown_{name}" for name in problem.unknown),
        *["data_weight"] * adaptive,
    ]
    history: list[np.ndarray] = []
    if (saved := checkpoint.read()) is not None:
        state, history = from_arrays(state, "state", saved), list(saved["history"])
        log.warning("Resuming from the checkpoint at step %d.", history[-1][0])

    def snapshot() -> dict[str, np.ndarray]:
        """Return the arrays from which the run can be resumed."""
        return {"history": np.array(history), **to_arrays(state, "state")}

    for first in range(len(history) * stride, settings.steps, stride):
        last = min(first + stride, settings.steps)
        state, means = advance(state, first, last)
        terms = np.asarray(means, float)
        arrays = [terms, *to_arrays(state.weights, "").values()]
        if not all(np.isfinite(array).all() for array in arrays):
            raise TrainingError(
                f"the training went to NaN or infinity by step {last}. Lower the learning_rate, "
                "or use gauss-newton: Adam works in the problem's own units, and needs values of "
                "order one"
            )
        constants = loss.constants(np.asarray(state.weights.unknown, float), np)
        extras = [*constants.values(), *[float(state.data_weight)] * adaptive]
        history.append(np.array([last, terms.sum(), *terms, *extras]))
        checkpoint.offer(snapshot)
        stage, answer = f"step {last} of {settings.steps}", partial(_fit_at, loss, state)
        report(Progress(stage, last / settings.steps, terms.sum(), last, answer))
    return replace(
        _fit_at(loss, state), history=dict(zip(columns, np.array(history).T, strict=True))
    )


def _fit_at(loss: Loss, state: AdamState) -> Fit:
    """Return the fit that a state stands for, without its history."""
    problem, weights = loss.problem, evaluation_weights(state.weights, state.moments)
    constants = loss.constants(np.asarray(weights.unknown, float), np)
    return Fit(
        model=NetworkPair(problem, constants, (weights.temperature,), weights.front),
        unknown=point_estimates(constants),
        noise=None if problem.readings is None else problem.readings.noise,
    )


def rehearse(problem: Problem, settings: Adam) -> None:
    """Trace one step with the user's network and optimiser, and name the one that fails."""
    loss = Loss(problem, settings)
    if settings.network is not None:
        weights = initial_weights(problem, settings, 0)
        with blamed(settings.network, "made a network that cannot be differentiated"):
            total = eqx.filter_grad(
                lambda weights: sum(loss(weights, loss.draw(jax.random.key(0))).values())
            )
            eqx.filter_eval_shape(total, weights)
    if settings.optimiser is not None:
        with blamed(settings.optimiser, "made an optimiser that cannot take a step"):
            eqx.filter_eval_shape(stepper(loss, 0, 1), initial_state(loss, 0), 0, 1)


def initial_state(loss: Loss, seed: int) -> AdamState:
    """Return the state before the first step, with a data weight of 1."""
    weights = initial_weights(loss.problem, loss.settings, seed)
    return AdamState(
        weights,
        jax.jit(optimiser_of(loss.settings).init)(eqx.filter(weights, eqx.is_inexact_array)),
        jnp.float32(1),
    )


def stepper(
    loss: Loss, seed: int, stride: int
) -> Callable[[AdamState, int, int], tuple[AdamState, jax.Array]]:
    """Return a compiled function that takes the steps from `first` up to `last`, at most `stride`.

    It returns the new state, and each term's mean over those steps. A step's points depend on its
    number alone, so that a resumed run ends with the same bytes.
    """
    settings, optimiser = loss.settings, optimiser_of(loss.settings)
    names = [condition.name for condition in imposed_conditions(loss.problem)]

    @eqx.filter_jit
    def advance(state: AdamState, first: jax.Array, last: jax.Array) -> tuple[AdamState, jax.Array]:
        """Draw the points of all the steps at once, and take the steps in a compiled loop."""
        trained, fixed = eqx.partition(state.weights, eqx.is_inexact_array)
        key = jax.random.key(seed)
        drawn = jax.vmap(lambda number: loss.draw(jax.random.fold_in(key, number)))(
            first + jnp.arange(stride)
        )

        def step(
            number: jax.Array, carried: tuple[AdamState, jax.Array]
        ) -> tuple[AdamState, jax.Array]:
            """Take one step, and add its terms to their running sums."""
            (weights, moments, data_weight), summed = carried
            batches = jax.tree.map(lambda points: points[number - first], drawn)

            def total(weights: Weights) -> tuple[Any, jax.Array]:
                """Return the weighted loss, and its terms without their weights."""
                terms = loss(eqx.combine(weights, fixed), batches)
                weighted = sum(
                    term * data_weight if name == "measurements" else term
                    for name, term in terms.items()
                )
                return weighted, jnp.stack([terms[name] for name in names])

            (value, terms), gradient = jax.value_and_grad(total, has_aux=True)(weights)
            # Without the barrier, XLA sums the gradient anew for each of Adam's three updates.
            gradient = jax.lax.optimization_barrier(gradient)
            # Line searches and plateau schedules ask for the loss too, and SAM for more gradients.
            updates, moments = optimiser.update(
                gradient,
                moments,
                weights,
                value=value,
                grad=gradient,
                value_fn=lambda weights: total(weights)[0],
                grad_fn=lambda weights, _: jax.grad(total, has_aux=True)(weights)[0],
            )
            weights, next_weight = optax.apply_updates(weights, updates), data_weight
            if isinstance(settings, AdamAdaptive):
                whole, rate = eqx.combine(weights, fixed), settings.weight_rate
                next_weight = jax.lax.cond(
                    number % settings.weight_every == 0,
                    lambda: adapted_weight(loss, whole, batches, data_weight, rate),
                    lambda: data_weight,
                )
            return AdamState(weights, moments, next_weight), summed + terms

        start = state._replace(weights=trained), jnp.zeros(len(names), jnp.float32)
        state, summed = jax.lax.fori_loop(first, last, step, start)
        return state._replace(weights=eqx.combine(state.weights, fixed)), summed / (last - first)

    def in_full_precision(state: AdamState, first: int, last: int) -> tuple[AdamState, jax.Array]:
        """Call `advance`, but keep a GPU from multiplying in TF32, which has three digits."""
        with jax.default_matmul_precision("highest"):
            return advance(state, jnp.int32(first), jnp.int32(last))

    return in_full_precision


def adapted_weight(
    loss: Loss, weights: Weights, batches: Mapping[str, Points], current: jax.Array, rate: float
) -> jax.Array:
    """Return the data weight, moved from `current` by the share `rate` towards a new estimate.

    The estimate is max|gradient of the equations| / mean|gradient of the weighted data term|. The
    mean is that of each layer's mean, so that the small first and last layers count as any other.
    """

    def gradient_sizes(place: str) -> list[jax.Array]:
        """Return the sizes of a place's gradient, for each of the temperature's layers."""
        gradient = eqx.filter_grad(lambda w: sum(loss(w, {place: batches[place]}).values()))
        core = gradient(weights).temperature.core
        # The paper leaves the biases out. In a user's network they cannot be told from the weights.
        layers = jax.tree.leaves(core.weights if isinstance(core, Perceptron) else core)
        return [jnp.abs(layer) for layer in layers]

    largest = jnp.stack([layer.max() for layer in gradient_sizes("inside")]).max()
    mean = jnp.stack([layer.mean() for layer in gradient_sizes("readings")]).mean()
    return (1 - rate) * current + rate * largest / (current * mean)
