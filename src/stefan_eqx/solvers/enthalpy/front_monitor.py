"""This module follows the front of a problem of phases, which may reach a wall or gain a second."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.mesh import SpatialGrid
from stefan_eqx.solvers.enthalpy.thresholds import NEGLIGIBLE

Profiles = Float[np.ndarray, "steps nodes"]


class Inclusion(NamedTuple):
    """An inclusion is material of the passive phase within the conducting one, at x and t."""

    thickness: float
    x: float
    t: float


class FrontMonitor:
    """A monitor follows a run's states, a block of steps at a time. It does nothing for layers."""

    def __init__(self, body: Body, grid: SpatialGrid, constants: Mapping[str, float]) -> None:
        self.body, self.grid, self.extent = body, grid, float(np.ptp(body.problem.domain["x"]))
        self.melting_point = body.problem.evaluate(body.problem.front.temperature, constants)
        self.has_formed = self.has_second_front = False
        self.wall: float | None = None
        """The x of the wall that the front has reached."""
        self.inclusions: list[Inclusion] = []
        """Each is about twice as thick as the one before, and the last is the thickest."""

    @property
    def thickest_inclusion(self) -> float:
        """The thickness of the thickest inclusion so far, or 0."""
        return self.inclusions[-1].thickness if self.inclusions else 0.0

    def arrival(self, fractions: Profiles) -> int | None:
        """Return the first of these steps after which the front lies on a wall, or None.

        That ends the solution, unless no front has formed yet or there has been a second one.
        """
        if self.body.problem.layers:
            return None
        thinner = np.minimum(fractions @ self.grid.widths, (1 - fractions) @ self.grid.widths)
        ends = thinner / self.extent < NEGLIGIBLE.thickness
        ends &= self.has_formed | np.maximum.accumulate(_has_front(fractions))
        ends &= ~(
            self.has_second_front | np.maximum.accumulate(self._has_several_fronts(fractions))
        )
        return int(ends.argmax()) if ends.any() else None

    def add(self, times: np.ndarray, u: Profiles, fractions: Profiles) -> None:
        """Take note of the temperatures and liquid fractions at these further times."""
        if self.body.problem.layers:
            return
        if self.arrival(fractions) is not None:
            self.wall = float(self.grid.x[-1 if self._low_phase(fractions)[-1].mean() > 0.5 else 0])
        self.has_formed |= bool(_has_front(fractions).any())
        self.has_second_front |= bool(self._has_several_fronts(fractions).any())
        if self.body.passive is not None:
            self._note_inclusions(times, u, fractions)

    def _note_inclusions(self, times: np.ndarray, u: Profiles, fractions: Profiles) -> None:
        """Note each time at which more of the passive phase than ever lies within the other."""
        # A node near the front holds some of the other phase without being at the melting point.
        is_conducting = u < self.melting_point if self.body.passive else u > self.melting_point
        passive = np.where(is_conducting, 0, fractions if self.body.passive else 1 - fractions)
        inwards = slice(None, None, -1 if 0 in self.body.problem.phases else 1)
        misplaced = passive - np.minimum.accumulate(passive[:, inwards], axis=1)[:, inwards]
        thickness = misplaced @ self.grid.widths
        so_far = max(self.thickest_inclusion, NEGLIGIBLE.thickness * self.extent)
        is_thickest = thickness > np.maximum.accumulate(np.append(so_far, thickness[:-1]))
        for step in np.flatnonzero(is_thickest):
            if (
                len(self.inclusions) > 1
                and self.thickest_inclusion < 2 * self.inclusions[-2].thickness
            ):
                self.inclusions.pop()
            x = self.grid.x[misplaced[step].argmax()]
            self.inclusions.append(Inclusion(float(thickness[step]), float(x), float(times[step])))

    def _low_phase(self, fractions: Profiles) -> Profiles:
        """Return each node's share of the phase that belongs on the side of low x."""
        return 1 - fractions if self.body.problem.front.liquid else fractions

    def _has_several_fronts(self, fractions: Profiles) -> np.ndarray:
        """Return whether, of two phases that conduct, the low side's lies beyond the other."""
        is_low = self._low_phase(fractions) > 0.5
        return np.any(is_low[:, 1:] & ~is_low[:, :-1], axis=1) & (self.body.passive is None)


def _has_front(fractions: Profiles) -> np.ndarray:
    """Return whether each profile has both a node that is mostly liquid and one mostly solid.

    A trace of the other phase is no front: a node under a steep gradient may show one for a moment.
    """
    return (fractions.max(axis=1) > 0.5) & (fractions.min(axis=1) < 0.5)
