"""A phase that starts from nothing may have to wait until its wall has brought the other to the front's temperature.

Meanwhile it is a film too thin to matter, which hands the wall's heat on. The front rests, and the two phases share a
temperature there that falls short of the front's. Every other condition holds as it always does.
"""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from stefan_eqx.physics.conditions import Condition, walls_of
from stefan_eqx.physics.material import melting_sign
from stefan_eqx.physics.model import Local, Model
from stefan_eqx.physics.scales import scales_of
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.formula import parse
from stefan_eqx.problem.unstated import starts_empty, walls

THICKNESS, SEED_LAYER = 1e-7, 1e-6  # of the front's travel

CONTACT = Condition(
    "contact",
    "",
    "",
    "front",
    "front",
    None,
    "temperature",
    lambda local, xp: local.u[0].value - local.u[1].value,
)


@dataclass(frozen=True, eq=False)
class Film:
    """The phase on `side`, for as long as the front rests at `position`."""

    problem: Problem
    side: int
    position: float

    @staticmethod
    def of(problem: Problem) -> "Film | None":
        """None where no phase can wait. In two dimensions the front would start at another time for each y."""
        if len(problem.phases) == 2 and "y" not in problem.domain:
            for side in problem.phases:
                if starts_empty(problem, side) and walls_of(problem, side)[0] in walls(problem):
                    return Film(problem, side, _off_wall(problem, side, THICKNESS))
        return None

    def is_at(self, front: Any) -> Any:
        """Loosely, since the thickness follows the scales, and those follow the guesses that the solver had."""
        wall = self.problem.domain["x"][self.side]
        return np.abs(front - wall) < 30 * abs(self.position - wall)

    def excess(self, local: Local) -> np.ndarray:
        """How far each phase is past the front's temperature, at the front: negative while the film must wait."""
        target, sign = (
            self.problem.evaluate(self.problem.front.temperature, local.at),
            melting_sign(self.problem),
        )
        return (
            (1 - 2 * self.side) * sign * (np.array([local.u[0].value, local.u[1].value]) - target)
        )

    def allowed_by(self, condition: Condition) -> Condition:
        """`condition`, but for the front's temperature: a resting front may fall short of it, and keeps contact."""
        if not (condition.place == "front" and condition.unit == "temperature"):
            return condition

        def residual(local: Local, xp: ModuleType) -> Any:
            at_rest = np.abs(CONTACT.residual(local, xp)) + self.excess(local).max(
                axis=0, initial=0
            )
            return np.where(self.is_at(local.s.value), at_rest, condition.residual(local, xp))

        return replace(condition, side=None, residual=residual)


def with_seed_layer(problem: Problem) -> Problem | None:
    """A lone phase whose wall is idle at first has no width to be solved in. A layer too thin to matter has."""
    side, *others = problem.phases
    if others or not starts_empty(problem, side) or problem.front.position is not None:
        return None
    start = _off_wall(problem, side, SEED_LAYER)
    phase = replace(problem.phases[side], initial=problem.front.temperature)
    return replace(
        problem, phases={side: phase}, front=replace(problem.front, initial=parse(start))
    )


def has_grown(seeded: Problem, model: Model) -> bool:
    (side,), t = seeded.phases, model.breaks
    front = model.front({"t": t, "y": np.full_like(t, np.mean(seeded.domain.get("y", 0)))}).value
    width = np.abs(front - seeded.domain["x"][side])
    return bool(width.max() > 10 * width[0])


def _off_wall(problem: Problem, side: int, share: float) -> float:
    """The x that is `share` of the front's travel away from the wall on `side`."""
    return problem.domain["x"][side] + (1 - 2 * side) * share * scales_of(problem).travel
