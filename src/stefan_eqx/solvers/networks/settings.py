"""What the network methods share: the setting `network`, and the problems that they refuse.

This loads without JAX.
"""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, Field, JsonValue

from stefan_eqx.errors import InputError
from stefan_eqx.problem import Problem, unknowns_in
from stefan_eqx.solvers.method import Settings
from stefan_eqx.solvers.networks.factories import factory_hash, load_factory, takes, with_options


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


Options = dict[str, JsonValue] | None
"""Keyword arguments for a function of the user's."""


class NetworkSettings(Settings):
    """The base of the settings of each method that trains networks."""

    network: Reference | None = Field(
        default=None, description="Your own network, in place of the tanh layers"
    )
    options: Options = Field(default=None, description="Keyword arguments of your own functions")

    @property
    def references(self) -> list[str]:
        """The user's factories that these settings name."""
        return [self.network] if self.network else []

    def factory(self, reference: str) -> Callable[..., Any]:
        """Return one of those factories, with the `options` that it takes filled in.

        Raise an InputError for an option that none of them takes.
        """
        functions = {each: load_factory(each) for each in self.references}
        for name in self.options or ():
            if not any(takes(function, name) for function in functions.values()):
                raise InputError(f"the option {name} is no argument of {' or '.join(functions)}")
        return with_options(functions[reference], self.options, reference)

    def idle(self) -> dict[str, str]:
        """Return the sizes of the tanh layers if the network is the user's, and unused options."""
        idle = dict.fromkeys(("depth", "width") * bool(self.network), "`network` takes its place")
        if self.options and not self.references:
            idle["options"] = "they go to functions of your own, and none is named"
        return idle

    def code_hashes(self) -> list[str]:
        """Return a hash of the code behind each factory."""
        return list(map(factory_hash, self.references))


def beyond_networks(problem: Problem) -> str | None:
    """Return why no network method can honour all that the problem states, or None."""
    if problem.layers:
        return "it follows one sharp front between phases, and this problem has layers"
    if problem.readings is not None and not all(
        sensor.is_ideal for sensor in problem.readings.sensors
    ):
        return "it has no model of a probe's offset_sd, position_sd, lag or unknown position"
    if problem.melt_readings:
        return "it takes no measurements of the front or of the liquid share"
    if problem.priors:
        return f"it takes no prior (the sd of unknown.{min(problem.priors)})"
    initial, position = problem.front.initial, problem.front.position
    # With no unknown in either, the reader has seen to it that the two agree.
    if initial and position and unknowns_in(problem, initial) | unknowns_in(problem, position):
        return "it takes the front from front.position alone, and cannot fit front.initial to it"
    return None
