"""This module states the problem of `natural-gradient` in JAX, for a researcher's own loop.

It has the same networks, points and scales. The derivatives are automatic, so that any module with
the methods `phases` and `front` serves as the networks.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from stefan_eqx.errors import InputError, suggest
from stefan_eqx.physics import Condition, Jet, Local, Points
from stefan_eqx.problem import Problem, grid
from stefan_eqx.solvers.networks.derivatives import DERIVATIVES
from stefan_eqx.solvers.networks.model import given_front, imposed_conditions
from stefan_eqx.solvers.networks.natural_gradient.ansatz import Ansatz, Atlas, consecutive_slices
from stefan_eqx.solvers.networks.natural_gradient.method import NaturalGradient
from stefan_eqx.solvers.networks.natural_gradient.residuals import (
    collocation_points,
    relative_weight,
    side_of,
)
from stefan_eqx.solvers.networks.network import Core, Factory, Network, Networks, own_core

Collocation = Mapping[str, Mapping[str, jax.Array]]
"""The points of each condition by its name, as arrays by the name of their coordinate."""
CHUNK = 2048
"""The points in one compiled call on a solver's answer. One size is compiled once."""


class Unknowns(eqx.Module):
    """This holds the unknown constants, each as its guess times an exponential."""

    exponents: dict[str, jax.Array]
    guesses: tuple[tuple[str, float], ...] = eqx.field(static=True)

    @property
    def unknown(self) -> dict[str, jax.Array]:
        """The values of the unknown constants, by name."""
        return {name: guess * jnp.exp(self.exponents[name]) for name, guess in self.guesses}

    @staticmethod
    def at_guesses(problem: Problem) -> dict[str, Any]:
        """Return the fields with which each constant has its guess."""
        exponents = {name: jnp.zeros(()) for name in problem.unknown}
        return {"exponents": exponents, "guesses": tuple(problem.unknown.items())}


class TaskNetworks(Networks, Unknowns):
    """These are the networks of a front x = s(y, t), with the unknown constants."""


def numpy_generator(key: jax.Array) -> np.random.Generator:
    """Return the generator that a JAX key seeds."""
    return np.random.default_rng(np.asarray(jax.random.bits(key, (2,))))


def trainable_core(
    drawn: Core, factory: Factory | None, inputs: int, random: np.random.Generator
) -> Core:
    """Return the `drawn` core with JAX arrays for its weights, or the factory's in its place."""
    if factory is None:
        return jax.tree.map(jnp.asarray, drawn)
    return own_core(factory, inputs, 1, int(random.integers(2**31)))


def conditions_named(conditions: Iterable[Condition], names: Iterable[str]) -> dict[str, Condition]:
    """Return the conditions with these names, or raise an InputError if one has none."""
    known = {condition.name: condition for condition in conditions}
    if strange := [name for name in names if name not in known]:
        raise InputError(f"there is no condition {strange[0]!r}. {suggest(strange[0], known)}")
    return {name: known[name] for name in names}


def new_networks(
    atlas: Atlas, key: jax.Array, factory: Factory | None, width: int, depth: int
) -> TaskNetworks:
    """Return the networks with which `natural-gradient` would start, or the factory's cores."""
    problem, random = atlas.problem, numpy_generator(key)
    settings = NaturalGradient(width=width, depth=depth)

    def trainable(drawn: Network) -> Network:
        """Return a network in the same chart, whose weights are JAX arrays."""
        return Network(trainable_core(drawn.core, factory, drawn.chart.inputs, random), drawn.chart)

    def formula(point: Points) -> jax.Array:
        """Return the front that the problem gives."""
        assert problem.front.position is not None
        return jnp.atleast_1d(problem.evaluate(problem.front.position, point, jnp))

    drawn = Ansatz.draw(atlas, settings, 1, 1, random).networks
    return TaskNetworks(
        temperatures=tuple(trainable(drawn[side]) for side in sorted(problem.phases)),
        fronts=trainable(drawn["front"]) if "front" in drawn else formula,
        **Unknowns.at_guesses(problem),
    )


