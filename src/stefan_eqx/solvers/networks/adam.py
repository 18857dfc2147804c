"""Methods `adam` and `adam-adaptive`: the protocol of Wang and Perdikaris."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from stefan_eqx.errors import TrainingError
from stefan_eqx.physics.material import unknown_values
from stefan_eqx.physics.model import Points
from stefan_eqx.problem.definition import Problem
from stefan_eqx.result import Estimate, Fit, Progress, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.networks.adam_method import Adam, AdamAdaptive
from stefan_eqx.solvers.networks.loss import Loss, Weights, initial_weights
from stefan_eqx.solvers.networks.model import NetworkPair

log = logging.getLogger("stefan_eqx")


class State(NamedTuple):
    weights: Weights
    moments: Any
    data_weight: Any


def train(problem: Problem, settings: Adam, seed: int, checkpoint: Checkpoint, report: Report) -> Fit:
    adaptive = isinstance(settings, AdamAdaptive)
    loss = Loss(problem, settings)
    stride = int(np.clip(settings.steps // 100, 1, 100))
    advance, state = stepper(loss, seed, stride), initial_state(loss, seed)
    columns = ["step", "loss", *(f"loss_{condition.name}" for condition in loss.conditions)]
    columns += [f"unknown_{name}" for name in problem.unknown] + ["data_weight"] * adaptive
    history: list[np.ndarray] = []
    if (saved := checkpoint.read()) is not None:
        leaves, layout = jax.tree.flatten(state)
        state = jax.tree.unflatten(layout, [saved[f"state.{i}"] for i in range(len(leaves))])
        history = list(saved["history"])
        log.warning("Resuming from the checkpoint at step %d.", history[-1][0])

    def snapshot() -> dict[str, np.ndarray]:
        leaves = {f"state.{i}": np.asarray(leaf) for i, leaf in enumerate(jax.tree.leaves(state))}
        return {"history": np.array(history), **leaves}

    for first in range(len(history) * stride, settings.steps, stride):
        last = min(first + stride, settings.steps)
        state, means = advance(state, first, last)
        terms = np.asarray(means, float)
        if not (np.isfinite(terms).all() and all(np.isfinite(w).all() for w in jax.tree.leaves(state.weights))):
            raise TrainingError(
                f"the training went to NaN or infinity by step {last}. Lower the learning_rate, or use gauss-newton: "
                "Adam works in the problem's own units, and needs values of order one"
            )
        extras = [*_constants(problem, state).values(), *[float(state.data_weight)] * adaptive]
        history.append(np.array([last, terms.sum(), *terms, *extras]))
        checkpoint.offer(snapshot)
        report(Progress(f"step {last} of {settings.steps}", last / settings.steps, terms.sum()))

    constants = _constants(problem, state)
    return Fit(
        model=NetworkPair(problem, constants, state.weights.temperature, state.weights.front),
        unknown={name: Estimate(value) for name, value in constants.items()},
        history=dict(zip(columns, np.array(history).T, strict=True)),
        noise=None if problem.readings is None else problem.readings.noise,
    )


def initial_state(loss: Loss, seed: int) -> State:
    weights = initial_weights(loss.problem, loss.settings, seed)
    return State(weights, jax.jit(_optimiser(loss.settings).init)(weights), np.float32(1))


def stepper(loss: Loss, seed: int, stride: int) -> Callable[[State, int, int], tuple[State, Array]]:
    """Compile a function that takes the steps `first` to `last`, at most `stride`, and gives their mean losses.

    A step's points depend on its number alone, so that a resumed run ends with the same bytes.
    """
    settings, optimiser = loss.settings, _optimiser(loss.settings)
    names = [condition.name for condition in loss.conditions]

    def total(weights: Weights, batches: Mapping[str, Points], data_weight: Array) -> tuple[Any, Array]:
        terms = loss(weights, batches)
        weighted = sum(term * data_weight if name == "measurements" else term for name, term in terms.items())
        return weighted, jnp.stack([terms[name] for name in names])

    @jax.jit
    def advance(state: State, first: int, last: int) -> tuple[State, Array]:
        key = jax.random.key(seed)
        drawn = jax.vmap(lambda number: loss.draw(jax.random.fold_in(key, number)))(first + jnp.arange(stride))

        def step(number: Array, carried: tuple[State, Array]) -> tuple[State, Array]:
            (weights, moments, data_weight), summed = carried
            batches = jax.tree.map(lambda points: points[number - first], drawn)
            if isinstance(settings, AdamAdaptive):
                data_weight = jax.lax.cond(
                    number % settings.weight_every == 0,
                    lambda: adapted_weight(loss, weights, batches, data_weight, settings.weight_rate),
                    lambda: data_weight,
                )
            gradient, terms = jax.grad(total, has_aux=True)(weights, batches, data_weight)
            # Without the barrier, XLA sums the gradient's parts anew for each of Adam's three updates.
            updates, moments = optimiser.update(jax.lax.optimization_barrier(gradient), moments)
            return State(optax.apply_updates(weights, updates), moments, data_weight), summed + terms

        state, summed = jax.lax.fori_loop(first, last, step, (state, jnp.zeros(len(names), jnp.float32)))
        return state, summed / (last - first)

    return advance


def adapted_weight(loss: Loss, weights: Weights, batches: Mapping[str, Points], current: Array, rate: float) -> Array:
    """Move the data weight towards max|grad of the equations| / mean|grad of the weighted data term|."""

    def steepness(place: str) -> Array:
        gradient = jax.grad(lambda w: sum(loss(w, {place: batches[place]}).values()))(weights)
        return jnp.abs(ravel_pytree(gradient.temperature.weights)[0])

    return (1 - rate) * current + rate * steepness("inside").max() / (current * steepness("readings").mean())


def _optimiser(settings: Adam) -> optax.GradientTransformation:
    return optax.adam(optax.exponential_decay(settings.learning_rate, settings.decay_steps, settings.decay_rate))


def _constants(problem: Problem, state: State) -> dict[str, float]:
    return unknown_values(problem, np.asarray(state.weights.growth, float))
