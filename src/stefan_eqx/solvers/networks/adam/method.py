"""Methods `adam` and `adam-adaptive`, with their settings. This loads without JAX."""

from dataclasses import replace

from pydantic import Field

from stefan_eqx.problem import Problem
from stefan_eqx.solvers.method import Count, Fraction, Method, Positive, beyond_graphs
from stefan_eqx.solvers.networks.settings import NetworkSettings, Reference, beyond_networks


class Adam(NetworkSettings):
    """The settings of `adam`, whose defaults are the protocol of Wang and Perdikaris."""

    steps: Count = Field(default=40_000, description="Steps of Adam")
    depth: Count = Field(default=3, description="Hidden layers of each network")
    width: Count = Field(default=100, description="Tanh units a layer")
    batch: Count = Field(default=128, description="Fresh points a term and step")
    learning_rate: Positive = Field(default=1e-3, description="Learning rate at the first step")
    decay_rate: Fraction = Field(default=0.9, description="Factor by which the rate decays")
    decay_steps: Count = Field(
        default=1000, description="Steps over which it decays by that factor"
    )
    standardise: bool = Field(
        default=True, description="Standardise inputs by the box's mean and deviation"
    )
    beyond_front: bool = Field(
        default=True, description="Apply initial, final and wall formulas beyond the front"
    )
    own_side: bool = Field(
        default=True, description="With measurements, hold each of two phases on its own side"
    )
    own_mean: bool = Field(
        default=False, description="Take a mean square over the points on its own side alone"
    )
    raw_unknowns: bool = Field(
        default=False, description="Train unknown constants as they are, not their logarithms"
    )
    optimiser: Reference | None = Field(
        default=None, description="Your own optimiser, in place of Adam"
    )

    @property
    def references(self) -> list[str]:
        """The user's factories that these settings name."""
        return super().references + ([self.optimiser] if self.optimiser else [])

    def idle(self) -> dict[str, str]:
        """Add Adam's rates, if the optimiser is the user's."""
        rates = ("learning_rate", "decay_rate", "decay_steps") * bool(self.optimiser)
        return super().idle() | dict.fromkeys(rates, "`optimiser` takes its place")


class AdamAdaptive(Adam):
    """The settings of `adam-adaptive`, whose weight on the measurements follows the gradients."""

    weight_every: Count = Field(default=10, description="Steps between updates of the data weight")
    weight_rate: Fraction = Field(
        default=0.1, description="Share of the new estimate in the data weight"
    )


def _refusal(problem: Problem) -> str | None:
    """Return why `adam` cannot solve the problem, or None."""
    return beyond_graphs(problem) or beyond_networks(problem)


def _adaptive_refusal(problem: Problem) -> str | None:
    """Return why `adam-adaptive` cannot solve the problem, or None."""
    lack = "it weights the measurements, and this problem has none"
    return _refusal(problem) or (lack if problem.readings is None else None)


ADAM = Method(
    name="adam",
    summary="the paper's two networks, trained by Adam",
    settings=Adam,
    train="stefan_eqx.solvers.networks.adam.driver:train",
    model="networks",
    restore="stefan_eqx.solvers.networks.restore:restore",
    float64=False,
    refusal=_refusal,
    rehearse="stefan_eqx.solvers.networks.adam.driver:rehearse",
)
ADAM_ADAPTIVE = replace(
    ADAM,
    name="adam-adaptive",
    summary=f"{ADAM.summary} with an adaptive weight on the measurements",
    settings=AdamAdaptive,
    refusal=_adaptive_refusal,
)
