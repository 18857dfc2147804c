"""What the network methods share: the setting `network`, and the problems that they refuse.

This loads without JAX.
"""

from typing import Annotated

from pydantic import AfterValidator, Field

from stefan_eqx.problem import Problem, unknowns_in
from stefan_eqx.solvers.method import Settings


def _well_formed(reference: str) -> str:
    """Return the reference, or raise a ValueError unless it reads FILE:NAME or MODULE:NAME."""
    home, _, name = reference.rpartition(":")
    if not home or not name.isidentifier():
        raise ValueError(
            f"write FILE:NAME, as in models.py:sines, or MODULE:NAME, not {reference!r}"
        )
    return reference


Reference = Annotated[str, AfterValidator(_well_formed)]
"""A function of the user's, as FILE:NAME from the working directory, or MODULE:NAME."""


class NetworkSettings(Settings):
    """The base of the settings of each method that trains networks."""

    network: Reference | None = Field(
        default=None, description="Your own network, in place of the tanh layers"
    )


def beyond_networks(problem: Problem) -> str | None:
    """Return why no network method can honour all that the problem states, or None."""
    if problem.layers:
        return "it follows one sharp front between phases, and this problem has layers"
    if problem.readings is not None and not all(
        sensor.is_ideal for sensor in problem.readings.sensors
    ):
        return "it has no model of a probe's offset_sd, position_sd, lag or unknown position"
    if problem.front_readings is not None:
        return "it takes no measurements of the front"
    if problem.priors:
        return f"it takes no prior (the sd of unknown.{min(problem.priors)})"
    initial, position = problem.front.initial, problem.front.position
    # With no unknown in either, the reader has seen to it that the two agree.
    if initial and position and unknowns_in(problem, initial) | unknowns_in(problem, position):
        return "it takes the front from front.position alone, and cannot fit front.initial to it"
    return None