def sample(atlas: Atlas, key: jax.Array, count: int) -> Collocation:
    """Return a new lattice for each condition, and all the readings."""
    problem, points, conditions = atlas.problem, {}, imposed_conditions(atlas.problem)
    # Each call of the random generator takes long to compile, so one serves all the lattices.
    shifts = jax.random.uniform(key, (len(conditions), len(problem.domain), 1))
    for condition, shift in zip(conditions, shifts, strict=True):
        if condition.place == "readings":
            names = [*problem.domain, "u"]
            points[condition.name] = {a: jnp.asarray(getattr(problem.readings, a)) for a in names}
        else:
            uniform = partial(jnp.resize, shift)
            points[condition.name] = collocation_points(atlas, condition, count, uniform, jnp)
    return points


def residuals(
    atlas: Atlas, networks: Any, points: Collocation, relative: bool
) -> dict[str, jax.Array]:
    """Return the residuals at the `points`. Those that have a xi move with the front."""
    problem, found = atlas.problem, {}
    conditions = conditions_named(imposed_conditions(problem), points)
    constants = {name: networks.unknown[name] for name in problem.unknown}
    at = {name: dict(stated) for name, stated in points.items()}
    face = [axis for axis in problem.domain if axis != "x"]
    fronts = _together(partial(_front_jet, problem, networks, constants), at, face)
    for name in (name for name in at if "xi" in at[name]):
        wall = problem.domain["x"][side_of(problem, conditions[name])]
        at[name]["x"] = wall + at[name]["xi"] * (fronts[name].value - wall)
    for is_inside in False, True:
        alike = {name: at[name] for name in at if (conditions[name].place == "inside") == is_inside}
        needs = frozenset().union(*(conditions[name].needs for name in alike))
        phases = _together(partial(_phase_jets, problem, networks, needs), alike, problem.domain)
        for name, u in phases.items():
            condition = conditions[name]
            weight = relative_weight(atlas, condition, at[name]["t"]) if relative else 1
            local = Local(at[name] | constants, u, fronts[name])
            found[name] = weight * condition.residual(local, jnp)
    return {name: found[name] for name in points}


def _together(
    evaluate: Callable[[Points], Any], points: Collocation, axes: Iterable[str]
) -> dict[str, Any]:
    """Return `evaluate` for each set of points, from one call on them all, which compiles once."""
    if not points:
        return {}
    joined = evaluate({a: jnp.concatenate([own[a] for own in points.values()]) for a in axes})
    parts = consecutive_slices({name: len(own["t"]) for name, own in points.items()})
    return {name: jax.tree.map(itemgetter(part), joined) for name, part in parts.items()}


def _front_jet(problem: Problem, networks: Any, constants: Points, at: Points) -> Jet:
    """Return the front's jet: that of the problem's own formula, if it has one."""
    if problem.front.position is not None:
        return Jet(*jnp.broadcast_arrays(*given_front(problem, {**at, **constants})))
    return Jet(*_jets(networks.front, frozenset("yt"), at)[0])


def _phase_jets(
    problem: Problem, networks: Any, needs: frozenset[str], at: Points
) -> dict[int, Jet]:
    """Return each phase's jet by its side, with the derivatives in `needs`."""
    jets = _jets(networks.phases, needs, at)
    if len(jets) != len(problem.phases):
        raise InputError(
            f"phases must return a temperature for each of the {len(problem.phases)} conducting "
            f"phases, and returns {len(jets)}"
        )
    return {side: Jet(*jets[index]) for index, side in enumerate(sorted(problem.phases))}


