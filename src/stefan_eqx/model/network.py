"""The paper's networks, and their derivatives."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stefan_eqx.model.jet import Jet, Points


class Network(eqx.Module):
    """A tanh perceptron of the coordinates `axes`, each shifted by `centre` and divided by `spread`."""

    weights: tuple[Array, ...]
    biases: tuple[Array, ...]
    axes: tuple[str, ...] = eqx.field(static=True)
    centre: tuple[float, ...] = eqx.field(static=True)
    spread: tuple[float, ...] = eqx.field(static=True)

    def __call__(self, points: Points) -> Array:
        scaled = zip(self.axes, self.centre, self.spread, strict=True)
        hidden = jnp.stack([(points[axis] - centre) / spread for axis, centre, spread in scaled], axis=-1)
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            hidden = jnp.tanh(hidden @ weight + bias)
        return hidden @ self.weights[-1] + self.biases[-1]


def glorot(random: np.random.Generator, scales: Mapping[str, tuple[float, float]], sizes: Sequence[int]) -> Network:
    """A network of the axes in `scales`, each with its centre and spread, whose layers have `sizes` units."""
    shapes = pairwise([len(scales), *sizes])
    weights = tuple(random.normal(0, (2 / sum(shape)) ** 0.5, shape).astype(np.float32) for shape in shapes)
    biases = tuple(np.zeros(size, np.float32) for size in sizes)
    centre, spread = zip(*scales.values(), strict=True)
    return Network(jax.device_put(weights), jax.device_put(biases), tuple(scales), centre, spread)


Jets = Callable[[Network, Points, frozenset[str]], list[Jet]]
"""Gives a jet for each of a network's outputs, with at least the named derivatives."""


def fast_jets(network: Network, points: Points, needs: frozenset[str], xp: ModuleType = jnp) -> list[Jet]:
    """All slopes from one backward sweep, and the Laplacian from that and one forward sweep an axis of space.

    A tanh unit h(z) adds (du/dz) (-2 h) |grad z|^2 to the Laplacian, and nothing else does, so no second
    derivative is carried through a matrix product. Points run along the last axis, where XLA vectorises best,
    and the first and last layers are too thin to be worth a matrix product.
    """
    (first, *middle, last), biases = network.weights, network.biases
    slopes = {axis: first[i, :, None] / network.spread[i] for i, axis in enumerate(network.axes)}
    entering = sum(slopes[a] * (points[a] - centre) for a, centre in zip(network.axes, network.centre, strict=True))
    hidden = [xp.tanh(entering + biases[0][:, None])]
    for weight, bias in zip(middle, biases[1:-1], strict=True):
        hidden.append(xp.tanh(_transposed_times(weight, hidden[-1], xp) + bias[:, None]))
    gains = [1 - units**2 for units in hidden]

    steepness: list[Any] = [0.0] * len(hidden)
    for axis in network.axes:
        if axis != "t" and "laplacian" in needs:
            tangents = [slopes[axis]]
            for weight, gain in zip(middle, gains, strict=False):
                tangents.append(_transposed_times(weight, gain * tangents[-1], xp))
            steepness = [total + tangent**2 for total, tangent in zip(steepness, tangents, strict=True)]

    def jet(output: int) -> Jet:
        value = (last[:, output, None] * hidden[-1]).sum(0) + biases[-1][output]
        if not needs:
            return Jet(value)
        adjoints = [last[:, output, None] * gains[-1]]
        for weight, gain in zip(reversed(middle), reversed(gains[:-1]), strict=True):
            adjoints.insert(0, gain * (weight @ adjoints[0]))
        found = {axis: (slopes[axis] * adjoints[0]).sum(0) for axis in network.axes if axis in needs}
        if "laplacian" in needs:
            shares: Any = sum(a * h * s for a, h, s in zip(adjoints, hidden, steepness, strict=True))
            found["laplacian"] = -2 * shares.sum(0)
        return Jet(value, **found)

    return [jet(output) for output in range(last.shape[1])]


def _transposed_times(weight: Array, columns: Array, xp: ModuleType) -> Array:
    # Written as `weight.T @ columns`, XLA copies the transpose at every step.
    return xp.tensordot(weight, columns, axes=(0, 0))


def autodiff_jets(network: Network, points: Points, needs: frozenset[str]) -> list[Jet]:
    """The reference for `fast_jets`: nested `jax.grad` under `vmap`."""
    coordinates = {axis: points[axis] for axis in network.axes}

    def slope(function: Callable[[Points], Array], axis: str) -> Callable[[Points], Array]:
        return lambda point: jax.grad(function)(point)[axis]

    def jet(output: int, point: Points) -> Jet:
        def field(point: Points) -> Array:
            return network(point)[output]

        found = {axis: slope(field, axis)(point) for axis in network.axes if axis in needs}
        if "laplacian" in needs:
            found["laplacian"] = sum(slope(slope(field, a), a)(point) for a in network.axes if a != "t")
        return Jet(field(point), **found)

    return [jax.vmap(jet, in_axes=(None, 0))(output, coordinates) for output in range(len(network.biases[-1]))]
