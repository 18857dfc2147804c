"""A network's derivatives by its inputs: a fast way for perceptrons, and automatic differentiation for any."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stefan_eqx.physics.model import Jet, Points
from stefan_eqx.solvers.networks.network import Network, Perceptron

SATURATED = 40.0  # tanh is 1 here to the last digit

Request = tuple[Points, frozenset[str]]
"""Some points, and the derivatives that are needed there."""
Jets = Callable[[Network, Sequence[Request]], list[list[Jet]]]
"""Answers each request with a jet for each of the network's outputs."""
Sweep = Callable[[Array], Array]


def has_fast_jets(network: Network) -> bool:
    return isinstance(network.core, Perceptron) and network.chart.onset is None


def fast_jets(
    network: Network, requests: Sequence[Request], xp: ModuleType = jnp
) -> list[list[Jet]]:
    """Requests for the same derivatives go through the layers together."""
    assert isinstance(network.core, Perceptron)
    chart, (first, *middle, last) = network.chart, _with_biases(network.core, xp)
    if (chart.offset, chart.scale) != (0, 1):
        last = xp.vstack([chart.scale * last[:-1], chart.scale * last[-1] + chart.offset])
    sweeps, answers = [_sweeps(weight, xp) for weight in middle], {}
    for needs in dict.fromkeys(needs for _, needs in requests):
        alike = {
            index: points for index, (points, wanted) in enumerate(requests) if wanted == needs
        }
        scaled = [
            (xp.concatenate([points[axis] for points in alike.values()]) - centre) / spread
            for axis, centre, spread in zip(chart.axes, chart.centre, chart.spread, strict=True)
        ]
        hidden = [xp.tanh(first.T @ xp.stack([*scaled, xp.ones_like(scaled[0])]))]
        for onward, _ in sweeps:
            hidden.append(xp.tanh(onward(hidden[-1])))
        slopes = {axis: first[i] / chart.spread[i] for i, axis in enumerate(chart.axes)}
        fields, start = _differentiated(hidden, slopes, sweeps, last, needs), 0
        for index, points in alike.items():
            own = slice(start, start := start + len(points["t"]))
            answers[index] = [
                Jet(**{name: values[own] for name, values in field.items()}) for field in fields
            ]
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
            steepness = [
                total + tangent**2 for total, tangent in zip(steepness, tangents, strict=True)
            ]

    def field(output: Array) -> dict[str, Any]:
        found: dict[str, Any] = {"value": output @ hidden[-1]}
        if needs:
            adjoints = [output[:, None] * gains[-1]]
            for (_, back), gain in zip(reversed(sweeps), reversed(gains[:-1]), strict=True):
                adjoints.insert(0, gain * back(adjoints[0]))
            found |= {axis: slope @ adjoints[0] for axis, slope in slopes.items() if axis in needs}
        if "laplacian" in needs:
            layers = zip(adjoints, hidden, steepness, strict=True)
            found["laplacian"] = -2 * sum(
                (adjoint * units * square).sum(0) for adjoint, units, square in layers
            )
        return found

    return [field(output) for output in last.T]


def _with_biases(core: Perceptron, xp: ModuleType) -> list[Array]:
    """Each layer as one matrix, with the biases as the weights of one more unit, which is saturated at 1.

    The products then yield the biases' gradients too, far more cheaply than sums over the points do.
    """
    *inner, last = (
        xp.vstack([weight, bias]) for weight, bias in zip(core.weights, core.biases, strict=True)
    )
    return [
        *(
            xp.hstack([layer, SATURATED * xp.eye(len(layer), dtype=layer.dtype)[:, -1:]])
            for layer in inner
        ),
        last,
    ]


@jax.custom_vjp
def _product(matrix: Array, transpose: Array, columns: Array) -> Array:
    """`matrix @ columns`. XLA's quick kernel takes no transposed matrix, so the gradient is handed a copy."""
    return matrix @ columns


def _product_slopes(saved: tuple[Array, Array], cotangent: Array) -> tuple[Array, None, Array]:
    transpose, columns = saved
    return cotangent @ columns.T, None, transpose @ cotangent


_product.defvjp(
    lambda matrix, transpose, columns: (matrix @ columns, (transpose, columns)), _product_slopes
)


def _sweeps(weight: Array, xp: ModuleType) -> tuple[Sweep, Sweep]:
    """A layer's product towards the output, and back."""
    if xp is np:
        return weight.T.__matmul__, weight.__matmul__
    transpose = jax.lax.optimization_barrier(weight.T)
    return partial(_product, transpose, weight), partial(_product, weight, transpose)


def autodiff_jets(network: Network, requests: Sequence[Request]) -> list[list[Jet]]:
    """Serves any network, and is the reference for `fast_jets`."""
    axes = network.chart.axes
    outputs = range(jax.eval_shape(lambda: network(dict.fromkeys(axes, 0.0))).shape[0])
    return [
        [
            jax.vmap(partial(point_jet, network, output, needs))({a: points[a] for a in axes})
            for output in outputs
        ]
        for points, needs in requests
    ]


def point_jet(network: Network, output: int, needs: frozenset[str], point: Points) -> Jet:
    """One output's jet at one point: the slopes in reverse mode, and the Laplacian in forward mode over that."""
    value_and_slopes = jax.value_and_grad(lambda point: network(point)[output])
    if "laplacian" not in needs:
        value, slopes = value_and_slopes(point)
        return Jet(value, **{axis: slopes[axis] for axis in point if axis in needs})
    laplacian = 0.0
    for along in sorted(point.keys() - {"t"}):
        (value, slopes), (_, bends) = jax.jvp(
            lambda coordinate, along=along: value_and_slopes({**point, along: coordinate}),
            (point[along],),
            (jnp.ones_like(point[along]),),
        )
        laplacian += bends[along]
    return Jet(
        value, laplacian=laplacian, **{axis: slopes[axis] for axis in point if axis in needs}
    )
