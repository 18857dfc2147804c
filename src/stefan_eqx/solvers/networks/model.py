"""The paper's model, and its form as plain arrays in saved solutions and checkpoints.

It has networks for the temperatures, and one for the front unless that is given. A long or
sharp problem has such a pair for each window of time.
"""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.physics import Condition, Jet, Points, conditions_of, value_at
from stefan_eqx.posterior import Parametrisation
from stefan_eqx.problem import Problem
from stefan_eqx.solvers.networks.derivatives import jets
from stefan_eqx.solvers.networks.network import (
    Chart,
    Core,
    Factory,
    Network,
    Networks,
    Perceptron,
    Piecewise,
    SuddenStart,
    WindowFrame,
    own_core,
)

TEMPERATURES = ("temperature", "temperature_2")
"""The names of the temperatures' networks among the saved arrays."""
SAME_OUTPUT = 1e-4
"""Another machine or precision moves an output by less than this, and another network by more."""


def imposed_conditions(problem: Problem) -> list[Condition]:
    """Return the conditions that training imposes on the networks.

    A front that is given has no network, and so nothing to be fitted to its position.
    """
    is_given = problem.front.position is not None
    return [c for c in conditions_of(problem) if not (is_given and c.unit == "length")]


def log_parametrisation(problem: Problem) -> Parametrisation:
    """Return the parametrisation in which each unknown constant is its guess times exp(z).

    It so keeps its sign, and its units do not matter.
    """
    guesses = np.array(list(problem.unknown.values()))
    return Parametrisation(list(problem.unknown), guesses, np.zeros(len(guesses)))


def given_front(problem: Problem, at: Points) -> Jet:
    """Return the jet of the front that the problem states, with its slopes along y and t."""

    def along(axis: str, coordinate: Any) -> Any:
        """Return the front's position as a function of one coordinate."""
        position = value_at(problem, problem.front.position, {**at, axis: coordinate}, jnp)
        return position + jnp.zeros_like(coordinate)

    axes = [axis for axis in "yt" if axis in problem.domain]
    slopes = {
        axis: jax.jvp(partial(along, axis), (at[axis],), (jnp.ones_like(at[axis]),))[1]
        for axis in axes
    }
    return Jet(along("t", at["t"]), **slopes)


def band_grid(problem: Problem) -> dict[str, np.ndarray]:
    """Return the times, and the values of y, at which the front's uncertainty is kept.

    The times are densest at the start, where it grows fastest.
    """
    shares = {"t": np.linspace(0, 1, 65) ** 2, "y": np.linspace(0, 1, 17)}
    return {
        axis: np.interp(shares[axis], (0, 1), problem.domain[axis])
        for axis in "ty"
        if axis in problem.domain
    }


class _GivenFront(eqx.Module):
    """A module that evaluates the front's formula in the place of a network."""

    pair: "NetworkPair" = eqx.field(static=True)

    def __call__(self, point: Points) -> jax.Array:
        problem = self.pair.problem
        assert problem.front.position is not None
        return jnp.atleast_1d(
            problem.evaluate(problem.front.position, {**point, **self.pair.unknown}, jnp)
        )


@dataclass(frozen=True, eq=False)
class NetworkPair:
    """The `Model` that the network methods return.

    `temperatures` is one network with an output for each phase, or a network for each phase.
    `fronts` is None if the problem gives the front. `end` is the time at which the front reached a
    wall, or at which the pair's window ends, if either comes about.
    """

    kind: ClassVar[str] = "networks"

    problem: Problem
    unknown: Mapping[str, float]
    temperatures: tuple[Network, ...]
    fronts: Network | None
    end: float | None = None

    @property
    def breaks(self) -> np.ndarray:
        """The ends of equal intervals that span the solution's time, as networks are smooth."""
        start, end = self.problem.domain["t"]
        return np.linspace(start, end if self.end is None else self.end, 9)

    @property
    def networks(self) -> Networks:
        """The modules that users get, with JAX arrays: in float64 if JAX has that switched on."""
        networks = Networks(
            self.temperatures, _GivenFront(self) if self.fronts is None else self.fronts
        )
        return jax.tree.map(
            lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf, networks
        )

    def front(self, points: Points) -> Jet:
        """Return the front's jet at these t and y."""
        if self.fronts is not None:
            return jets(self.fronts, 0, points)
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, given_front(self.problem, {**points, **self.unknown}))

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
        """Return the jet of the phase on `side`, with at least the derivatives in `needs`."""
        output, index = divmod(sorted(self.problem.phases).index(side), len(self.temperatures))
        return jets(self.temperatures[index], output, points, needs)

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Return the front's standard deviation, from a factor for its values on `band_grid`."""
        # This interpolates linearly by hand, as importing SciPy's routine would take a third of
        # the time of a job that draws a figure.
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
        """Return the arrays from which `restore` makes the model again."""
        stored = {} if self.end is None else {"end": np.asarray(self.end)}
        for name, network in zip(TEMPERATURES, self.temperatures, strict=False):
            stored |= _network_arrays(network, name)
        return stored if self.fronts is None else stored | _network_arrays(self.fronts, "front")

    @staticmethod
    def restore(
        problem: Problem,
        unknown: Mapping[str, float],
        stored: Mapping[str, Any],
        network: Factory | str | None = None,
    ) -> "NetworkPair | NetworkWindows":
        """Return the model whose `arrays` are `stored`, in one window of time or in several.

        `network` is the factory of the user's own network, where one was trained.
        """
        if "windows" not in stored:
            return _stored_pair(problem, unknown, stored, network)
        parts: list[dict[str, Any]] = [{} for _ in range(int(stored["windows"]))]
        for key, array in stored.items():
            index, _, name = key.partition(".")
            if index.isdigit():
                parts[int(index)][name] = array
        return NetworkWindows(tuple(_stored_pair(problem, unknown, p, network) for p in parts))


