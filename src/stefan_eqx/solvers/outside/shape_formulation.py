"""This module states a level set's problem in JAX, for a researcher's own loop.

The points do not depend on the networks. Those of a phase fill the box and count where the phase
is, and those of the front are moved onto it when their residuals are taken.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.physics import LevelSetModel, Local, Points, SpaceJet, fixed_axes, value_at
from stefan_eqx.problem import Problem, grid
from stefan_eqx.problem.level_sets import lattice
from stefan_eqx.solvers.networks.natural_gradient.method import SHAPES, NaturalGradient
from stefan_eqx.solvers.networks.natural_gradient.shapes.ansatz import ShapeAnsatz, ShapeAtlas
from stefan_eqx.solvers.networks.natural_gradient.shapes.points import usual_count
from stefan_eqx.solvers.networks.natural_gradient.shapes.rows import relative_weight
from stefan_eqx.solvers.networks.network import Factory
from stefan_eqx.solvers.networks.shape_model import (
    ShapeNetwork,
    ShapeNetworks,
    as_jet,
    axis_seeds,
    orders_for,
)
from stefan_eqx.solvers.networks.stacks import output_stack
from stefan_eqx.solvers.outside.formulation import (
    Collocation,
    OwnNetworks,
    Unknowns,
    conditions_named,
    in_chunks,
    numpy_generator,
    trainable_core,
)


class TaskShapeNetworks(ShapeNetworks, Unknowns):
    """These are a level set's networks, with the unknown constants."""


def new_networks(
    atlas: ShapeAtlas, key: jax.Array, factory: Factory | None, width: int, depth: int
) -> TaskShapeNetworks:
    """Return the networks with which `natural-gradient` would start, or the factory's cores."""
    problem, frame, random = atlas.problem, atlas.frame, numpy_generator(key)
    settings, counts = NaturalGradient(width=width, depth=depth), frame.input_counts()
    networks = {
        name: ShapeNetwork(
            trainable_core(own.core, factory, counts[own.is_level], random), frame, own.is_level
        )
        for name, own in ShapeAnsatz.in_frame(atlas, frame, settings, 1, random).networks.items()
    }
    return TaskShapeNetworks(
        temperatures=tuple(networks[side] for side in sorted(problem.phases)),
        levels=networks["front"],
        **Unknowns.at_guesses(problem),
    )


def sample(atlas: ShapeAtlas, key: jax.Array, count: int) -> Collocation:
    """Return a new lattice for each condition, and all the readings.

    The front's points have the time of their lattice, and a place on the initial front.
    """
    problem, points, conditions = atlas.problem, {}, atlas.conditions()
    shifts = jax.random.uniform(key, (len(conditions), len(problem.domain)))
    for condition, shift in zip(conditions, shifts, strict=True):
        if condition.place == "readings":
            names = [*problem.domain, "u"]
            points[condition.name] = {a: jnp.asarray(getattr(problem.readings, a)) for a in names}
            continue
        own = usual_count(
            problem, condition.place, round(count * SHAPES.points[len(problem.space)])
        )
        nodes = lattice(own, dict.fromkeys(problem.domain, (0, 1)))
        shares = {axis: (nodes[axis] + shift[i]) % 1 for i, axis in enumerate(nodes)}
        shares["t"] **= 1 + atlas.frame.is_sudden
        shares |= {axis: jnp.full(own, end) for axis, end in fixed_axes(condition.place).items()}
        at = {a: low + (high - low) * shares[a] for a, (low, high) in problem.domain.items()}
        if condition.place == "front":
            chosen = (shares["x"] * len(atlas.zeros["t"])).astype(int)
            at |= {axis: jnp.asarray(atlas.zeros[axis])[chosen] for axis in problem.space}
        points[condition.name] = at
    return points


def residuals(
    atlas: ShapeAtlas, networks: Any, points: Collocation, relative: bool
) -> dict[str, jax.Array]:
    """Return the residuals at the `points`. One that is not in its phase or on the front is 0."""
    problem, found = atlas.problem, {}
    constants = {name: networks.unknown[name] for name in problem.unknown}
    for name, condition in conditions_named(atlas.conditions(), points).items():
        at: dict[str, Any] = {**points[name], **constants}
        if condition.place == "front":
            at, counts = _on_front(atlas, networks, at)
            needs = frozenset(problem.domain) | problem.variables(problem.front.temperature)
            level = _jet(problem, networks.level_set, 0, needs, at)
            at |= {"curvature": level.curvature} if "curvature" in needs else {}
            level = SpaceJet(*(entry / level.slope for entry in level[:5]))
        else:
            level = _jet(problem, networks.level_set, 0, frozenset(), at)
            counts = True if condition.side is None else (level.value > 0) == condition.side
        u = _phase_jets(problem, networks, condition.needs, at)
        weight = relative_weight(atlas, atlas.frame, condition, at["t"], jnp) if relative else 1
        found[name] = jnp.where(counts, weight * condition.residual(Local(at, u, level), jnp), 0)
    return found


