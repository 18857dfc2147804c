"""A problem becomes a list of conditions: named residuals that vanish for its solution.

The solvers that use collocation, the verification and the report all read this one list.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal, get_args

from stefan_eqx.physics.calculus import derivative
from stefan_eqx.physics.material import (
    RADIAL_POWER,
    conductivity,
    diffusivity,
    heat_capacity,
    melting_sign,
    state,
    value_at,
)
from stefan_eqx.physics.model import Local, dot
from stefan_eqx.problem import Boundary, Formula, Problem, Value, Wall, parse, starts_empty
from stefan_eqx.problem.level_sets import box_walls

Place = Literal["inside", "front", "front_start", "start", "end", "readings"] | Wall
ConditionKind = Literal["equation", "front", "given", "observed"]
Residual = Callable[[Local, ModuleType], Any]


@dataclass(frozen=True, eq=False)
class Condition:
    """A condition has a `residual` that is zero at every point of `place` where it holds.

    `name` is its key, and `label` and `latex` show it to users. `kind` says whether it is a heat
    equation, a condition at the front, a given initial or boundary condition, or an observation.
    `side` is the phase that it concerns, or None for the front and all phases together. `unit` says
    what the residual measures, and `needs` names the derivatives of the temperature that it reads.
    """

    name: str
    label: str
    latex: str
    kind: ConditionKind
    place: Place
    side: int | None
    unit: Literal["temperature", "heating", "gradient", "flux", "length"]
    residual: Residual
    needs: frozenset[str] = frozenset()


def conditions_of(problem: Problem) -> list[Condition]:
    """Return all conditions of a problem, ordered by their kind."""
    found = [each for side in sorted(problem.phases) for each in _phase_conditions(problem, side)]
    found += _front_conditions(problem)
    if problem.readings is not None:
        found.append(_measured_temperatures(problem))
    return sorted(found, key=lambda condition: get_args(ConditionKind).index(condition.kind))


def fixed_axes(place: str) -> dict[str, int]:
    """Return the axes that are fixed at `place`: 0 at the domain's low end, 1 at its high end."""
    if place.endswith(("_min", "_max")):
        return {place[0]: int(place.endswith("_max"))}
    return {"start": {"t": 0}, "front_start": {"t": 0}, "end": {"t": 1}}.get(place, {})


def walls_of(problem: Problem, side: int) -> list[Wall]:
    """Return the walls that the phase on `side` may touch, led by the one in x."""
    if problem.level_set:
        return box_walls(problem)
    own: Wall = "x_max" if side else "x_min"
    return [own, "y_min", "y_max"] if "y" in problem.domain else [own]


def _phase_names(problem: Problem, side: int) -> tuple[str, str, str]:
    """Return a phase's suffix in names, its suffix in labels, and its temperature's symbol.

    A lone phase needs no number.
    """
    if len(problem.phases) == 1:
        return "", "", "u"
    return f"_{side + 1}", f", phase {side + 1}", f"u_{side + 1}"


def _latex_factor(value: Value) -> str:
    """Return `value` in LaTeX as a factor in front of a symbol: bracketed if a sum, empty if 1."""
    if value.latex == "1":
        return ""
    is_sum = any(sign in value.latex for sign in "+-")
    return rf"\left({value.latex}\right)\," if is_sum else rf"{value.latex}\,"


def _difference(problem: Problem, read: Callable[[Local], Any], value: Value) -> Residual:
    """Return the residual `read(local) - value`, of a quantity whose value is prescribed."""
    return lambda local, xp: read(local) - problem.evaluate(value, local.at, xp)


def _phase_conditions(problem: Problem, side: int) -> Iterator[Condition]:
    """Yield a phase's heat equation, its prescribed temperatures and its boundary conditions.

    The axis of a cylinder and the centre of a sphere have u_x = 0, unless something else is stated.
    """
    phase = problem.phases[side]
    suffix, words, u = _phase_names(problem, side)
    start, end = problem.domain["t"]

    def prescribed(
        name: str, label: str, where: str, kind: ConditionKind, place: Place, value: Value
    ) -> Condition:
        return Condition(
            name=name + suffix,
            label=label + words,
            latex=f"{u}|_{{{where}}} = {value.latex}",
            kind=kind,
            place=place,
            side=side,
            unit="temperature",
            residual=_difference(problem, lambda local: local.u[side].value, value),
        )

    yield _heat_equation(problem, side)
    yield prescribed(
        "front_temperature",
        "temperature at the front",
        r"\varphi=0" if problem.level_set else "x=s",
        "front",
        "front",
        problem.front.temperature,
    )
    if phase.initial is not None and not starts_empty(problem, side):
        yield prescribed(
            "initial", "initial temperature", f"t={start:g}", "given", "start", phase.initial
        )
    if phase.final is not None:
        yield prescribed("final", "final temperature", f"t={end:g}", "observed", "end", phase.final)
    for wall in walls_of(problem, side):
        if wall in problem.boundaries:
            yield _boundary_condition(problem, side, wall, problem.boundaries[wall])
        elif wall == "x_min" and RADIAL_POWER[problem.geometry] and problem.domain["x"][0] == 0:
            yield _boundary_condition(problem, side, wall, Boundary("gradient", parse(0)))


