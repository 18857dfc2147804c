"""The paper's networks."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stefan_eqx.physics.model import Points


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
