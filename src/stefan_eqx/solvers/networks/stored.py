"""A network as the plain arrays of a saved solution, and back."""

from collections.abc import Mapping
from dataclasses import astuple

import jax
import jax.numpy as jnp
import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.solvers.networks.leaves import from_arrays, to_arrays
from stefan_eqx.solvers.networks.network import Chart, Core, Network, Onset, Perceptron
from stefan_eqx.solvers.networks.own_network import Factory, own_core

SAME_OUTPUT = (
    1e-4  # Another machine or precision moves an output by less, and another architecture by more.
)


def network_arrays(network: Network, name: str) -> dict[str, np.ndarray]:
    chart, core = network.chart, network.core
    stored = {
        f"{name}.axes": np.array(chart.axes),
        f"{name}.scales": np.array([chart.centre, chart.spread]),
        f"{name}.output": np.array([chart.offset, chart.scale]),
    }
    if chart.onset is not None:
        stored[f"{name}.onset"] = np.array(astuple(chart.onset))
    if not isinstance(core, Perceptron):
        return stored | to_arrays(core, f"{name}.own") | {f"{name}.sample": _sample(core, chart)}
    layers = enumerate(zip(core.weights, core.biases, strict=True))
    return stored | {
        f"{name}.layer.{layer}": np.vstack([weight, bias]) for layer, (weight, bias) in layers
    }


def stored_network(
    stored: Mapping[str, np.ndarray], name: str, factory: Factory | str | None
) -> Network:
    centre, spread = map(tuple, stored[f"{name}.scales"].tolist())
    offset, scale = stored.get(f"{name}.output", np.array([0.0, 1.0])).tolist()
    onset = Onset(*stored[f"{name}.onset"].tolist()) if f"{name}.onset" in stored else None
    chart = Chart(tuple(stored[f"{name}.axes"].tolist()), centre, spread, offset, scale, onset)
    if f"{name}.sample" in stored:
        return Network(_own(stored, name, chart, factory), chart)
    layers = [
        stored[f"{name}.layer.{layer}"]
        for layer in range(sum(f"{name}.layer." in key for key in stored))
    ]
    return Network(
        Perceptron(tuple(layer[:-1] for layer in layers), tuple(layer[-1] for layer in layers)),
        chart,
    )


def _own(
    stored: Mapping[str, np.ndarray], name: str, chart: Chart, factory: Factory | str | None
) -> Core:
    if factory is None:
        raise InputError(
            "this solution was trained with a network of the user's own, and loading runs no code that a file names. "
            "Hand in the function that makes the network: load(folder, network=...)"
        )
    sample, fault = (
        stored[f"{name}.sample"],
        "the network that was handed in is not the one that was trained",
    )
    with jax.enable_x64(True):
        fresh = own_core(factory, chart.inputs, len(sample), 0)
        try:
            core = from_arrays(fresh, f"{name}.own", stored)
        except ValueError as error:
            raise InputError(f"{fault}: {error}") from None
    if not np.allclose(_sample(core, chart), sample, SAME_OUTPUT, SAME_OUTPUT):
        raise InputError(f"{fault}: with the saved weights it gives other values")
    return core


def _sample(core: Core, chart: Chart) -> np.ndarray:
    """The outputs at one arbitrary point, by which another network with arrays of the same shapes is told apart."""
    with jax.enable_x64(True):
        return np.asarray(core(jnp.linspace(0.3, 0.7, chart.inputs)))
