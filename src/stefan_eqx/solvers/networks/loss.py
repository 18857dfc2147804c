"""The paper's loss: the mean square of each condition, on points drawn over the whole box or its faces."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stefan_eqx.physics.conditions import Condition, conditions, face
from stefan_eqx.physics.material import unknown_values
from stefan_eqx.physics.model import Jet, Local, Points
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.networks.adam_method import Adam
from stefan_eqx.solvers.networks.derivatives import Jets, fast_jets
from stefan_eqx.solvers.networks.model import given_front
from stefan_eqx.solvers.networks.network import Network, glorot


class Weights(eqx.Module):
    """All that Adam trains. `growth` stands for the unknown constants."""

    temperature: Network
    front: Network | None
    growth: Array


def initial_weights(problem: Problem, settings: Adam, seed: int) -> Weights:
    random, hidden = np.random.default_rng([seed, 1]), [settings.width] * settings.depth
    scales = {
        axis: ((low + high) / 2, (high - low) / 12**0.5) if settings.standardise else (0.0, 1.0)
        for axis, (low, high) in sorted(problem.domain.items())
    }
    temperature = glorot(random, scales, [*hidden, len(problem.phases)])
    del scales["x"]
    front = glorot(random, scales, [*hidden, 1]) if problem.front.position is None else None
    return Weights(temperature, front, jax.device_put(np.zeros(len(problem.unknown), np.float32)))


@dataclass(frozen=True, eq=False)
class Loss:
    problem: Problem
    settings: Adam
    jets: Jets = fast_jets

    @property
    def conditions(self) -> list[Condition]:
        """A front that is given has no network, and so nothing to be fitted to its position."""
        is_given = self.problem.front.position is not None
        return [c for c in conditions(self.problem) if not (is_given and c.unit == "length")]

    def draw(self, key: Array) -> dict[str, Points]:
        """One step's points, by place. Conditions at the same place share them."""
        problem = self.problem
        places, axes = sorted({c.place for c in self.conditions}), sorted(problem.domain)
        uniform = jax.random.uniform(key, (len(places), len(axes), self.settings.batch), jnp.float32)
        batches: dict[str, Points] = {}
        for place, draws in zip(places, uniform, strict=True):
            if place == "readings":
                batches[place] = self._draw_readings(draws[0])
                continue
            # In one dimension the front's initial position is a single point.
            draws = draws[:, :1] if place == "front_start" and "y" not in axes else draws
            shares = dict(zip(axes, draws, strict=True))
            shares |= {axis: jnp.full_like(draws[0], end) for axis, end in face(place).items()}
            batches[place] = {a: low + (high - low) * shares[a] for a, (low, high) in problem.domain.items()}
        return batches

    def __call__(self, weights: Weights, batches: Mapping[str, Points]) -> dict[str, Array]:
        """Each condition's mean square, by name."""
        problem, terms = self.problem, {}
        at = {place: {**points, **unknown_values(problem, weights.growth, jnp)} for place, points in batches.items()}
        fronts = {place: self._front(weights, points) for place, points in at.items()}
        if "front" in at:
            at["front"]["x"] = fronts["front"].value
        here = [condition for condition in self.conditions if condition.place in at]
        needs: dict[str, frozenset[str]] = {}
        for condition in here:
            if condition.unit != "length":
                needs[condition.place] = needs.get(condition.place, frozenset()) | condition.needs
        answers = self.jets(weights.temperature, [(at[place], needs[place]) for place in needs])
        u = {
            place: dict(zip(sorted(problem.phases), jets, strict=True))
            for place, jets in zip(needs, answers, strict=True)
        }
        for condition in here:
            local = Local(at[condition.place], u.get(condition.place, {}), fronts[condition.place])
            residual = condition.residual(local, jnp)
            if self._keeps_to_own_side(condition):
                residual = jnp.where((local.at["x"] >= local.s.value) == condition.side, residual, 0)
            terms[condition.name] = jnp.mean(residual**2)
        return terms

    def _draw_readings(self, uniform: Array) -> Points:
        readings: Any = self.problem.readings
        # A bin of a long log is drawn as often as its readings would be.
        shares = np.cumsum(readings.count)[:-1] / readings.count.sum()
        picked = jnp.searchsorted(jnp.asarray(shares, jnp.float32), uniform, side="right")
        return {a: jnp.asarray(getattr(readings, a), jnp.float32)[picked] for a in (*self.problem.domain, "u")}

    def _front(self, weights: Weights, at: Points) -> Jet:
        """Whatever no residual reads, such as the front beside a wall, is left out by the compiler."""
        if weights.front is None:
            return given_front(self.problem, at)
        return self.jets(weights.front, [(at, frozenset("yt"))])[0][0]

    def _keeps_to_own_side(self, condition: Condition) -> bool:
        two_phases = len(self.problem.phases) == 2
        if condition.place == "inside":
            return self.settings.own_side and two_phases and self.problem.readings is not None
        if condition.place in ("y_min", "y_max") and two_phases:
            return True  # One formula serves both phases there, so neither can be held to it beyond the front.
        return condition.place in ("start", "end", "y_min", "y_max") and not self.settings.beyond_front
