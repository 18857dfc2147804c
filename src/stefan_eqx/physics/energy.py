"""The heat balance of a whole solution: a check that owes nothing to the residuals."""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.physics.conditions import face, walls_of
from stefan_eqx.physics.material import conductivity, melting_sign, sensible_heat, state, stated
from stefan_eqx.physics.model import Local
from stefan_eqx.physics.points import Sampler

SUPPLIES = ("walls", "sources", "front")
USES = ("stored", "latent")


def energy_balance(sampler: Sampler, order: int) -> tuple[dict[str, float], float]:
    """The heat supplied and used over the whole time, and the turnover: half of all that moved, in any direction.

    Heats are per unit area for a slab, per unit depth in two dimensions, per unit length for a cylinder. `order` is
    that of the Gauss rule in time.
    """
    angle = {"slab": 1.0, "cylinder": 2 * np.pi, "sphere": 4 * np.pi}[sampler.problem.geometry]
    heats = dict.fromkeys((*SUPPLIES, *USES), 0.0)
    turnover = 0.0
    for name, parts in _parts(sampler, order):
        heats[name] += angle * float(np.sum(parts))
        turnover += float(np.sum(np.abs(parts))) / 2
    gap = sum(heats[name] for name in SUPPLIES) - sum(heats[name] for name in USES)
    return heats | {"gap": gap / angle}, turnover


def _parts(sampler: Sampler, order: int) -> Iterator[tuple[str, np.ndarray]]:
    problem, constants = sampler.problem, sampler.constants

    def over(place: str, side: int | None, needs: str = "") -> tuple[Local, np.ndarray]:
        shares, weights = sampler.quadrature(place, order)
        local, density = sampler.sample(place, side, shares, frozenset(needs))
        return local, weights * density * sampler.area(local)

    front, swept = over("front", None, "xy")
    melting_point = stated(problem, problem.front.temperature, front.at)
    # Sensible heat counts from the mean melting point, so that a moving front carries none unless that varies.
    datum = float(np.mean(melting_point))
    if problem.front.latent_heat is not None:
        yield (
            "latent",
            melting_sign(problem)
            * stated(problem, problem.front.latent_heat, constants)
            * front.s.t
            * swept,
        )
        yield (
            "front",
            stated(problem, problem.front.heat_flux, front.at) * np.sqrt(1 + front.s.y**2) * swept,
        )
    for side, phase in problem.phases.items():
        outward, u = 1 - 2 * side, front.u[side]
        yield (
            "front",
            outward
            * sensible_heat(problem, side, front.at, datum, melting_point)
            * front.s.t
            * swept,
        )
        if problem.front.latent_heat is None:
            k = conductivity(problem, side, state(problem, front, side))
            yield "front", outward * k * (u.x - u.y * front.s.y) * swept
        before, after = (
            sensible_heat(problem, side, local.at, datum, local.u[side].value) * volume
            for local, volume in (over("start", side), over("end", side))
        )
        yield "stored", after - before
        if phase.source is not None:
            local, volume = over("inside", side)
            yield "sources", stated(problem, phase.source, state(problem, local, side)) * volume
        for wall in walls_of(problem, side):
            ((axis, end),) = face(wall).items()
            local, area = over(wall, side, axis)
            k = conductivity(problem, side, state(problem, local, side))
            yield "walls", (2 * end - 1) * k * getattr(local.u[side], axis) * area
