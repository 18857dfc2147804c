"""A phase that starts with no width may have to wait before it grows.

With two phases, it waits until its wall has brought the other to the front's temperature. Meanwhile
it is a film too thin to matter, which hands the wall's heat on. The front rests, and the phases
share a temperature there that falls short of the front's. Every other condition holds as always.

A lone phase that fills the body waits in the same way, if heat reaches its free face and has yet to
bring that to the melting point. The film is then the passive phase.

A lone phase whose wall is idle at first is given a seed layer instead.
"""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from stefan_eqx.physics.conditions import Condition, walls_of
from stefan_eqx.physics.material import melting_sign
from stefan_eqx.physics.model import Local, Model
from stefan_eqx.physics.scales import scales_of
from stefan_eqx.problem import Problem, conducting_walls, is_open, parse, starts_empty


@dataclass(frozen=True)
class _ThinLayers:
    """These numbers size the layers that stand in for a phase of no width."""

    film: float = 1e-7
    """A film is this share of the front's travel thick, which is too thin to matter."""
    resting: float = 30
    """A front rests while it is within this many film thicknesses of the wall. That is loose, since
    the thickness follows the scales, and those follow the guesses that the solver had."""
    seed: float = 1e-6
    """A seed layer is this share of the front's travel thick, which is too thin to matter."""
    grown: float = 10
    """A seed layer has grown once it is this many times as thick."""


_LAYERS = _ThinLayers()

CONTACT = Condition(
    name="contact",
    label="",
    latex="",
    kind="front",
    place="front",
    side=None,
    unit="temperature",
    residual=lambda local, xp: local.u[0].value - local.u[1].value,
)
"""While the front rests, the two phases have the same temperature there."""


@dataclass(frozen=True, eq=False)
class Film:
    """A film is the phase on `side`, for as long as the front rests at `position`."""

    problem: Problem
    side: int
    position: float

    @staticmethod
    def of(problem: Problem) -> "Film | None":
        """Return the film of a problem, or None if no phase can wait.

        None can in two dimensions, where the front would start at another time for each y.
        """
        for side in (0, 1) if "y" not in problem.domain else ():
            if side in problem.phases:
                has_wall = walls_of(problem, side)[0] in conducting_walls(problem)
                may_wait = has_wall and len(problem.phases) == 2
            else:
                is_heated = problem.front.heat_flux is not None and problem.front.position is None
                may_wait = is_heated and not is_open(problem, side)
            if may_wait and starts_empty(problem, side):
                return Film(problem, side, _off_wall(problem, side, _LAYERS.film))
        return None

    @property
    def conducts(self) -> bool:
        """Whether the film is a phase that conducts, and not a passive one."""
        return self.side in self.problem.phases

    def is_at(self, front: Any) -> Any:
        """Return whether each position of the `front` is the film's, so that the front rests."""
        wall = self.problem.domain["x"][self.side]
        return np.abs(front - wall) < _LAYERS.resting * abs(self.position - wall)

    def excess(self, local: Local) -> np.ndarray:
        """Return how far each phase is past the front's temperature u_f at the front, by side.

        That is u - u_f for a liquid film, and u_f - u for a solid one: negative while it must wait.
        A passive film has the other phase's temperature.
        """
        target = self.problem.evaluate(self.problem.front.temperature, local.at)
        sign = (1 - 2 * self.side) * melting_sign(self.problem)
        return sign * (_on_both_sides(local) - target)

    def relaxed(self, condition: Condition) -> Condition:
        """Return `condition`, relaxed for a resting front if it prescribes the front's temperature.

        Where the front rests, the residual is |u₀ - u₁| + max(0, `excess`): the phases may fall
        short of the front's temperature, but keep contact.
        """
        if not (condition.place == "front" and condition.unit == "temperature"):
            return condition

        def residual(local: Local, xp: ModuleType) -> Any:
            overshoot = self.excess(local).max(axis=0, initial=0)
            at_rest = np.ptp(_on_both_sides(local), axis=0) + overshoot
            return np.where(self.is_at(local.s.value), at_rest, condition.residual(local, xp))

        return replace(condition, side=None, residual=residual)


def _on_both_sides(local: Local) -> np.ndarray:
    """Return the temperatures by side. A lone phase's stands for both."""
    return np.array([local.u[pick(local.u)].value for pick in (min, max)])


def with_seed_layer(problem: Problem) -> Problem | None:
    """Return the problem with its lone, empty phase started as a thin layer at the melting point.

    If its wall is idle at first, the phase has otherwise no width to be solved in. Return None if
    there are two phases, if the phase starts with a width, or if the front's position is stated.
    """
    side, *others = problem.phases
    if others or not starts_empty(problem, side) or problem.front.position is not None:
        return None
    front = replace(problem.front, initial=parse(_off_wall(problem, side, _LAYERS.seed)))
    phase = replace(problem.phases[side], initial=problem.front.temperature)
    return replace(problem, phases={side: phase}, front=front)


def has_grown(seeded: Problem, model: Model) -> bool:
    """Return whether the seed layer of the problem `seeded` ever grows in its solution `model`."""
    (side,), t = seeded.phases, model.breaks
    front = model.front({"t": t, "y": np.full_like(t, np.mean(seeded.domain.get("y", 0)))}).value
    width = np.abs(front - seeded.domain["x"][side])
    return bool(width.max() > _LAYERS.grown * width[0])


def _off_wall(problem: Problem, side: int, share: float) -> float:
    """Return the x that is `share` of the front's travel away from the wall on `side`."""
    return problem.domain["x"][side] + (1 - 2 * side) * share * scales_of(problem).travel
