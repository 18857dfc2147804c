"""This module records a run's losses, for its saved history and for reports of its progress."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stefan_eqx.physics import Model
from stefan_eqx.posterior import point_estimates
from stefan_eqx.problem import Problem
from stefan_eqx.result import Fit, Progress, Report


@dataclass
class History:
    """This is a table of the losses and the unknown constants, with a row for each step."""

    problem: Problem
    report: Report
    rows: list[list[float]] = field(default_factory=list)

    def add(
        self,
        stage: str,
        model: Model,
        constants: Mapping[str, float],
        physics: float = 0.0,
        misfit: float = 0.0,
    ) -> None:
        """Record and report a step, with the losses of the equations and of the observations.

        The report offers `model` and `constants` as its answer, so the solver must not change that
        model afterwards. The history itself keeps no model.
        """
        values = {name: constants[name] for name in self.problem.unknown}
        step, loss = len(self.rows) + 1, physics + misfit
        self.rows.append([step, loss, physics, misfit, *values.values()])

        def answer() -> Fit:
            """Return the fit as it stood at this step."""
            return Fit(model, unknown=point_estimates(values))

        self.report(Progress(stage, None, loss, step, answer))

    def report_stage(self, stage: str) -> None:
        """Report what the solver is doing, with the latest loss, and record nothing."""
        self.report(Progress(stage, None, self.rows[-1][1] if self.rows else None))

    def columns(self) -> dict[str, np.ndarray]:
        """Return the table's columns by name, without a part of the loss that is always 0."""
        constants = [f"unknown_{name}" for name in self.problem.unknown]
        names = ["step", "loss", "loss_physics", "loss_observations", *constants]
        return {
            name: column
            for name, column in zip(names, np.array(self.rows, float).T, strict=True)
            if not name.startswith("loss_") or column.any()
        }
