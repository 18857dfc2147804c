"""What a method of solving consists of. Loads without JAX, so that the workflow can plan with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Protocol

from pydantic import BaseModel, ConfigDict, Field

from stefan_eqx.problem.definition import Problem
from stefan_eqx.result import Fit, Report
from stefan_eqx.solvers.checkpoint import Checkpoint

Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(gt=0, le=1)]


class Settings(BaseModel):
    """The base of each method's settings."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Train(Protocol):
    """Solves a problem. A fit that comes back without a verdict is given one by `verification.verdict.verify`."""

    def __call__(
        self, problem: Problem, settings: Any, seed: int, checkpoint: Checkpoint, report: Report
    ) -> Fit: ...


@dataclass(frozen=True, kw_only=True)
class Method:
    """One way to solve. Its functions are named as "module:name", and imported only when they are called."""

    name: str
    summary: str
    """What it is, in a phrase for reports."""
    settings: type[Settings]
    train: str
    """A `Train`. Its module and all that this imports are the method's fingerprint."""
    model: str
    """The `kind` of the model that it makes."""
    restore: str
    """Makes such a model again from the problem, the unknown constants' values and the model's `arrays()`."""
    float64: bool = True
    refusal: Callable[[Problem], str | None] = lambda problem: None
    """Why the method cannot honour all that a problem states, or None if it can."""
