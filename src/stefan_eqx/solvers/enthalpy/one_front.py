"""What a problem stated by phases adds: its front may end the solution at a wall, and a second one may form."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.grid import Grid

GONE = 1e-10  # of the domain: a phase this thin is no more

Profiles = Float[np.ndarray, "steps nodes"]


class Stray(NamedTuple):
    """Material of the passive phase within the conducting one."""

    thickness: float
    x: float
    t: float


class Watch:
    """Follows the states of a run, a block of steps at a time. It does nothing for layers."""

    def __init__(self, body: Body, grid: Grid, constants: Mapping[str, float]) -> None:
        self.body, self.grid, self.extent = body, grid, float(np.ptp(body.problem.domain["x"]))
        self.melting_point = body.problem.evaluate(body.problem.front.temperature, constants)
        self.has_formed = self.has_second_front = False
        self.wall: float | None = None
        """The x of the wall that the front has reached."""
        self.strays: list[Stray] = []
        """Each is about twice as thick as the one before, and the last is the thickest of all."""

    @property
    def stray(self) -> float:
        return self.strays[-1].thickness if self.strays else 0.0

    def arrival(self, fractions: Profiles) -> int | None:
        """The first of these steps after which the one front lies on a wall. A second front lifts that end."""
        if self.body.problem.layers:
            return None
        ends = (self._thinner(fractions) < GONE) & (
            self.has_formed | np.maximum.accumulate(_has_front(fractions))
        )
        ends &= ~(self.has_second_front | np.maximum.accumulate(self._are_several(fractions)))
        return int(ends.argmax()) if ends.any() else None

    def add(self, times: np.ndarray, u: Profiles, fractions: Profiles) -> None:
        if self.body.problem.layers or not len(times):
            return
        if self.arrival(fractions) is not None:
            self.wall = float(self.grid.x[-1 if self._low_phase(fractions)[-1].mean() > 0.5 else 0])
        self.has_formed |= bool(_has_front(fractions).any())
        self.has_second_front |= bool(self._are_several(fractions).any())
        if self.body.passive is not None:
            self._note_strays(times, u, fractions)

    def _note_strays(self, times: np.ndarray, u: Profiles, fractions: Profiles) -> None:
        # A node near the front holds some of the other phase without being at the melting point itself.
        is_conducting = u < self.melting_point if self.body.passive else u > self.melting_point
        passive = np.where(is_conducting, 0, fractions if self.body.passive else 1 - fractions)
        inwards = slice(None, None, -1 if 0 in self.body.problem.phases else 1)
        misplaced = passive - np.minimum.accumulate(passive[:, inwards], axis=1)[:, inwards]
        thickness = misplaced @ self.grid.widths
        record = np.maximum.accumulate(
            np.append(max(self.stray, GONE * self.extent), thickness[:-1])
        )
        for step in np.flatnonzero(thickness > record):
            if len(self.strays) > 1 and self.stray < 2 * self.strays[-2].thickness:
                self.strays.pop()
            x = self.grid.x[misplaced[step].argmax()]
            self.strays.append(Stray(float(thickness[step]), float(x), float(times[step])))

    def _low_phase(self, fractions: Profiles) -> Profiles:
        """The share of the phase that belongs on the low side."""
        return 1 - fractions if self.body.problem.front.liquid else fractions

    def _thinner(self, fractions: Profiles) -> Float[np.ndarray, " steps"]:
        return (
            np.minimum(fractions @ self.grid.widths, (1 - fractions) @ self.grid.widths)
            / self.extent
        )

    def _are_several(self, fractions: Profiles) -> np.ndarray:
        """Whether, of two phases that conduct, the low side's lies anywhere beyond the other."""
        is_low = self._low_phase(fractions) > 0.5
        return np.any(is_low[:, 1:] & ~is_low[:, :-1], axis=1) & (self.body.passive is None)


def _has_front(fractions: Profiles) -> np.ndarray:
    """A trace of the other phase is no front: a node under a steep gradient may show one for a moment."""
    return (fractions.max(axis=1) > 0.5) & (fractions.min(axis=1) < 0.5)