def _heat_equation(problem: Problem, side: int) -> Condition:
    """Return the heat equation c u_t = ∇·(k ∇u) + q of the phase on `side`.

    Its residual is u_t - (k / c) Δu - (∇k·∇u + q) / c, with the conductivity k, the heat capacity c
    per volume and the source q. Δu has the term m u_x / x, with m = 1 in a cylinder, 2 in a sphere.
    """
    phase, m, planar = problem.phases[side], RADIAL_POWER[problem.geometry], "y" in problem.domain
    k_slopes = {
        name: derivative(phase.conductivity, name)
        for name in sorted(problem.variables(phase.conductivity))
    }

    def residual(local: Local, xp: ModuleType) -> Any:
        u, at = local.u[side], state(problem, local, side)
        laplacian = u.laplacian + m * u.x / at["x"] if m else u.laplacian
        heating = value_at(problem, phase.source, at, xp)
        # By the chain rule, ∇k·∇u = k_x u_x + k_u |∇u|².
        for name, slope in k_slopes.items():
            along = dot(problem.space, u, u) if name == "u" else getattr(u, name)
            heating = heating + problem.evaluate(slope, at, xp) * along
        return (
            u.t
            - diffusivity(problem, side, at, xp) * laplacian
            - heating / heat_capacity(problem, side, at, xp)
        )

    suffix, words, u = _phase_names(problem, side)
    laplace = rf"\Delta {u}" if m or planar else rf"\partial_{{xx}} {u}"
    q = "0" if phase.source is None else phase.source.latex
    source = "" if q == "0" else rf" + \left({q}\right)"
    c = _latex_factor(phase.heat_capacity) if phase.heat_capacity else r"c\,"
    k = _latex_factor(phase.conductivity)
    if k_slopes:
        latex = rf"{c}\partial_t {u} = \nabla \cdot \left({k}\nabla {u}\right){source}"
    elif phase.diffusivity is not None:
        per_capacity = source + r"\,/\,c" if source else ""
        latex = rf"\partial_t {u} = {_latex_factor(phase.diffusivity)}{laplace}{per_capacity}"
    else:
        latex = rf"{c}\partial_t {u} = {k}{laplace}{source}"
    return Condition(
        name="equation" + suffix,
        label="heat equation" + words,
        latex=latex,
        kind="equation",
        place="inside",
        side=side,
        unit="heating",
        residual=residual,
        needs=frozenset({"x", "t", "laplacian", *(problem.space if k_slopes else [])}),
    )


def _boundary_condition(problem: Problem, side: int, wall: Wall, boundary: Boundary) -> Condition:
    """Return the condition that the phase on `side` meets at `wall`.

    With the boundary's value g, and the outward normal n, the residual is for each kind:

        temperature   u - g
        gradient      u_x - g, or likewise along y or z
        heat_flux     k ∂u/∂n - g
        convection    k ∂u/∂n - h (g - u) - q, with the coefficient h and a further inflow q
    """
    axis, is_max = wall[0], wall.endswith("max")

    def residual(local: Local, xp: ModuleType) -> Any:
        u, at = local.u[side], state(problem, local, side)
        value = problem.evaluate(boundary.value, at, xp)
        if boundary.kind == "temperature":
            return u.value - value
        if boundary.kind == "gradient":
            return getattr(u, axis) - value
        inflow = (1 if is_max else -1) * conductivity(problem, side, at, xp) * getattr(u, axis)
        if boundary.kind == "heat_flux":
            return inflow - value
        convected = value_at(problem, boundary.coefficient, at, xp) * (value - u.value)
        return inflow - convected - value_at(problem, boundary.heat_flux, at, xp)

    suffix, words, u = _phase_names(problem, side)
    position = f"{problem.domain[axis][is_max]:g}"
    at_wall = f"{u}|_{{{axis}={position}}}"
    slope = rf"\partial_{axis} {at_wall}"
    inflow = f"{'' if is_max else '-'}{_latex_factor(problem.phases[side].conductivity)}{slope}"
    left = {"temperature": at_wall, "gradient": slope}.get(boundary.kind, inflow)
    right = boundary.value.latex
    if boundary.coefficient is not None:
        right = rf"{_latex_factor(boundary.coefficient)}\left({right} - {u}\right)"
    if boundary.heat_flux is not None:
        right += rf" + \left({boundary.heat_flux.latex}\right)"
    label = f"{boundary.kind.replace('_', ' ')} at {axis} = {position}"
    # Where both phases may touch a wall, its conditions are told apart by their phase.
    is_shared = wall in walls_of(problem, 1 - side)
    return Condition(
        name=wall + suffix if is_shared else wall,
        label=label + words if is_shared else label,
        latex=f"{left} = {right}",
        kind="given",
        place=wall,
        side=side,
        unit=boundary.kind if boundary.kind in ("temperature", "gradient") else "flux",
        residual=residual,
        needs=frozenset(() if boundary.kind == "temperature" else [axis]),
    )


