"""Method `natural-gradient`, with its settings. Loads without JAX."""

from typing import Annotated

from pydantic import Field

from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import unknowns_in
from stefan_eqx.solvers.method import Count, Method, Positive
from stefan_eqx.solvers.networks.network_method import NetworkSettings, beyond_networks


class NaturalGradient(NetworkSettings):
    """Small networks in float64, fitted as a least-squares problem."""

    steps: Count = Field(default=120, description="Most Levenberg-Marquardt steps from one start")
    depth: Count = Field(default=2, description="Hidden layers of each network")
    width: Count = Field(
        default=16, description="Tanh units a layer, for a temperature in one dimension"
    )
    points: Count = Field(default=160, description="Points inside a phase, in one dimension")
    tolerance: Positive = Field(
        default=5e-8, description="Relative residual at which training stops"
    )
    restarts: Annotated[int, Field(ge=0)] = Field(
        default=2, description="Most new starts after a fit that fails"
    )


def _refusal(problem: Problem) -> str | None:
    if refusal := beyond_networks(problem):
        return refusal
    if problem.front.position is not None and unknowns_in(problem, problem.front.position):
        return "it takes front.position as given, so no unknown constant may stand in it: use gauss-newton"
    return None


NATURAL_GRADIENT = Method(
    name="natural-gradient",
    summary="the paper's two networks, but small and in float64, trained by Levenberg-Marquardt",
    settings=NaturalGradient,
    train="stefan_eqx.solvers.networks.natural_gradient:train",
    model="networks",
    restore="stefan_eqx.solvers.networks.model:NetworkPair.restore",
    refusal=_refusal,
)
