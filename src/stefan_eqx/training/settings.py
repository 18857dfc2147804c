"""Each method's settings, with their defaults and bounds. Loads without JAX."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(gt=0, le=1)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Adam(Settings):
    """The protocol of Wang and Perdikaris."""

    steps: Count = Field(default=40_000, description="Steps of Adam")
    depth: Count = Field(default=3, description="Hidden layers of each network")
    width: Count = Field(default=100, description="Tanh units a layer")
    batch: Count = Field(default=128, description="Fresh points a term and step")
    learning_rate: Positive = Field(default=1e-3, description="Learning rate at the first step")
    decay_rate: Fraction = Field(default=0.9, description="Factor by which the rate decays")
    decay_steps: Count = Field(default=1000, description="Steps over which it decays by that factor")
    standardise: bool = Field(default=True, description="Standardise inputs by the box's mean and deviation")
    beyond_front: bool = Field(default=True, description="Apply initial, final and wall formulas beyond the front")
    own_side: bool = Field(default=True, description="With measurements, hold each of two phases on its own side")


class AdamAdaptive(Adam):
    """The same, with a weight on the measurements that follows the gradients."""

    weight_every: Count = Field(default=10, description="Steps between updates of the data weight")
    weight_rate: Fraction = Field(default=0.1, description="Share of the new estimate in the data weight")


class GaussNewton(Settings):
    steps: Count = Field(default=40, description="Most iterations of any one fit to observations")
    tolerance: Positive = Field(default=1e-6, description="Relative error that the discretisation aims for")
    refinements: Annotated[int, Field(ge=0)] = Field(default=4, description="Most times that the model may grow")


METHODS: dict[str, type[Settings]] = {"adam": Adam, "adam-adaptive": AdamAdaptive, "gauss-newton": GaussNewton}