def _front_conditions(problem: Problem) -> Iterator[Condition]:
    """Yield the condition that moves the front, and those that prescribe its position.

    The first is the Stefan condition, or else u_x = g at the front for a stated gradient g.
    """
    front = problem.front

    def prescribed(
        name: str, label: str, symbol: str, kind: ConditionKind, place: Place, value: Value
    ) -> Condition:
        return Condition(
            name=name,
            label=label,
            latex=f"{symbol} = {value.latex}",
            kind=kind,
            place=place,
            side=None,
            unit="length",
            residual=_difference(problem, lambda local: local.s.value, value),
        )

    if front.gradient is None:
        yield _stefan_condition(problem)
    else:
        (side,) = problem.phases
        yield Condition(
            name="front_gradient",
            label="gradient at the front",
            latex=rf"\partial_x u|_{{x=s}} = {front.gradient.latex}",
            kind="front",
            place="front",
            side=side,
            unit="gradient",
            residual=_difference(problem, lambda local: local.u[side].x, front.gradient),
            needs=frozenset({"x"}),
        )
    if problem.level_set:
        yield _initial_shape(problem, problem.level_set)
    elif (initial := front.initial or front.position) is not None:
        symbol = f"s|_{{t={problem.domain['t'][0]:g}}}"
        yield prescribed(
            "front_initial",
            "initial position of the front",
            symbol,
            "front",
            "front_start",
            initial,
        )
    if front.position is not None:
        yield prescribed(
            "front_position", "position of the front", "s", "observed", "front", front.position
        )


def _initial_shape(problem: Problem, shape: Formula) -> Condition:
    """Return the condition that a level set starts as stated.

    Its residual is φ₀ / |∇φ₀|, which is the distance from the stated front to first order.
    """
    slopes = [derivative(shape, axis) for axis in problem.space]

    def residual(local: Local, xp: ModuleType) -> Any:
        squares = sum(problem.evaluate(slope, local.at, xp) ** 2 for slope in slopes)
        return problem.evaluate(shape, local.at, xp) / xp.sqrt(squares)

    return Condition(
        name="front_initial",
        label="initial position of the front",
        latex=rf"\varphi|_{{t={problem.domain['t'][0]:g}}} = {shape.latex}",
        kind="front",
        place="front_start",
        side=None,
        unit="length",
        residual=residual,
    )


def _stefan_condition(problem: Problem) -> Condition:
    """Return the heat balance at the front, whose residual is -L φ_t - σ (q |∇φ| + [k ∇u·∇φ]).

    φ is `Local.level`, L is the latent heat per volume, σ is `melting_sign`, and q is a heat flux
    supplied to the front. [F] is F on side 1 less that on side 0; an absent phase has F = 0. Unlike
    the balance in terms of the speed, this stays finite where two fronts join.
    """
    front, sign, planar = problem.front, melting_sign(problem), "y" in problem.domain
    assert front.latent_heat is not None

    def residual(local: Local, xp: ModuleType) -> Any:
        at, level = local.at, local.level
        arriving = value_at(problem, front.heat_flux, at, xp) * level.slope
        for side, u in local.u.items():
            k = conductivity(problem, side, state(problem, local, side), xp)
            arriving = arriving + (1 if side else -1) * k * dot(problem.space, u, level)
        return value_at(problem, front.latent_heat, at, xp) * -level.t - sign * arriving

    terms = ""
    for side, phase in sorted(problem.phases.items()):
        *_, u = _phase_names(problem, side)
        slope = (
            rf"(\partial_x {u} - \partial_y {u}\,\partial_y s)" if planar else rf"\partial_x {u}"
        )
        slope = rf"\partial_n {u}" if problem.level_set else slope
        operator = "+" if (sign > 0) == bool(side) else "-"
        terms += f" {operator} {_latex_factor(phase.conductivity)}{slope}"
    if front.heat_flux is not None and front.heat_flux.latex != "0":
        stretch = r"\sqrt{1 + (\partial_y s)^2}" if planar and not problem.level_set else ""
        terms += rf" {'+' if sign > 0 else '-'} \left({front.heat_flux.latex}\right){stretch}"
    speed = "V_n" if problem.level_set else r"\partial_t s"
    return Condition(
        name="heat_balance",
        label="heat balance at the front",
        latex=rf"{_latex_factor(front.latent_heat)}{speed} ={terms.removeprefix(' +')}",
        kind="front",
        place="front",
        side=None,
        unit="flux",
        residual=residual,
        needs=frozenset(problem.space),
    )


def _measured_temperatures(problem: Problem) -> Condition:
    """Return the condition u(x_i, y_i, t_i) = u_i, with u of the phase that each reading is in."""

    def residual(local: Local, xp: ModuleType) -> Any:
        low, high = local.u[min(local.u)], local.u[max(local.u)]
        return xp.where(local.level.value < 0, low.value, high.value) - local.at["u"]

    return Condition(
        name="measurements",
        label="measured temperatures",
        latex=f"u({''.join(f'{axis}_i, ' for axis in problem.space)}t_i) = u_i",
        kind="observed",
        place="readings",
        side=None,
        unit="temperature",
        residual=residual,
    )
