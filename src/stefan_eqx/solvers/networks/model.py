"""The paper's model: one network for the temperatures, and one for the front unless the front is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from stefan_eqx.physics.model import Jet, Points
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.networks.derivatives import fast_jets
from stefan_eqx.solvers.networks.network import Network

# Bounds the memory that the hidden layers take when a fine grid is evaluated.
CHUNK = 2048


def given_front(problem: Problem, at: Points) -> Jet:
    """The front that the problem states, with its slopes."""
    position = problem.front.position
    assert position is not None

    def along(axis: str, coordinate: Any) -> Any:
        return problem.evaluate(position, {**at, axis: coordinate}, jnp) + jnp.zeros_like(coordinate)

    axes = [axis for axis in "yt" if axis in problem.domain]
    slopes = {axis: jax.jvp(partial(along, axis), (at[axis],), (jnp.ones_like(at[axis]),))[1] for axis in axes}
    return Jet(along("t", at["t"]), **slopes)


@dataclass(frozen=True)
class NetworkPair:
    kind: ClassVar[str] = "networks"

    problem: Problem
    unknown: Mapping[str, float]
    temperatures: Network
    fronts: Network | None

    @property
    def breaks(self) -> np.ndarray:
        return np.linspace(*self.problem.domain["t"], 9)

    def front(self, points: Points) -> Jet:
        if self.fronts is not None:
            return _evaluate(self.fronts, 0, points, frozenset("yt"))
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, given_front(self.problem, {**points, **self.unknown}))

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
        return _evaluate(self.temperatures, sorted(self.problem.phases).index(side), points, needs)

    def front_deviation(self, points: Points) -> None:
        return None

    def arrays(self) -> dict[str, np.ndarray]:
        stored = {}
        for name, network in (("temperature", self.temperatures), ("front", self.fronts)):
            if network is not None:
                stored[f"{name}.axes"] = np.array(network.axes)
                stored[f"{name}.scales"] = np.array([network.centre, network.spread])
                for layer, (weight, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
                    stored[f"{name}.layer.{layer}"] = np.vstack([weight, bias])
        return stored

    @staticmethod
    def restore(problem: Problem, unknown: Mapping[str, float], stored: Mapping[str, Any]) -> "NetworkPair":
        def network(name: str) -> Network:
            depth = sum(key.startswith(f"{name}.layer.") for key in stored)
            layers = [stored[f"{name}.layer.{layer}"] for layer in range(depth)]
            centre, spread = map(tuple, stored[f"{name}.scales"].tolist())
            weights, biases = tuple(layer[:-1] for layer in layers), tuple(layer[-1] for layer in layers)
            return Network(weights, biases, tuple(stored[f"{name}.axes"].tolist()), centre, spread)

        return NetworkPair(
            problem, unknown, network("temperature"), network("front") if "front.axes" in stored else None
        )


def _evaluate(network: Network, output: int, points: Points, needs: frozenset[str]) -> Jet:
    network = jax.tree.map(lambda weights: np.asarray(weights, np.float64), network)
    pieces = []
    for start in range(0, max(len(points["t"]), 1), CHUNK):
        chunk = {axis: points[axis][start : start + CHUNK] for axis in network.axes}
        pieces.append(np.broadcast_arrays(*fast_jets(network, [(chunk, needs)], np)[0][output]))
    return Jet(*np.concatenate(pieces, axis=1))
