"""The paper's model: networks for the temperatures, and one for the front unless the front is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from stefan_eqx.physics.model import Jet, Points
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.networks.compiled import jets
from stefan_eqx.solvers.networks.network import Network, Networks
from stefan_eqx.solvers.networks.own_network import Factory
from stefan_eqx.solvers.networks.stored import network_arrays, stored_network

TEMPERATURES = ("temperature", "temperature_2")  # their names among the saved arrays


def given_front(problem: Problem, at: Points) -> Jet:
    """The front that the problem states, with its slopes."""
    position = problem.front.position
    assert position is not None

    def along(axis: str, coordinate: Any) -> Any:
        return problem.evaluate(position, {**at, axis: coordinate}, jnp) + jnp.zeros_like(
            coordinate
        )

    axes = [axis for axis in "yt" if axis in problem.domain]
    slopes = {
        axis: jax.jvp(partial(along, axis), (at[axis],), (jnp.ones_like(at[axis]),))[1]
        for axis in axes
    }
    return Jet(along("t", at["t"]), **slopes)


def band_grid(problem: Problem) -> dict[str, np.ndarray]:
    """The times, and the values of y, at which the front's deviation is kept. It grows fastest at the start."""
    shares = {"t": np.linspace(0, 1, 65) ** 2, "y": np.linspace(0, 1, 17)}
    return {
        axis: np.interp(shares[axis], (0, 1), problem.domain[axis])
        for axis in "ty"
        if axis in problem.domain
    }


class _GivenFront(eqx.Module):
    """The front's formula, in the place of a network."""

    pair: "NetworkPair" = eqx.field(static=True)

    def __call__(self, point: Points) -> jax.Array:
        problem = self.pair.problem
        assert problem.front.position is not None
        return jnp.atleast_1d(
            problem.evaluate(problem.front.position, {**point, **self.pair.unknown}, jnp)
        )


@dataclass(frozen=True, eq=False)
class NetworkPair:
    """`temperatures` is one network with an output for each phase, or a network for each phase.

    `end` is the time at which the front reached a wall, if it did.
    """

    kind: ClassVar[str] = "networks"

    problem: Problem
    unknown: Mapping[str, float]
    temperatures: tuple[Network, ...]
    fronts: Network | None
    end: float | None = None

    @property
    def breaks(self) -> np.ndarray:
        start, end = self.problem.domain["t"]
        return np.linspace(start, end if self.end is None else self.end, 9)

    @property
    def networks(self) -> Networks:
        """With JAX arrays, in float64 if JAX has that switched on."""
        networks = Networks(
            self.temperatures, _GivenFront(self) if self.fronts is None else self.fronts
        )
        return jax.tree.map(
            lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf, networks
        )

    def front(self, points: Points) -> Jet:
        if self.fronts is not None:
            return jets(self.fronts, 0, points)
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, given_front(self.problem, {**points, **self.unknown}))

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
        output, index = divmod(sorted(self.problem.phases).index(side), len(self.temperatures))
        return jets(self.temperatures[index], output, points, needs)

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Return the front's standard deviation, from a factor for its values on `band_grid`."""
        # Linear interpolation. SciPy's would take a third of the time of a job that draws a figure to import.
        grid = band_grid(self.problem)
        table = np.linalg.norm(factor, axis=1).reshape(len(grid["t"]), -1)
        along_t = np.array([np.interp(points["t"], grid["t"], column) for column in table.T])
        if "y" not in grid:
            return along_t[0]
        hats = np.array(
            [np.interp(points["y"], grid["y"], unit) for unit in np.eye(len(grid["y"]))]
        )
        return (hats * along_t).sum(axis=0)

    def arrays(self) -> dict[str, np.ndarray]:
        stored = {} if self.end is None else {"end": np.asarray(self.end)}
        for name, network in zip(TEMPERATURES, self.temperatures, strict=False):
            stored |= network_arrays(network, name)
        return stored if self.fronts is None else stored | network_arrays(self.fronts, "front")

    @staticmethod
    def restore(
        problem: Problem,
        unknown: Mapping[str, float],
        stored: Mapping[str, Any],
        network: Factory | str | None = None,
    ) -> "NetworkPair":
        """`network` is the factory of the user's own network, where one was trained."""
        return NetworkPair(
            problem=problem,
            unknown=unknown,
            temperatures=tuple(
                stored_network(stored, n, network) for n in TEMPERATURES if f"{n}.axes" in stored
            ),
            fronts=stored_network(stored, "front", network) if "front.axes" in stored else None,
            end=float(stored["end"]) if "end" in stored else None,
        )
