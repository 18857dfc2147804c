"""A run's losses, for its saved history and for whoever is waiting."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stefan_eqx.problem.definition import Problem
from stefan_eqx.result import Progress, Report


@dataclass
class History:
    problem: Problem
    report: Report
    rows: list[list[float]] = field(default_factory=list)

    def add(
        self, stage: str, constants: Mapping[str, float], physics: float = 0.0, misfit: float = 0.0
    ) -> None:
        values = [constants[name] for name in self.problem.unknown]
        self.rows.append([len(self.rows) + 1, physics + misfit, physics, misfit, *values])
        self.tell(stage)

    def tell(self, stage: str) -> None:
        self.report(Progress(stage, None, self.rows[-1][1] if self.rows else None))

    def columns(self) -> dict[str, np.ndarray]:
        """A part of the loss that is 0 throughout is left out."""
        names = [
            "step",
            "loss",
            "loss_physics",
            "loss_observations",
            *(f"unknown_{n}" for n in self.problem.unknown),
        ]
        columns = dict(zip(names, np.array(self.rows, float).T, strict=True))
        return {
            name: column
            for name, column in columns.items()
            if not name.startswith("loss_") or column.any()
        }
