"""This module describes the method `gauss-newton` and its settings. It loads without JAX."""

from typing import Annotated

from pydantic import Field

from stefan_eqx.physics import require_slow_formulas
from stefan_eqx.problem import Problem
from stefan_eqx.solvers.method import Count, Method, Positive, Settings, beyond_graphs

MOST_FORMULA_STEPS = 50_000
"""A formula that takes more steps to follow has more cycles than time stepping has windows."""


class GaussNewton(Settings):
    """These are the settings of `gauss-newton`."""

    steps: Count = Field(default=40, description="Most iterations of any one fit to observations")
    tolerance: Positive = Field(
        default=1e-6, description="Relative error that the discretisation aims for"
    )
    refinements: Annotated[int, Field(ge=0)] = Field(
        default=4, description="Most times that the model may grow"
    )


def require_affordable(problem: Problem, settings: GaussNewton) -> None:
    """Raise an InputError if the windows would run out long before a formula's cycles do."""
    require_slow_formulas(problem, MOST_FORMULA_STEPS, "for gauss-newton")


GAUSS_NEWTON = Method(
    name="gauss-newton",
    summary="Chebyshev series in front-fixed coordinates, with no network",
    settings=GaussNewton,
    train="stefan_eqx.solvers.spectral.driver:train",
    model="spectral",
    restore="stefan_eqx.solvers.spectral.model:Spectral.restore",
    require_affordable=f"{__name__}:require_affordable",
    refusal=lambda problem: (
        "it follows one sharp front, and this problem has layers"
        if problem.layers
        else beyond_graphs(problem)
    ),
)
