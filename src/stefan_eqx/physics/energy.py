"""The heat balance of a whole solution is integrated, as a check that uses no residual."""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.physics.conditions import fixed_axes, walls_of
from stefan_eqx.physics.material import (
    FULL_ANGLE,
    conductivity,
    melting_sign,
    sensible_heat,
    state,
    value_at,
)
from stefan_eqx.physics.model import Local, dot
from stefan_eqx.physics.sampling import Sampler


def energy_balance(sampler: Sampler, order: int) -> tuple[dict[str, float], float]:
    """Return the heats that are supplied and used over the whole time, and the turnover.

    The heats have these keys, and are integrals over the time and over their place:

        walls     k ∂u/∂n, with the outward normal n
        sources   the phases' sources
        front     the flux supplied at the front, and the sensible heat that the front sweeps up
        stored    the sensible heat at the end less that at the start
        latent    σ L V, with the latent heat L, the front's speed V and σ from `melting_sign`
        gap       walls + sources + front - stored - latent, which is 0 for an exact solution

    They are per unit area for a slab, per unit depth in two dimensions, and per unit length for a
    cylinder. The turnover is half of all heat that moved, in any direction. It and the gap are per
    unit of angle too. `order` is that of the Gauss rule in time.
    """
    angle = FULL_ANGLE[sampler.problem.geometry]
    heats = dict.fromkeys(("walls", "sources", "front", "stored", "latent"), 0.0)
    turnover = 0.0
    for name, terms in _heat_terms(sampler, order):
        heats[name] += angle * float(np.sum(terms))
        turnover += float(np.sum(np.abs(terms))) / 2
    gap = heats["walls"] + heats["sources"] + heats["front"] - (heats["stored"] + heats["latent"])
    return heats | {"gap": gap / angle}, turnover


def _heat_terms(sampler: Sampler, order: int) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each integral of the balance as its heat's key, and the terms of its quadrature."""
    problem = sampler.problem

    def nodes(place: str, side: int | None, needs: str = "") -> tuple[Local, np.ndarray]:
        """Return the state at the quadrature's nodes on `place`, and the measure of each."""
        return sampler.integration(place, side, order, frozenset(needs))

    front, measure = nodes("front", None, "xyz")
    level = front.level
    melting_point = value_at(problem, problem.front.temperature, front.at)
    # Sensible heat counts from the mean melting point, so that a moving front carries none unless
    # that varies.
    datum = float(np.mean(melting_point))
    if problem.front.latent_heat is not None:
        latent_heat = value_at(problem, problem.front.latent_heat, sampler.constants)
        yield "latent", melting_sign(problem) * latent_heat * -level.t * measure
        supplied = value_at(problem, problem.front.heat_flux, front.at)
        yield "front", supplied * level.slope * measure
    for side, phase in problem.phases.items():
        outward, u = 1 - 2 * side, front.u[side]
        swept_up = sensible_heat(problem, side, front.at, datum, melting_point)
        yield "front", outward * swept_up * -level.t * measure
        if problem.front.latent_heat is None:
            # With no Stefan condition, the front supplies whatever is conducted from it.
            k = conductivity(problem, side, state(problem, front, side))
            yield "front", outward * k * dot(problem.space, u, level) * measure
        before, after = (
            sensible_heat(problem, side, local.at, datum, local.u[side].value) * volume
            for local, volume in (nodes("start", side), nodes("end", side))
        )
        yield "stored", after - before
        if phase.source is not None:
            local, volume = nodes("inside", side)
            yield "sources", value_at(problem, phase.source, state(problem, local, side)) * volume
        for wall in walls_of(problem, side):
            ((axis, end),) = fixed_axes(wall).items()
            local, area = nodes(wall, side, axis)
            k = conductivity(problem, side, state(problem, local, side))
            yield "walls", (2 * end - 1) * k * getattr(local.u[side], axis) * area
