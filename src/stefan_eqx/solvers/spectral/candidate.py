"""An inferred solution with its uncertainty, whichever way it was found."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stefan_eqx.physics.material import unknown_values
from stefan_eqx.problem.definition import Problem
from stefan_eqx.result import Progress, Report
from stefan_eqx.solvers.spectral.arrival import Ending
from stefan_eqx.solvers.spectral.journal import Journal
from stefan_eqx.solvers.spectral.window import Window


@dataclass(frozen=True, eq=False)
class Candidate:
    """A row of `growth_factor` or of a window's `front_factors`, times standard normals, is a posterior deviation.

    `residuals` holds each kind of observation's, in scale, and NaN where the solution ended before it.
    """

    windows: Sequence[Window]
    ending: Ending
    growth: np.ndarray
    growth_factor: np.ndarray | None = None
    front_factors: Sequence[np.ndarray] | None = None
    residuals: Sequence[np.ndarray] = ()
    noise: Sequence[float] = ()
    freedom: float = 0.0
    surprise: float = 0.0
    converged: bool = True


@dataclass
class Log:
    """What a run keeps as it goes: its losses, for the history and for whoever is waiting, and its journal."""

    problem: Problem
    report: Report
    journal: Journal
    rows: list[list[float]] = field(default_factory=list)

    def add(self, stage: str, fraction: float | None, growth: np.ndarray, physics: float, misfit: float = 0.0) -> None:
        constants = unknown_values(self.problem, growth).values()
        self.rows.append([len(self.rows) + 1, physics + misfit, physics, misfit, *constants])
        self.tell(stage, fraction)

    def tell(self, stage: str, fraction: float | None) -> None:
        self.report(Progress(stage, fraction, self.rows[-1][1] if self.rows else None))

    def history(self) -> dict[str, np.ndarray]:
        names = ["step", "loss", "loss_physics", "loss_observations", *(f"unknown_{n}" for n in self.problem.unknown)]
        columns = dict(zip(names, np.array(self.rows, float).T, strict=True))
        return {name: column for name, column in columns.items() if name != "loss_observations" or column.any()}
