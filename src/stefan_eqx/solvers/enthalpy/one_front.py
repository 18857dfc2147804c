"""What a problem stated by phases adds: its front may end the solution at a wall, and a second one may form."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.grid import Grid

# Thicknesses, as shares of the domain. A phase has formed once it exceeds the first, and is gone below the second.
FORMED, GONE = 1e-6, 1e-10

Fractions = Float[np.ndarray, "steps nodes"]


class Stray(NamedTuple):
    """Material of one phase on the other's side of the front."""

    thickness: float
    x: float
    t: float
    is_liquid: bool


class Watch:
    """Follows the liquid fractions of a run. It does nothing for layers."""

    def __init__(self, body: Body, grid: Grid, start: Float[np.ndarray, " nodes"]) -> None:
        self.body, self.grid, self.extent = body, grid, float(np.ptp(body.problem.domain["x"]))
        self.has_formed = False
        self.wall: float | None = None
        """The x of the wall that the front has reached."""
        self.strays: list[Stray] = []
        """Each is more than twice as thick as the one before, but for the last, which is the thickest of all."""
        self.add(np.array(body.problem.domain["t"][:1]), start[None])

    @property
    def stray(self) -> float:
        """The greatest thickness that a phase had on the wrong side of the front."""
        return self.strays[-1].thickness if self.strays else 0.0

    def arrival(self, fractions: Fractions) -> int | None:
        """The first of these steps after which the one front lies on a wall. A second front lifts that end."""
        if self.body.problem.layers or not len(fractions):
            return None
        low = self._low_phase(fractions)
        thinner = np.minimum(low @ self.grid.widths, (1 - low) @ self.grid.widths) / self.extent
        ends = (thinner < GONE) & (self.has_formed | np.maximum.accumulate(thinner > FORMED))
        if self.body.passive is None:
            stray = np.maximum.accumulate(np.min(self._misplaced(low) @ self.grid.widths, axis=0))
            ends &= np.maximum(stray, self.stray) < FORMED * self.extent
        return int(ends.argmax()) if ends.any() else None

    def add(self, times: np.ndarray, fractions: Fractions) -> None:
        if self.body.problem.layers or not len(times):
            return
        low = self._low_phase(fractions)
        if self.arrival(fractions) is not None:
            self.wall = float(self.grid.x[-1 if low[-1].mean() > 0.5 else 0])
        thinner = np.minimum(low @ self.grid.widths, (1 - low) @ self.grid.widths)
        self.has_formed |= bool(thinner.max() > FORMED * self.extent)
        misplaced = self._misplaced(low)
        thickness = misplaced @ self.grid.widths
        # Which phase strays is a matter of view. A passive one cannot be strayed into; else the thinner is to blame.
        liquid_side, passive = self.body.problem.front.liquid, self.body.passive
        sides = thickness.argmin(axis=0) if passive is None else np.full(len(times), int(passive == liquid_side))
        least = thickness[sides, np.arange(len(times))]
        for step in np.flatnonzero(
            least > np.maximum.accumulate(np.append(max(self.stray, GONE * self.extent), least[:-1]))
        ):
            x = self.grid.x[misplaced[sides[step], step].argmax()]
            if len(self.strays) > 1 and self.stray < 2 * self.strays[-2].thickness:
                self.strays.pop()
            self.strays.append(Stray(float(least[step]), float(x), float(times[step]), sides[step] == liquid_side))

    def _low_phase(self, fractions: Fractions) -> Fractions:
        """The share of the phase that belongs on the low side."""
        fractions = fractions[:, : len(self.grid.x)]
        return 1 - fractions if self.body.problem.front.liquid else fractions

    @staticmethod
    def _misplaced(low: Fractions) -> Float[np.ndarray, "2 steps nodes"]:
        """The low side's phase beyond some of the other, and the high side's before some of the low side's."""
        return np.array(
            [low - np.minimum.accumulate(low, axis=1), np.maximum.accumulate(low[:, ::-1], axis=1)[:, ::-1] - low]
        )
