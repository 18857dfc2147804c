"""This module defines what a method of solving consists of.

It loads without JAX, so that planning a study is quick.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Protocol

from pydantic import BaseModel, ConfigDict, Field

from stefan_eqx.problem import Problem
from stefan_eqx.result import Fit, Report
from stefan_eqx.solvers.checkpoint import Checkpoint

Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(gt=0, le=1)]


class Settings(BaseModel):
    """This is the base of each method's settings."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    budget: Positive | None = Field(
        default=None, description="CPU seconds after which the latest answer is the result"
    )

    def idle(self) -> dict[str, str]:
        """Return the settings that others among these leave without effect, each with the cause."""
        return {}

    def code_hashes(self) -> list[str]:
        """Return a hash of each piece of the user's own code that these settings name."""
        return []


class Train(Protocol):
    """Such a function solves a problem. Its caller gives the fit a verdict."""

    def __call__(
        self, problem: Problem, settings: Any, seed: int, checkpoint: Checkpoint, report: Report
    ) -> Fit:
        """Return the fit, with `settings` of the method's own class."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method is one way to solve a problem.

    Its functions are named as "module:name", and are imported only when they are called.
    """

    name: str
    """The name by which users ask for it."""
    summary: str
    """What it is, in a phrase for reports."""
    settings: type[Settings]
    """The class that holds its settings and their defaults."""
    train: str
    """The name of its `Train`. That module and all that it imports make its fingerprint."""
    model: str
    """The `kind` of the model that it makes."""
    restore: str
    """The name of a function that makes such a model again from the problem, the unknown constants'
    values and the model's `arrays()`."""
    float64: bool | None = True
    """Whether JAX computes in double precision while it runs, or None to leave that to the user."""
    refusal: Callable[[Problem], str | None] = lambda problem: None
    """A function that says why it cannot honour all that a problem states, or returns None."""
    require_affordable: str | None = None
    """The name of a function of the problem and the settings, which raises an InputError if the
    run would pass the method's limits on effort. It must need neither JAX nor a solve."""
    rehearse: str | None = None
    """The name of a function of the problem and the settings, which tries the user's own code out
    and raises an InputError if it cannot work."""


def beyond_graphs(problem: Problem) -> str | None:
    """Return why a method for fronts x = s(y, t) cannot solve the problem, or None."""
    return "front.initial.level_set: it follows no level set" if problem.level_set else None
