"""The networks are Equinox modules of a problem's own coordinates.

Their core is a perceptron, or a user's own network, which is checked before anything is trained.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from stefan_eqx.errors import InputError
from stefan_eqx.physics import Points
from stefan_eqx.solvers.networks.factories import blamed, load_factory

EARLIEST = 1e-24
"""What is added to the share of time under a root, so that the start has finite derivatives."""

Core = Callable[[Float[Array, " inputs"]], Float[Array, " outputs"]]
"""What is trained: a `Perceptron`, or any Equinox module of the user's."""


class Perceptron(eqx.Module):
    """A multilayer perceptron with tanh units and a linear last layer."""

    weights: tuple[Any, ...]
    biases: tuple[Any, ...]

    def __call__(self, inputs: Float[Array, " inputs"]) -> Float[Array, " outputs"]:
        """Return the network's outputs at one point."""
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            inputs = jnp.tanh(inputs @ weight + bias)
        return inputs @ self.weights[-1] + self.biases[-1]


class SuddenStart(eqx.Module):
    """The start of a phase from nothing, with a front that leaves `wall` at the time `start`.

    `width` is that of the thermal layer after the problem's `duration`, and has the sign of x -
    wall.
    """

    start: float
    duration: float
    wall: float
    width: float


class Chart(eqx.Module):
    """The fixed maps from a problem's coordinates to a core's inputs, and back from its outputs.

    Each of the `axes` enters as (value - centre) / spread, and the result is offset + scale *
    output.

    After a sudden start, the `onset`, the solution is smooth in the root of the elapsed time, which
    then enters in place of t. A temperature gets the similarity variable (x - wall) / root as one
    more input, and a front moves by root * output.
    """

    axes: tuple[str, ...] = eqx.field(static=True)
    centre: tuple[float, ...]
    spread: tuple[float, ...]
    offset: float = 0.0
    scale: float = 1.0
    onset: SuddenStart | None = None

    @property
    def inputs(self) -> int:
        """The number of the core's inputs."""
        return len(self.axes) + (self.onset is not None and "x" in self.axes)


class Network(eqx.Module):
    """A trainable core together with the chart that scales its inputs and outputs."""

    core: Core
    chart: Chart

    def __call__(self, point: Points) -> Float[Array, " outputs"]:
        """Return the outputs in the problem's units, at a point given by coordinate names."""
        chart, onset = self.chart, self.chart.onset
        scaled = zip(chart.axes, chart.centre, chart.spread, strict=True)
        inputs = {axis: (point[axis] - centre) / spread for axis, centre, spread in scaled}
        if onset is None:
            return chart.offset + chart.scale * self.core(jnp.stack(list(inputs.values())))
        root = jnp.sqrt((point["t"] - onset.start) / onset.duration + EARLIEST)
        inputs["t"] = 2 * root - 1
        if "x" not in inputs:
            # A front that starts at rest would leave its phase no room for points.
            return chart.offset + chart.scale * root * (
                0.5 + self.core(jnp.stack(list(inputs.values())))
            )
        similarity = 2 * jnp.tanh((point["x"] - onset.wall) / (onset.width * root)) - 1
        return chart.offset + chart.scale * self.core(jnp.stack([*inputs.values(), similarity]))


class Networks(eqx.Module):
    """A solution's networks, as functions of one point in the problem's units.

    Use `jax.vmap` for many points. The outputs of `temperatures`, in turn, are the conducting
    phases from low x to high x. Where the problem gives the front, `fronts` is its formula.
    """

    temperatures: tuple[Network, ...]
    fronts: Callable[[Points], Float[Array, " 1"]]

    def front(self, t: Any, y: Any = None) -> Float[Array, ""]:
        """Return the front's position."""
        return self.fronts({"t": t, "y": y})[0]

    def phases(self, x: Any, t: Any, y: Any = None) -> Float[Array, " phases"]:
        """Return each phase's temperature, continued smoothly beyond the front."""
        return jnp.concatenate([network({"x": x, "t": t, "y": y}) for network in self.temperatures])

    def temperature(self, x: Any, t: Any, y: Any = None) -> Float[Array, ""]:
        """Return the temperature of the phase at the point.

        A lone phase is continued beyond the front.
        """
        phases = self.phases(x, t, y)
        return jnp.where(x <= self.front(t, y), phases[0], phases[-1])


def glorot(random: np.random.Generator, sizes: Sequence[int]) -> Perceptron:
    """Return the paper's first perceptron: Glorot normal weights and zero biases, in float32.

    `sizes` holds the number of units in each layer, from the inputs to the outputs.
    """
    weights = tuple(
        random.normal(0, (2 / sum(shape)) ** 0.5, shape).astype(np.float32)
        for shape in pairwise(sizes)
    )
    return Perceptron(weights, tuple(np.zeros(size, np.float32) for size in sizes[1:]))


Factory = Callable[[int, int, Any], Core]
"""A factory makes a network from the numbers of inputs and outputs, and a random key."""


def own_core(factory: Factory | str, inputs: int, outputs: int, seed: int) -> Core:
    """Return the network that a user's factory makes, from `inputs` numbers to `outputs` numbers.

    Raise an InputError if the factory fails, or if its network has no weights or the wrong shapes.
    """
    name = factory if isinstance(factory, str) else getattr(factory, "__name__", repr(factory))
    make = load_factory(factory) if isinstance(factory, str) else factory
    with blamed(name, f"failed when called with inputs={inputs}, outputs={outputs} and a key"):
        core: Any = make(inputs, outputs, jax.random.key(seed))
    if not callable(core) or not jax.tree.leaves(eqx.filter(core, eqx.is_inexact_array)):
        raise InputError(
            f"{name} must return an Equinox module with weights to train, "
            f"not a {type(core).__name__}"
        )
    with blamed(name, f"made a network that fails on an array of shape ({inputs},)"):
        result = eqx.filter_eval_shape(core, jnp.zeros(inputs))
    if (shape := getattr(result, "shape", type(result).__name__)) != (outputs,):
        raise InputError(
            f"{name} made a network that returns the shape {shape} for an array of shape "
            f"({inputs},). It must return the shape ({outputs},)"
        )
    return core
