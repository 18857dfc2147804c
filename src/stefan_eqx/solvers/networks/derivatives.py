"""A network's derivatives by its inputs: the fast way, and plain automatic differentiation to check it by."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stefan_eqx.physics.model import Jet, Points
from stefan_eqx.solvers.networks.network import Network

SATURATED = 40.0  # tanh is 1 here to the last digit

Request = tuple[Points, frozenset[str]]
"""Some points, and the derivatives that are needed there."""
Jets = Callable[[Network, Sequence[Request]], list[list[Jet]]]
"""Answers each request with a jet for each of the network's outputs."""
Sweep = Callable[[Array], Array]


def fast_jets(network: Network, requests: Sequence[Request], xp: ModuleType = jnp) -> list[list[Jet]]:
    """Requests for the same derivatives go through the layers together."""
    first, *middle, last = _with_biases(network, xp)
    sweeps, answers = [_sweeps(weight, xp) for weight in middle], {}
    for needs in dict.fromkeys(needs for _, needs in requests):
        alike = {index: points for index, (points, wanted) in enumerate(requests) if wanted == needs}
        scaled = [
            (xp.concatenate([points[axis] for points in alike.values()]) - centre) / spread
            for axis, centre, spread in zip(network.axes, network.centre, network.spread, strict=True)
        ]
        hidden = [xp.tanh(first.T @ xp.stack([*scaled, xp.ones_like(scaled[0])]))]
        for onward, _ in sweeps:
            hidden.append(xp.tanh(onward(hidden[-1])))
        slopes = {axis: first[i] / network.spread[i] for i, axis in enumerate(network.axes)}
        fields, start = _differentiated(hidden, slopes, sweeps, last, needs), 0
        for index, points in alike.items():
            own = slice(start, start := start + len(points["t"]))
            answers[index] = [Jet(**{name: values[own] for name, values in field.items()}) for field in fields]
    return [answers[index] for index in range(len(requests))]


def _differentiated(
    hidden: Sequence[Array],
    slopes: Mapping[str, Array],
    sweeps: Sequence[tuple[Sweep, Sweep]],
    last: Array,
    needs: frozenset[str],
) -> list[dict[str, Any]]:
    """All slopes from one backward sweep, and the Laplacian from that and one forward sweep an axis of space.

    A tanh unit h(z) adds (du/dz) (-2 h) |grad z|^2 to the Laplacian, and nothing else does, so no second
    derivative is carried through a matrix product. Points run along the last axis, where XLA vectorises best.
    """
    gains = [1 - units**2 for units in hidden]
    steepness: list[Any] = [0.0] * len(hidden)
    for axis, slope in slopes.items():
        if axis != "t" and "laplacian" in needs:
            tangents = [slope[:, None]]
            for (onward, _), gain in zip(sweeps, gains, strict=False):
                tangents.append(onward(gain * tangents[-1]))
            steepness = [total + tangent**2 for total, tangent in zip(steepness, tangents, strict=True)]

    def field(output: Array) -> dict[str, Any]:
        found: dict[str, Any] = {"value": output @ hidden[-1]}
        if needs:
            adjoints = [output[:, None] * gains[-1]]
            for (_, back), gain in zip(reversed(sweeps), reversed(gains[:-1]), strict=True):
                adjoints.insert(0, gain * back(adjoints[0]))
            found |= {axis: slope @ adjoints[0] for axis, slope in slopes.items() if axis in needs}
        if "laplacian" in needs:
            layers = zip(adjoints, hidden, steepness, strict=True)
            found["laplacian"] = -2 * sum((adjoint * units * square).sum(0) for adjoint, units, square in layers)
        return found

    return [field(output) for output in last.T]


def _with_biases(network: Network, xp: ModuleType) -> list[Array]:
    """Each layer as one matrix, with the biases as the weights of one more unit, which is saturated at 1.

    The products then yield the biases' gradients too, far more cheaply than sums over the points do.
    """
    *inner, last = (xp.vstack([weight, bias]) for weight, bias in zip(network.weights, network.biases, strict=True))
    return [*(xp.hstack([layer, SATURATED * xp.eye(len(layer), dtype=layer.dtype)[:, -1:]]) for layer in inner), last]


@jax.custom_vjp
def _product(matrix: Array, transpose: Array, columns: Array) -> Array:
    """`matrix @ columns`. XLA's quick kernel takes no transposed matrix, so the gradient is handed a copy."""
    return matrix @ columns


def _product_slopes(saved: tuple[Array, Array], cotangent: Array) -> tuple[Array, None, Array]:
    transpose, columns = saved
    return cotangent @ columns.T, None, transpose @ cotangent


_product.defvjp(lambda matrix, transpose, columns: (matrix @ columns, (transpose, columns)), _product_slopes)


def _sweeps(weight: Array, xp: ModuleType) -> tuple[Sweep, Sweep]:
    """A layer's product towards the output, and back."""
    if xp is np:
        return weight.T.__matmul__, weight.__matmul__
    transpose = jax.lax.optimization_barrier(weight.T)
    return partial(_product, transpose, weight), partial(_product, weight, transpose)


def autodiff_jets(network: Network, requests: Sequence[Request]) -> list[list[Jet]]:
    """The reference for `fast_jets`: nested `jax.grad` under `vmap`."""
    return [_by_autodiff(network, points, needs) for points, needs in requests]


def _by_autodiff(network: Network, points: Points, needs: frozenset[str]) -> list[Jet]:
    coordinates = {axis: points[axis] for axis in network.axes}

    def slope(function: Callable[[Points], Array], axis: str) -> Callable[[Points], Array]:
        return lambda point: jax.grad(function)(point)[axis]

    def jet(output: int, point: Points) -> Jet:
        def field(point: Points) -> Array:
            return network(point)[output]

        found: dict[str, Any] = {axis: slope(field, axis)(point) for axis in network.axes if axis in needs}
        if "laplacian" in needs:
            found["laplacian"] = sum(slope(slope(field, a), a)(point) for a in network.axes if a != "t")
        return Jet(field(point), **found)

    return [jax.vmap(jet, in_axes=(None, 0))(output, coordinates) for output in range(len(network.biases[-1]))]