@dataclass(frozen=True, eq=False)
class NetworkWindows:
    """The `Model` of a direct problem with a pair of networks for each window of time.

    A pair holds from just after the `end` of the one before it, up to its own.
    """

    kind: ClassVar[str] = NetworkPair.kind

    pairs: tuple[NetworkPair, ...]

    @property
    def ends(self) -> np.ndarray:
        """The time at which each window ends."""
        return np.array([pair.end for pair in self.pairs], float)

    @property
    def breaks(self) -> np.ndarray:
        """The windows' ends, and times within each that crowd where it may start singularly."""
        edges = np.append(self.pairs[0].problem.domain["t"][0], self.ends)
        within = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, 5)[:-1] ** 2
        return np.append(within, edges[-1])

    @property
    def networks(self) -> Networks:
        """The modules that users get, each of which picks its window by the time."""
        by_window: list[Any] = [(*pair.temperatures, pair.fronts) for pair in self.pairs]
        *temperatures, fronts = (
            Piecewise.of(each, self.ends[:-1].tolist()) for each in zip(*by_window, strict=True)
        )
        return Networks(tuple(temperatures), fronts)

    def front(self, points: Points) -> Jet:
        """Return the front's jet at these times."""
        return self._gathered(points, NetworkPair.front)

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
        """Return the jet of the phase on `side`, with at least the derivatives in `needs`."""
        return self._gathered(points, lambda pair, at: pair.temperature(side, at, needs))

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Return zeros, as nothing in a direct problem is uncertain."""
        return np.zeros_like(points["t"])

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays from which `NetworkPair.restore` makes the model again."""
        return {"windows": np.asarray(len(self.pairs))} | {
            f"{index}.{name}": array
            for index, pair in enumerate(self.pairs)
            for name, array in pair.arrays().items()
        }

    def _gathered(self, points: Points, jet_of: Callable[[NetworkPair, Points], Jet]) -> Jet:
        """Return at each point the jet that the pair of its window gives."""
        at = {axis: np.asarray(points[axis]) for axis in "xt" if axis in points}
        windows = np.searchsorted(self.ends[:-1], at["t"])
        found = np.zeros((len(Jet._fields), len(windows)))
        for index in np.unique(windows):
            own = windows == index
            found[:, own] = jet_of(self.pairs[index], {a: values[own] for a, values in at.items()})
        return Jet(*found)


def _stored_pair(
    problem: Problem,
    unknown: Mapping[str, float],
    stored: Mapping[str, Any],
    network: Factory | str | None,
) -> NetworkPair:
    """Return the pair whose `arrays` are `stored`, with any core of the user's from `network`."""
    return NetworkPair(
        problem=problem,
        unknown=unknown,
        temperatures=tuple(
            _stored_network(stored, n, network) for n in TEMPERATURES if f"{n}.axes" in stored
        ),
        fronts=_stored_network(stored, "front", network) if "front.axes" in stored else None,
        end=float(stored["end"]) if "end" in stored else None,
    )


def to_arrays(tree: Any, prefix: str) -> dict[str, np.ndarray]:
    """Return the tree's arrays as NumPy arrays, named `prefix.0`, `prefix.1` and so on."""
    leaves = jax.tree.leaves(eqx.filter(tree, eqx.is_array))
    return {f"{prefix}.{i}": np.asarray(_key_as_data(leaf)) for i, leaf in enumerate(leaves)}