def _on_front(atlas: ShapeAtlas, networks: Any, at: Points) -> tuple[dict[str, Any], Any]:
    """Return the points moved onto the front by Newton's method, and which of them arrived.

    Only the last step is differentiated, which is how a zero moves with the weights.
    """
    problem, frozen = atlas.problem, jax.lax.stop_gradient

    def step(place: dict[str, Any]) -> tuple[dict[str, Any], Any]:
        level = _jet(problem, networks.level_set, 0, frozenset("x"), {**at, **place})
        slope = jnp.maximum(frozen(level.slope), SHAPES.least_slope)
        gap = jnp.clip(level.value / slope, -atlas.size / 2, atlas.size / 2)
        return {a: place[a] - gap * frozen(getattr(level, a)) / slope for a in place}, gap

    place = {axis: jnp.asarray(at[axis], float) for axis in problem.space}
    place = jax.lax.fori_loop(0, SHAPES.newton_steps, lambda _, p: frozen(step(p)[0]), place)
    place, gap = step(place)
    arrived = jnp.abs(gap) < SHAPES.settled**0.5 * atlas.size
    for axis, values in place.items():
        arrived &= jnp.clip(values, *problem.domain[axis]) == values
    return {**at, **place}, arrived


def _phase_jets(
    problem: Problem, networks: Any, needs: frozenset[str], at: Points
) -> dict[int, SpaceJet]:
    """Return each phase's jet by its side, with the derivatives in `needs`."""
    point = [jnp.zeros(()) for _ in problem.domain]
    if (count := jax.eval_shape(networks.phases, *point).size) != len(problem.phases):
        raise InputError(
            f"phases must return a temperature for each of the {len(problem.phases)} conducting "
            f"phases, and returns {count}"
        )
    sides = enumerate(sorted(problem.phases))
    return {side: _jet(problem, networks.phases, index, needs, at) for index, side in sides}


def _jet(
    problem: Problem, method: Callable[..., Any], index: int, needs: frozenset[str], at: Points
) -> SpaceJet:
    """Return the jet of one output of `phases` or `level_set`, in forward mode."""
    orders, seeds = orders_for(len(problem.space), needs), axis_seeds(problem)
    axes = [axis for axis in "xtyz" if axis in problem.domain]
    directions = np.zeros((orders.size, len(axes)))
    directions[1 : 1 + orders.first] = np.transpose([seeds[axis] for axis in axes])[: orders.first]

    def stack(point: jax.Array) -> jax.Array:
        output: Any = lambda inputs: jnp.ravel(method(*inputs))[index:]  # noqa: E731
        return output_stack(output, orders, jnp.asarray(directions, float).at[0].set(point))

    stacks = jax.vmap(stack, out_axes=1)(jnp.stack([jnp.asarray(at[a], float) for a in axes], 1))
    return as_jet(problem, stacks, orders)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class OwnShapeNetworks(LevelSetModel, OwnNetworks):
    """This `Model` evaluates the level set and the phases with which a solver answered."""

    def level(self, points: Points, needs: frozenset[str]) -> SpaceJet:
        """Return the level set's jet, with at least the entries in `needs`."""
        return self._jets(None, needs, points)

    def temperature(self, side: int, points: Points, needs: frozenset[str]) -> Any:
        """Return the jet of the phase on `side`, with at least the derivatives in `needs`."""
        return self._jets(side, needs, points)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the temperature and the level set on the grid, as a `GridLevelSet` stores them."""
        problem, box = self.problem, grid(self.problem)
        level = self.level(box, frozenset()).value
        u = value_at(problem, problem.front.temperature, {**box, **self.unknown}) + 0 * level
        for side in problem.phases:
            u = np.where((level > 0) == side, self.temperature(side, box, frozenset()).value, u)
        return {"u": u, "level_set": level}

    def _jets(self, side: int | None, needs: frozenset[str], points: Points) -> SpaceJet:
        """Return a phase's jet, or with no side the level set's. Few kinds are compiled."""
        needs = needs and frozenset({"laplacian"} | needs & {"curvature"})
        evaluate = partial(_chunk, self.problem, self.networks, side, needs)
        return in_chunks(evaluate, {axis: points[axis] for axis in self.problem.domain})


@eqx.filter_jit
def _chunk(
    problem: Problem, networks: Any, side: int | None, needs: frozenset[str], at: Points
) -> SpaceJet:
    """Return one chunk of `OwnShapeNetworks._jets`."""
    if side is None:
        jet = _jet(problem, networks.level_set, 0, needs, at)
    else:
        jet = _phase_jets(problem, networks, needs, at)[side]
    return SpaceJet(*jnp.broadcast_arrays(*jet))