def _jets(
    method: Callable[..., Any], needs: frozenset[str], at: Points
) -> Float[Array, "outputs 5 points"]:
    """Return the jets of all the outputs of `phases` or `front` at once, in forward mode."""

    def values(at: Points) -> jax.Array:
        """Return a row for each output."""
        outputs = jax.vmap(method)(*(at[axis] for axis in "xty" if axis in at))
        return outputs.reshape(len(outputs), -1).T

    def along(function: Callable[[Points], jax.Array], axis: str, at: Points) -> jax.Array:
        """Return the function's derivative along an axis. No point depends on another."""
        moved = lambda coordinate: function({**at, axis: coordinate})  # noqa: E731
        return jax.jvp(moved, (at[axis],), (jnp.ones_like(at[axis]),))[1]

    at = {axis: jnp.asarray(each, float) for axis, each in at.items()}
    found = {axis: along(values, axis, at) for axis in sorted(needs & at.keys())}
    if "laplacian" in needs:
        space = sorted(at.keys() - {"t"})
        curvatures = [along(partial(along, values, axis), axis, at) for axis in space]
        found["laplacian"] = jnp.stack(curvatures).sum(axis=0)
    return jnp.stack(jnp.broadcast_arrays(*Jet(values(at), **found)), axis=1)


@dataclass(frozen=True, eq=False)
class OwnNetworks:
    """This `Model` evaluates the networks with which a solver answered, so that they get a verdict.

    It is saved as its values on the grid, since only the solver's own code could make it again.
    """

    kind: ClassVar[str] = "grid"

    problem: Problem
    networks: Any
    unknown: Mapping[str, float]

    @property
    def breaks(self) -> np.ndarray:
        """The ends of equal intervals that span the problem's time, as networks are smooth."""
        return np.linspace(*self.problem.domain["t"], 9)

    def front(self, points: Points) -> Jet:
        """Return the front's jet at these t and y."""
        return self._evaluate(None, points)

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Jet:
        """Return the jet of the phase on `side`, with at least the derivatives in `needs`."""
        return self._evaluate(DERIVATIVES if needs else needs, points)[side]

    def front_deviation(self, points: Points, factor: np.ndarray) -> np.ndarray:
        """Refuse, since an outside solver hands over no posterior."""
        raise NotImplementedError("a solver's own networks have no band")

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the temperature and the front on the grid, as a `GridModel` stores them."""
        problem, box = self.problem, grid(self.problem)
        s = self.front(grid(problem, without="x")).value
        beyond = box["x"] - np.resize(s, len(box["x"]))
        u = problem.evaluate(problem.front.temperature, {**box, **self.unknown}) + 0 * beyond
        phases = self._evaluate(frozenset(), box)
        for side in sorted(problem.phases, reverse=True):
            is_own = beyond >= 0 if side else beyond <= 0
            u = np.where(is_own, phases[side].value, u)
        return {"u": u, "s": s}

    def _evaluate(self, needs: frozenset[str] | None, points: Points) -> Any:
        """Return the phases' jets by side, or with no `needs` the front's jet."""
        axes = [axis for axis in self.problem.domain if axis != "x" or needs is not None]
        constants = {name: np.array(value) for name, value in self.unknown.items()}
        evaluate = partial(_chunk, self.problem, self.networks, constants, needs)
        return in_chunks(evaluate, {axis: points[axis] for axis in axes})


def in_chunks(evaluate: Callable[[Points], Any], points: Points) -> Any:
    """Return the arrays that a compiled function gives at the points, from padded chunks."""
    count = len(points["t"])
    shape = -(-max(count, 1) // CHUNK), CHUNK
    padded = [np.resize(np.asarray(values, float), shape) for values in points.values()]
    # Even a float32 network is verified in float64, where a late time keeps its digits.
    with jax.enable_x64(True):
        chunks = [evaluate(dict(zip(points, at, strict=True))) for at in zip(*padded, strict=True)]
    return jax.tree.map(lambda *parts: np.concatenate(parts, dtype=float)[:count], *chunks)


@eqx.filter_jit
def _chunk(
    problem: Problem, networks: Any, constants: Points, needs: frozenset[str] | None, at: Points
) -> Any:
    """Return one chunk of `OwnNetworks._evaluate`."""
    if needs is None:
        return _front_jet(problem, networks, constants, at)
    return _phase_jets(problem, networks, needs, at)