def from_arrays(like: Any, prefix: str, arrays: Mapping[str, np.ndarray]) -> Any:
    """Return the tree `like`, with the arrays that `to_arrays` took from such a tree.

    Raise a ValueError if their shapes do not fit it.
    """
    numbers, rest = eqx.partition(like, eqx.is_array)
    leaves, structure = jax.tree.flatten(numbers)
    stored = [
        arrays[f"{prefix}.{i}"] for i in range(sum(key.startswith(f"{prefix}.") for key in arrays))
    ]
    found = [_key_as_data(leaf).shape for leaf in leaves]
    if found != (wanted := [array.shape for array in stored]):
        raise ValueError(f"its arrays have the shapes {found}, and the saved ones {wanted}")
    restored = [
        jax.random.wrap_key_data(jnp.asarray(array), impl=jax.random.key_impl(leaf))
        if _is_key(leaf)
        else array
        for leaf, array in zip(leaves, stored, strict=True)
    ]
    return eqx.combine(jax.tree.unflatten(structure, restored), rest)


def _is_key(leaf: Any) -> bool:
    """Return whether the leaf is one of JAX's random keys."""
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _key_as_data(leaf: Any) -> Any:
    """Return a random key's integers, which NumPy can hold, and any other leaf as it is."""
    return jax.random.key_data(leaf) if _is_key(leaf) else leaf


def _network_arrays(network: Network, name: str) -> dict[str, np.ndarray]:
    """Return the arrays that describe a network, under keys that begin with `name`."""
    chart, core = network.chart, network.core
    stored = {
        f"{name}.axes": np.array(chart.axes),
        f"{name}.scales": np.array([chart.centre, chart.spread]),
        f"{name}.output": np.array([chart.offset, chart.scale]),
    }
    if chart.onset is not None:
        stored[f"{name}.onset"] = np.array(astuple(chart.onset))
    if chart.frame is not None:
        stored[f"{name}.frame"] = np.array(chart.frame)
    return stored | core_arrays(core, name, chart.inputs)


def core_arrays(core: Core, name: str, inputs: int) -> dict[str, np.ndarray]:
    """Return the arrays of a core with so many `inputs`, under keys that begin with `name`."""
    if not isinstance(core, Perceptron):
        return to_arrays(core, f"{name}.own") | {f"{name}.sample": _sample(core, inputs)}
    layers = enumerate(zip(core.weights, core.biases, strict=True))
    return {f"{name}.layer.{layer}": np.vstack([weight, bias]) for layer, (weight, bias) in layers}


def _stored_network(
    stored: Mapping[str, np.ndarray], name: str, factory: Factory | str | None
) -> Network:
    """Return the network that `_network_arrays` stored under `name`.

    `factory` makes its core, if that was the user's own.
    """
    centre, spread = map(tuple, stored[f"{name}.scales"].tolist())
    offset, scale = stored.get(f"{name}.output", np.array([0.0, 1.0])).tolist()
    onset = SuddenStart(*stored[f"{name}.onset"].tolist()) if f"{name}.onset" in stored else None
    frame = WindowFrame(*stored[f"{name}.frame"].tolist()) if f"{name}.frame" in stored else None
    axes = tuple(stored[f"{name}.axes"].tolist())
    chart = Chart(axes, centre, spread, offset, scale, onset, frame)
    return Network(stored_core(stored, name, chart.inputs, factory), chart)


def stored_core(
    stored: Mapping[str, np.ndarray], name: str, inputs: int, factory: Factory | str | None
) -> Core:
    """Return the core that `core_arrays` stored under `name`. `factory` makes one of the user's."""
    if f"{name}.sample" in stored:
        return _stored_own_core(stored, name, inputs, factory)
    layers = [
        stored[f"{name}.layer.{layer}"]
        for layer in range(sum(f"{name}.layer." in key for key in stored))
    ]
    return Perceptron(tuple(layer[:-1] for layer in layers), tuple(layer[-1] for layer in layers))


def _stored_own_core(
    stored: Mapping[str, np.ndarray], name: str, inputs: int, factory: Factory | str | None
) -> Core:
    """Return a core from the user's factory, with the stored weights.

    Raise an InputError if there is no factory, or if it makes another network than was trained.
    """
    if factory is None:
        raise InputError(
            "this solution was trained with a network of the user's own, and loading runs no code "
            "that a file names. Hand in the function that makes the network: "
            "load(folder, network=...)"
        )
    sample = stored[f"{name}.sample"]
    fault = "the network that was handed in is not the one that was trained"
    with jax.enable_x64(True):
        fresh = own_core(factory, inputs, len(sample), 0)
        try:
            core = from_arrays(fresh, f"{name}.own", stored)
        except ValueError as error:
            raise InputError(f"{fault}: {error}") from None
    if not np.allclose(_sample(core, inputs), sample, SAME_OUTPUT, SAME_OUTPUT):
        raise InputError(f"{fault}: with the saved weights it gives other values")
    return core


def _sample(core: Core, inputs: int) -> np.ndarray:
    """Return the outputs at one arbitrary point, to tell apart cores whose arrays look alike."""
    with jax.enable_x64(True):
        return np.asarray(core(jnp.linspace(0.3, 0.7, inputs)))
