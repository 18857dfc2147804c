"""The networks of `natural-gradient` at their start, and the model that a vector of weights makes of them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.material import unknown_values
from stefan_eqx.solvers.networks.charts import Atlas
from stefan_eqx.solvers.networks.model import NetworkPair
from stefan_eqx.solvers.networks.natural_gradient_method import NaturalGradient
from stefan_eqx.solvers.networks.network import Chart, Network, Perceptron
from stefan_eqx.solvers.networks.own_network import own_core

Vector = Float[np.ndarray, " weights"]

FIRST_GAIN, BIAS_SPREAD = (
    0.25,
    0.5,
)  # Units start gently curved over the whole chart, and each in another place.
PLANAR_WIDTH, FRONT_WIDTH = 1.25, 0.5  # of the setting `width`
UNKNOWN_SPREAD = 3.0  # The prior trusts a constant's guess to within a factor of exp(this).


@dataclass(frozen=True, eq=False)
class Ansatz:
    """`networks` has one for each phase by its side, and one for the "front" unless that is given.

    A vector holds their weights in turn, and then a number for each "unknown" constant, which is 0 at its guess.
    """

    layout: Atlas
    networks: dict[int | str, Network]

    @staticmethod
    def draw(
        layout: Atlas,
        settings: NaturalGradient,
        growth: float,
        pace: float,
        random: np.random.Generator,
    ) -> "Ansatz":
        """New networks, `growth` times as wide as the settings say, whose units turn `pace` times as fast in time."""
        problem = layout.problem

        def network(chart: Chart, share: float) -> Network:
            if settings.network is not None:
                return Network(
                    own_core(settings.network, chart.inputs, 1, int(random.integers(2**31))), chart
                )
            width = int(
                np.ceil(
                    settings.width * growth * share * (PLANAR_WIDTH if "y" in problem.domain else 1)
                )
            )
            return Network(
                _flat_start(random, [chart.inputs, *[width] * settings.depth], pace), chart
            )

        networks: dict[int | str, Network] = {
            side: network(layout.temperature_chart(side), 1) for side in sorted(problem.phases)
        }
        if problem.front.position is None:
            networks["front"] = network(layout.front_chart(), FRONT_WIDTH)
        return Ansatz(layout, networks)

    @cached_property
    def initial(self) -> Vector:
        leaves = [leaf for name in self.networks for leaf in self._parts[name][0]]
        return np.concatenate(
            [*map(np.ravel, leaves), np.zeros(len(self.layout.problem.unknown))], dtype=float
        )

    @cached_property
    def columns(self) -> dict[int | str, slice]:
        """Where each network's weights, and the "unknown" constants, lie in a vector."""
        sizes = {name: sum(leaf.size for leaf in self._parts[name][0]) for name in self.networks}
        sizes["unknown"] = len(self.layout.problem.unknown)
        ends = np.cumsum([0, *sizes.values()]).tolist()
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(sizes)}

    def network(self, name: int | str, vector: Vector) -> Network:
        leaves, structure, rest = self._parts[name]
        pieces = np.split(
            vector[self.columns[name]], np.cumsum([leaf.size for leaf in leaves])[:-1]
        )
        weights = jax.tree.unflatten(
            structure, [p.reshape(leaf.shape) for p, leaf in zip(pieces, leaves, strict=True)]
        )
        return Network(
            weights if rest is None else eqx.combine(weights, rest), self.networks[name].chart
        )

    def constants(self, trained: Float[np.ndarray, "unknown ..."]) -> dict[str, Any]:
        return unknown_values(self.layout.problem, UNKNOWN_SPREAD * trained)

    def model(self, vector: Vector) -> NetworkPair:
        problem = self.layout.problem
        return NetworkPair(
            problem=problem,
            unknown={
                name: float(value)
                for name, value in self.constants(vector[self.columns["unknown"]]).items()
            },
            temperatures=tuple(self.network(side, vector) for side in sorted(problem.phases)),
            fronts=self.network("front", vector) if "front" in self.networks else None,
        )

    @cached_property
    def _parts(self) -> dict[int | str, tuple[list[Any], Any, Any]]:
        """Each core's weights, their structure, and whatever else it holds or None."""
        halves = {
            name: eqx.partition(network.core, eqx.is_inexact_array)
            for name, network in self.networks.items()
        }
        return {
            name: (*jax.tree.flatten(weights), rest if jax.tree.leaves(rest) else None)
            for name, (weights, rest) in halves.items()
        }


def _flat_start(random: np.random.Generator, sizes: list[int], pace: float) -> Perceptron:
    """A perceptron whose output is 0: a random start can send the front astray, and would bias the prior."""
    weights = [random.normal(0, shape[0] ** -0.5, shape) for shape in pairwise(sizes)]
    weights[0] *= FIRST_GAIN
    biases = [random.normal(0, BIAS_SPREAD, size) for size in sizes[1:]]
    weights[0][0] *= (
        pace  # The first input is time. Each unit still turns within the span, at a time of its own.
    )
    biases[0] += (1 - 1 / pace) * weights[0][0] * np.linspace(-1, 1, sizes[1])
    return Perceptron((*weights, np.zeros((sizes[-1], 1))), (*biases, np.zeros(1)))
