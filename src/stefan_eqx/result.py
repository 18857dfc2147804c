"""This module defines what a solver reports while it works, and what it hands over."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from stefan_eqx.checks import Check
from stefan_eqx.physics import Model
from stefan_eqx.posterior import Estimate, Posterior


@dataclass(frozen=True)
class Progress:
    """This is the stage of a solver, with the share of its work done and its loss, if known."""

    stage: str
    fraction: float | None
    loss: float | None
    step: int | None = None
    """The number of steps so far, where the solver has an answer to show for them."""
    answer: "Callable[[], Fit] | None" = field(default=None, repr=False, compare=False)
    """A function that makes the fit as it stands at that step, at any later time. It has no error
    bars, and ends early where the solver steps through time."""
    cpu_seconds: float | None = None
    """The CPU time of the training so far, without compilation."""
    compile_seconds: float = 0.0
    """The CPU time that JAX has spent on compiling."""


Report = Callable[[Progress], None]
"""A function that a solver calls with its progress."""


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """This is how closely a model solves its equations, measured without the exact solution."""

    residuals: Mapping[str, float]
    """The relative residuals or estimated errors, by name."""
    tolerance: float
    """The largest of them that passes."""
    checks: Sequence[Check]
    """The check of each against its limit."""
    melting: Sequence[Check]
    """The checks that no phase passes its melting point by more than the model's own error."""
    energy: Mapping[str, float]
    """The terms of the heat balance, and their relative `imbalance`."""
    temperature_range: float
    """How far the temperatures vary, which is what their errors are measured against."""
    front_range: float
    """How far the front moves, which is what its errors are measured against."""
    notes: tuple[str, ...] = ()
    """What a reader should know of the solution, though it is no failure."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit is a solver's answer before verification: a model, and all that was estimated."""

    model: Model
    unknown: Mapping[str, Estimate] = field(default_factory=dict)
    """The unknown constants' values, from a method that has no posterior."""
    history: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Equally long columns that record the run, among them `step` and `loss`."""
    noise: float | None = None
    """The standard deviation of the readings' noise, stated or estimated."""
    wall_reached: float | None = None
    """The x of the wall at which the front ended the solution early."""
    checks: Sequence[Check] = ()
    """The checks that need the solver's own state, such as whether it converged."""
    notes: tuple[str, ...] = ()
    """What a reader should know, though it is no failure."""
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """Plain data for `Verdict.diagnostics`."""
    posterior: Posterior | None = None
    """The source of all intervals and bands, from a method that has error bars."""
    accuracy: Accuracy | None = None
    """The solver's own measure of its error, for a model that has no pointwise residuals."""

    @cached_property
    def estimates(self) -> Mapping[str, Estimate]:
        """The unknown constants, with their intervals if there is a posterior."""
        return self.unknown if self.posterior is None else self.posterior.intervals()

    @property
    def constants(self) -> dict[str, float]:
        """The unknown constants' values, by name."""
        return {name: estimate.value for name, estimate in self.estimates.items()}
