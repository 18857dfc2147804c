"""A network's jets at any number of points in float64, and their derivatives by its weights.

Points go through in padded chunks, and every number is an argument. So a process compiles once for each shape of
network, whatever the problems, and a result does not depend on what ran before it.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.model import Jet, Points
from stefan_eqx.solvers.compiler import jit
from stefan_eqx.solvers.networks.derivatives import fast_jets, has_fast_jets, point_jet
from stefan_eqx.solvers.networks.network import Chart, Network

CHUNK = 128  # points: little is lost to padding, and a call's overhead is still small
NUMPY_CHUNK = 2048  # Bounds the memory that the hidden layers take when a fine grid is evaluated.
EVERY = frozenset(Jet._fields[1:])
QUICK_COMPILE = {"xla_cpu_use_fusion_emitters": False}


def jets(network: Network, output: int, points: Points, needs: frozenset[str] = EVERY) -> Jet:
    """The jet of one of the network's outputs. It may hold more derivatives than `needs` names."""
    at = np.array([points[axis] for axis in network.chart.axes], float)
    if not has_fast_jets(network):
        return Jet(
            *np.concatenate(_in_chunks(_jets, network, output, at), axis=1)[:, : at.shape[1]]
        )
    if not all(
        isinstance(leaf, np.ndarray) and leaf.dtype == float
        for leaf in jax.tree.leaves(network.core)
    ):
        network = Network(
            jax.tree.map(lambda weights: np.asarray(weights, float), network.core), network.chart
        )
    pieces = []
    for start in range(0, max(at.shape[1], 1), NUMPY_CHUNK):
        chunk = dict(zip(network.chart.axes, at[:, start : start + NUMPY_CHUNK], strict=True))
        pieces.append(
            np.broadcast_arrays(
                *fast_jets(network, [(chunk, _read(network.chart, needs))], np)[0][output]
            )
        )
    return Jet(*np.concatenate(pieces, axis=1))


def pull_back(
    network: Network, points: Points, cotangent: Float[np.ndarray, "5 n"]
) -> tuple[Float[np.ndarray, "n weights"], Float[np.ndarray, " n"]]:
    """At each point, the derivatives of cotangent . jet of the first output: by each weight, and by x."""
    at = np.array([points[axis] for axis in network.chart.axes], float)
    rows = np.concatenate(_in_chunks(_rows, network, 0, at, cotangent))[: at.shape[1]]
    return rows[:, :-1], rows[:, -1]


def trace(network: Network) -> None:
    """Raise whatever `pull_back` would, without compiling."""
    structure, numbers = _split(network)
    at, cotangent = np.zeros((len(network.chart.axes), CHUNK)), np.zeros((len(Jet._fields), CHUNK))
    _compiled(_rows).trace(structure, 0, numbers, at, cotangent)


@cache
def _compiled(function: Callable[..., Any]) -> Any:
    return jit(function, QUICK_COMPILE, static_argnums=(0, 1))


def _in_chunks(
    function: Callable[..., Any], network: Network, output: int, *columns: np.ndarray
) -> list[np.ndarray]:
    count, compiled = columns[0].shape[1], _compiled(function)
    padded = [
        np.pad(column, ((0, 0), (0, -count % CHUNK if count else CHUNK))) for column in columns
    ]
    with jax.enable_x64(True):
        structure, numbers = _split(network)
        return [
            np.asarray(
                compiled(
                    structure,
                    output,
                    numbers,
                    *(column[:, first : first + CHUNK] for column in padded),
                )
            )
            for first in range(0, max(count, 1), CHUNK)
        ]


def _split(network: Network) -> tuple[tuple[Any, ...], tuple[Any, Any, Any]]:
    """What is compiled in, and what is passed: the weights, the core's other arrays, and the chart's numbers."""
    (leaves, core), (lengths, chart) = (
        jax.tree.flatten(network.core),
        jax.tree.flatten(network.chart),
    )
    weights = [np.asarray(leaf, float) if eqx.is_inexact_array(leaf) else None for leaf in leaves]
    others = [
        leaf if eqx.is_array(leaf) and w is None else None
        for leaf, w in zip(leaves, weights, strict=True)
    ]
    return (core, chart, *(None if eqx.is_array(leaf) else leaf for leaf in leaves)), (
        weights,
        others,
        np.array(lengths),
    )


def _joined(structure: tuple[Any, ...], numbers: tuple[Any, Any, Any]) -> Network:
    (core, chart, *rest), (weights, others, lengths) = structure, numbers
    leaves = [
        next(part for part in parts if part is not None)
        for parts in zip(weights, others, rest, strict=True)
    ]
    return Network(jax.tree.unflatten(core, leaves), jax.tree.unflatten(chart, list(lengths)))


def _read(chart: Chart, needs: frozenset[str]) -> frozenset[str]:
    """No condition reads the front's Laplacian."""
    return needs if "x" in chart.axes else needs - {"laplacian"}


def _jet(network: Network, output: int, at: jax.Array) -> Jet:
    return point_jet(
        network, output, _read(network.chart, EVERY), dict(zip(network.chart.axes, at, strict=True))
    )


def _jets(structure: tuple[Any, ...], output: int, numbers: Any, at: jax.Array) -> jax.Array:
    return jnp.stack(
        jax.vmap(lambda at: _jet(_joined(structure, numbers), output, at), in_axes=1)(at)
    )


def _rows(
    structure: tuple[Any, ...], output: int, numbers: Any, at: jax.Array, cotangent: jax.Array
) -> jax.Array:
    weights, *fixed = numbers
    axes = _joined(structure, numbers).chart.axes

    def row(at: jax.Array, cotangent: jax.Array) -> jax.Array:
        def paired(weights: Any, at: jax.Array) -> Any:
            jet = _jet(_joined(structure, (weights, *fixed)), output, at)
            return sum(cotangent[i] * part for i, part in enumerate(jet))

        by_weights, by_axis = jax.grad(paired, (0, 1))(weights, at)
        by_x = by_axis[axes.index("x"), None] if "x" in axes else jnp.zeros(1)
        return jnp.concatenate([*(leaf.ravel() for leaf in jax.tree.leaves(by_weights)), by_x])

    return jax.vmap(row, in_axes=1)(at, cotangent)
