"""A core takes its inputs' stack to its output's, and cotangents back to its weights.

A perceptron is differentiated by hand, in NumPy. That is several times as quick as automatic
differentiation, and compiles nothing. Any other core is differentiated by JAX.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from stefan_eqx.solvers.networks.network import Core, Perceptron
from stefan_eqx.solvers.networks.taylor import Orders, Stack

CHUNK = 512
"""The points in one compiled call."""
Inputs = Float[np.ndarray, "entries inputs points"]
Rows = Float[np.ndarray, "points weights"]


def push_forward(core: Core, inputs: Inputs, orders: Orders) -> Stack:
    """Return the stack of the core's first output."""
    if isinstance(core, Perceptron):
        return _forward(core, inputs, orders)[0][-1][:, 0]
    return _in_chunks(partial(_outputs, core, orders), inputs).T


def weight_rows(core: Core, inputs: Inputs, orders: Orders, cotangent: Stack) -> Rows:
    """Return at each point the derivatives of cotangent . `push_forward` by the core's weights."""
    if isinstance(core, Perceptron):
        return pull_back(core, inputs, orders, cotangent)[0]
    return _in_chunks(partial(_rows, core, orders), inputs, cotangent)


def pull_back(
    core: Perceptron, inputs: Inputs, orders: Orders, cotangent: Stack
) -> tuple[Rows, Inputs]:
    """Return a perceptron's `weight_rows`, and the cotangent of its inputs' stack."""
    stacks, slopes = _forward(core, inputs, orders)
    sizes = [each.size for each in (*core.weights, *core.biases)]
    rows, back = np.empty((inputs.shape[2], sum(sizes))), cotangent[:, None]
    columns = np.split(rows, np.cumsum(sizes)[:-1], axis=1)
    for layer, weight in reversed(list(enumerate(core.weights))):
        units = stacks[layer]
        by_weight = columns[layer].reshape(len(rows), *weight.shape, copy=False)
        np.matmul(units.T.copy(), back.transpose(2, 0, 1).copy(), out=by_weight)
        columns[len(core.weights) + layer][:] = back[0].T
        back = weight @ back
        if layer:
            back = _tanh_cotangent(back, units, slopes[layer - 1], orders)
    return rows, back


def trace_core(core: Core, inputs: int) -> None:
    """Raise whatever `weight_rows` would raise for a core of the user's, without compiling."""
    orders = Orders(first=1, second=(((1, 1),),))
    eqx.filter_eval_shape(_rows, core, orders, jnp.zeros((1, 3, inputs)), jnp.zeros((1, 3)))


def apply_tanh(stack: Stack, orders: Orders) -> np.ndarray | None:
    """Replace a stack by that of its tanh, and return the slope of the tanh if that was needed."""
    value = np.tanh(stack[0], out=stack[0])
    if len(stack) == 1:
        return None
    slope = 1 - value**2
    for place, a, b in orders.pairs:
        stack[place] -= 2 * value * (stack[a] * stack[b])
    stack[1:] *= slope
    return slope


def _tanh_cotangent(back: Stack, units: Stack, slope: np.ndarray | None, orders: Orders) -> Stack:
    """Return the cotangent of a tanh's argument, from that of its `units`."""
    before = (1 - units[0] ** 2 if slope is None else slope) * back
    curved = units[0] * (back[1:] * units[1:]).sum(axis=0)
    for place, a, b in orders.pairs:
        curved += units[a] * units[b] * back[place]
        crossed = 2 * units[0] * back[place]
        before[a] -= crossed * units[b]
        before[b] -= crossed * units[a]
    before[0] -= 2 * curved
    return before


def _forward(core: Perceptron, inputs: Inputs, orders: Orders) -> tuple[list[Stack], list[Any]]:
    """Return every layer's stack from the inputs to the output, and the hidden units' slopes."""
    stacks, slopes = [inputs], []
    for weight, bias in zip(core.weights, core.biases, strict=True):
        stack = weight.T @ stacks[-1]
        stack[0] += bias[:, None]
        if len(stacks) < len(core.weights):
            slopes.append(apply_tanh(stack, orders))
        stacks.append(stack)
    return stacks, slopes


def _in_chunks(compiled: Callable[..., Array], *stacks: np.ndarray) -> np.ndarray:
    """Return the rows that `compiled` gives for each point, from chunks of one size."""
    count = stacks[0].shape[-1]
    chunks = max(-(-count // CHUNK), 1)
    by_point = [np.resize(np.moveaxis(s, -1, 0), (chunks, CHUNK, *s.shape[:-1])) for s in stacks]
    with jax.enable_x64(True):
        return np.concatenate([compiled(*chunk) for chunk in zip(*by_point, strict=True)])[:count]


def output_stack(core: Core, orders: Orders, inputs: Float[Array, "entries inputs"]) -> Array:
    """Return the stack of the core's first output at one point."""

    def slope(direction: Array, at: Array) -> Array:
        return jax.jvp(lambda moved: core(moved)[0], (at,), (direction,))[1]

    stack = jnp.append(core(inputs[0])[0], jax.vmap(slope, (0, None))(inputs[1:], inputs[0]))
    for place, a, b in orders.pairs:
        stack = stack.at[place].add(
            jax.jvp(partial(slope, inputs[a]), (inputs[0],), (inputs[b],))[1]
        )
    return stack


@eqx.filter_jit
def _outputs(core: Core, orders: Orders, inputs: Array) -> Array:
    """Return one chunk of `push_forward`, with a row for each point."""
    return jax.vmap(partial(output_stack, core, orders))(inputs)


@eqx.filter_jit
def _rows(core: Core, orders: Orders, inputs: Array, cotangents: Array) -> Array:
    """Return one chunk of `weight_rows`."""

    def row(at: Array, cotangent: Array) -> Array:
        slopes = eqx.filter_grad(lambda own: cotangent @ output_stack(own, orders, at))(core)
        return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(slopes)])

    return jax.vmap(row)(inputs, cotangents)
