"""This module declares the method `enthalpy`, its settings and its refusals. It needs no JAX."""

from typing import Annotated

import numpy as np
from pydantic import Field

from stefan_eqx.problem import (
    UNSTATED_LABELS,
    Problem,
    initial_front,
    starts_empty,
    states_final,
    unstated_functions,
)
from stefan_eqx.solvers.enthalpy.thresholds import MESH, NEGLIGIBLE
from stefan_eqx.solvers.method import Count, Fraction, Method, Settings, beyond_graphs


class Enthalpy(Settings):
    """These are the settings of the method `enthalpy`."""

    tolerance: Fraction = Field(
        default=3e-3, description="Largest estimated error that is verified"
    )
    refinements: Annotated[int, Field(ge=0)] = Field(
        default=8, description="Most times that the mesh may be refined"
    )
    cells: Annotated[int, Field(ge=4, le=MESH.most_cells)] | None = Field(
        default=None,
        description="Start from this many even cells, in place of a grid of the method's choice",
    )
    time_steps: Annotated[int, Field(ge=2, le=MESH.most_steps)] | None = Field(
        default=None,
        description="Start from this many even steps, in place of steps of the method's choice",
    )
    steps: Count = Field(default=40, description="Most iterations of any one fit to observations")


def refusal(problem: Problem) -> str | None:
    """Return why the enthalpy method cannot solve this problem, or None if it can.

    It takes every problem of layers. One of phases and a front may state what no enthalpy can
    represent.
    """
    if problem.layers:
        return None
    front = problem.front
    if "y" in problem.domain:
        return beyond_graphs(problem) or "domain.y: it has one dimension only"
    if front.latent_heat is None:
        return "front.gradient: it needs a latent heat"
    if problem.variables(front.temperature):
        return "front.temperature: it cannot represent a melting point that varies"
    if front.heat_flux is not None and front.heat_flux.text != "0":
        return "front.heat_flux: it cannot represent extra heat at the front"
    if front.position is not None:
        return "front.position: it finds the front itself, and cannot be given its path"
    if states_final(problem):
        return "phases: it cannot aim for a final temperature"
    if unstated := [gap for gap in unstated_functions(problem) if "initial" in gap]:
        return f"it cannot infer {UNSTATED_LABELS[unstated[0]]}"
    return _supercooling_refusal(problem)


def _supercooling_refusal(problem: Problem) -> str | None:
    """Return a refusal if a liquid starts below its melting point, or a solid above it."""
    front = float(initial_front(problem, 0.0) or 0)
    melting_point = problem.evaluate(problem.front.temperature, {})
    for index, (side, phase) in enumerate(sorted(problem.phases.items())):
        if phase.initial is not None and not starts_empty(problem, side):
            x = np.linspace(problem.domain["x"][side], front, MESH.range_samples + 2)[1:-1]
            at = {"x": x, "t": problem.domain["t"][0]}
            above = problem.evaluate(phase.initial, at) - melting_point
            is_liquid = side == problem.front.liquid
            # A formula for a start at the melting point may pass it by rounding.
            if np.max(-above if is_liquid else above) > NEGLIGIBLE.change * np.max(np.abs(above)):
                state = (
                    "supercooling, a liquid below" if is_liquid else "superheating, a solid above"
                )
                return f"phases[{index}].initial: it cannot represent {state} its melting point"
    return None


ENTHALPY = Method(
    name="enthalpy",
    summary="implicit finite volumes for the enthalpy, with no network",
    settings=Enthalpy,
    train="stefan_eqx.solvers.enthalpy.driver:train",
    model="enthalpy",
    restore="stefan_eqx.solvers.enthalpy.model:Fields.restore",
    refusal=refusal,
    require_affordable="stefan_eqx.solvers.enthalpy.mesh:require_affordable",
)
