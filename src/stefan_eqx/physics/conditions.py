"""A problem as a list of named residuals. Both optimisers, the verification and the report read this one list."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

import numpy as np

from stefan_eqx.physics.calculus import derivative
from stefan_eqx.physics.material import (
    CURVATURE,
    conductivity,
    diffusivity,
    heat_capacity,
    melting_sign,
    state,
    stated,
)
from stefan_eqx.physics.model import Local
from stefan_eqx.problem.definition import Boundary, Problem, Value, Wall
from stefan_eqx.problem.formula import parse
from stefan_eqx.problem.table import Table
from stefan_eqx.problem.unstated import starts_empty

MOST_POSITIONS = 2000  # rows of a table of the front that are used; a longer one is thinned

Place = Literal["inside", "front", "front_start", "start", "end", "readings"] | Wall
Residual = Callable[[Local, ModuleType], Any]


@dataclass(frozen=True, eq=False)
class Condition:
    """`residual` is zero at every point of `place` where the condition holds.

    `side` is the phase that it concerns, or None for the front and all phases together. `needs` names the
    derivatives of the temperature that it reads. `unit` says what the residual measures.
    """

    name: str
    label: str
    latex: str
    kind: Literal["equation", "front", "given", "observed"]
    place: Place
    side: int | None
    unit: Literal["temperature", "heating", "gradient", "flux", "length"]
    residual: Residual
    needs: frozenset[str] = frozenset()


def conditions(problem: Problem) -> list[Condition]:
    found = [condition for side in sorted(problem.phases) for condition in _of_phase(problem, side)]
    found += _of_front(problem)
    if problem.readings is not None:
        found.append(_measurements(problem))
    order = ["equation", "front", "given", "observed"]
    return sorted(found, key=lambda condition: order.index(condition.kind))


def face(place: str) -> dict[str, int]:
    """The axes that are fixed at `place`: 0 at the low end of the domain, 1 at the high end."""
    if place.endswith(("_min", "_max")):
        return {place[0]: int(place.endswith("_max"))}
    return {"start": {"t": 0}, "front_start": {"t": 0}, "end": {"t": 1}}.get(place, {})


def front_samples(problem: Problem) -> dict[str, np.ndarray]:
    """The y and t at which a stated position of the front is observed: a table's rows, or a formula's samples."""
    (start, end), position, planar = (
        problem.domain["t"],
        problem.front.position,
        "y" in problem.domain,
    )

    def gathered(limits: tuple[float, float], count: int) -> np.ndarray:
        return np.interp(-np.cos(np.linspace(0, np.pi, count)), (-1, 1), limits)

    t = np.zeros(0) if position is None else gathered((start, end), 33 if planar else 129)[1:]
    if isinstance(position, Table) and np.any(
        within := (position.times > start) & (position.times <= end)
    ):
        t = position.times[within][:: -(within.sum() // -MOST_POSITIONS)]
    y, t = np.meshgrid(gathered(problem.domain["y"], 14) if planar else np.zeros(1), t)
    return {"y": y.ravel(), "t": t.ravel()}


def walls_of(problem: Problem, side: int) -> list[Wall]:
    """The walls that the phase on `side` touches."""
    own: Wall = "x_max" if side else "x_min"
    return [own, "y_min", "y_max"] if "y" in problem.domain else [own]


@dataclass(frozen=True)
class _Spelling:
    """How one phase is called in names, words and equations; a lone phase needs no number."""

    suffix: str
    words: str
    u: str

    @staticmethod
    def of(problem: Problem, side: int) -> "_Spelling":
        if len(problem.phases) == 1:
            return _Spelling("", "", "u")
        return _Spelling(f"_{side + 1}", f", phase {side + 1}", f"u_{side + 1}")


def _of_phase(problem: Problem, side: int) -> Iterator[Condition]:
    phase, spelling = problem.phases[side], _Spelling.of(problem, side)
    start, end = problem.domain["t"]

    def temperature(
        name: str, label: str, where: str, kind: Any, place: Place, value: Value
    ) -> Condition:
        def residual(local: Local, xp: ModuleType) -> Any:
            return local.u[side].value - problem.evaluate(value, local.at, xp)

        latex = f"{spelling.u}|_{{{where}}} = {value.latex}"
        return Condition(
            name + spelling.suffix,
            label + spelling.words,
            latex,
            kind,
            place,
            side,
            "temperature",
            residual,
        )

    yield _equation(problem, side)
    yield temperature(
        "front_temperature",
        "temperature at the front",
        "x=s",
        "front",
        "front",
        problem.front.temperature,
    )
    if phase.initial is not None and not starts_empty(problem, side):
        yield temperature(
            "initial", "initial temperature", f"t={start:g}", "given", "start", phase.initial
        )
    if phase.final is not None:
        yield temperature(
            "final", "final temperature", f"t={end:g}", "observed", "end", phase.final
        )
    for wall in walls_of(problem, side):
        if wall in problem.boundaries:
            yield _wall(problem, side, wall, problem.boundaries[wall])
        elif wall == "x_min" and CURVATURE[problem.geometry] and problem.domain["x"][0] == 0:
            yield _wall(problem, side, wall, Boundary("gradient", parse(0)))


def _times(value: Value) -> str:
    """`value` as a factor in front of a symbol."""
    if value.latex == "1":
        return ""
    is_sum = any(sign in value.latex for sign in "+-")
    return rf"\left({value.latex}\right)\," if is_sum else rf"{value.latex}\,"


def _equation(problem: Problem, side: int) -> Condition:
    phase, spelling, curvature = (
        problem.phases[side],
        _Spelling.of(problem, side),
        CURVATURE[problem.geometry],
    )
    slopes = {
        name: derivative(phase.conductivity, name)
        for name in sorted(problem.variables(phase.conductivity))
    }

    def residual(local: Local, xp: ModuleType) -> Any:
        u, at = local.u[side], state(problem, local, side)
        laplacian = u.laplacian + curvature * u.x / at["x"] if curvature else u.laplacian
        heating = stated(problem, phase.source, at, xp)
        for name, slope in slopes.items():  # div(k grad u) = k laplacian + grad k . grad u
            heating += problem.evaluate(slope, at, xp) * (
                u.x**2 + u.y**2 if name == "u" else getattr(u, name)
            )
        return (
            u.t
            - diffusivity(problem, side, at, xp) * laplacian
            - heating / heat_capacity(problem, side, at, xp)
        )

    u = spelling.u
    laplace = rf"\Delta {u}" if curvature or "y" in problem.domain else rf"\partial_{{xx}} {u}"
    has_source = phase.source is not None and phase.source.latex != "0"
    source = (
        rf" + \left({phase.source.latex}\right)" if phase.source is not None and has_source else ""
    )
    if slopes:
        capacity = _times(phase.heat_capacity) if phase.heat_capacity else r"c\,"
        latex = rf"{capacity}\partial_t {u} = \nabla \cdot \left({_times(phase.conductivity)}\nabla {u}\right){source}"
    elif phase.diffusivity is not None:
        per_capacity = source + r"\,/\,c" if source else ""
        latex = rf"\partial_t {u} = {_times(phase.diffusivity)}{laplace}{per_capacity}"
    else:
        assert phase.heat_capacity is not None
        latex = rf"{_times(phase.heat_capacity)}\partial_t {u} = {_times(phase.conductivity)}{laplace}{source}"
    needs = frozenset({"x", "t", "laplacian", *("y" if slopes and "y" in problem.domain else "")})
    name, label = "equation" + spelling.suffix, "heat equation" + spelling.words
    return Condition(name, label, latex, "equation", "inside", side, "heating", residual, needs)


def _wall(problem: Problem, side: int, wall: Wall, boundary: Boundary) -> Condition:
    spelling, axis, is_max = _Spelling.of(problem, side), wall[0], wall.endswith("max")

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
        convected = stated(problem, boundary.coefficient, at, xp) * (value - u.value)
        return inflow - convected - stated(problem, boundary.heat_flux, at, xp)

    position = f"{problem.domain[axis][is_max]:g}"
    u = f"{spelling.u}|_{{{axis}={position}}}"
    slope = rf"\partial_{axis} {u}"
    inflow = f"{'' if is_max else '-'}{_times(problem.phases[side].conductivity)}{slope}"
    left = {"temperature": u, "gradient": slope}.get(boundary.kind, inflow)
    right = boundary.value.latex
    if boundary.coefficient is not None:
        right = rf"{_times(boundary.coefficient)}\left({right} - {spelling.u}\right)"
    if boundary.heat_flux is not None:
        right += rf" + \left({boundary.heat_flux.latex}\right)"
    unit: Any = boundary.kind if boundary.kind in ("temperature", "gradient") else "flux"
    needs = frozenset(() if boundary.kind == "temperature" else axis)
    shared = axis == "y"
    name = wall + spelling.suffix * shared
    label = f"{boundary.kind.replace('_', ' ')} at {axis} = {position}{spelling.words * shared}"
    return Condition(name, label, f"{left} = {right}", "given", wall, side, unit, residual, needs)


def _of_front(problem: Problem) -> Iterator[Condition]:
    front = problem.front

    def position(
        name: str, label: str, symbol: str, kind: Any, place: Place, value: Value
    ) -> Condition:
        def residual(local: Local, xp: ModuleType) -> Any:
            return local.s.value - problem.evaluate(value, local.at, xp)

        return Condition(
            name, label, f"{symbol} = {value.latex}", kind, place, None, "length", residual
        )

    yield (
        _heat_balance(problem)
        if front.gradient is None
        else _front_gradient(problem, front.gradient)
    )
    if (initial := front.initial or front.position) is not None:
        symbol = f"s|_{{t={problem.domain['t'][0]:g}}}"
        yield position(
            "front_initial",
            "initial position of the front",
            symbol,
            "front",
            "front_start",
            initial,
        )
    if front.position is not None:
        yield position(
            "front_position", "position of the front", "s", "observed", "front", front.position
        )


def _front_gradient(problem: Problem, gradient: Value) -> Condition:
    (side,) = problem.phases

    def residual(local: Local, xp: ModuleType) -> Any:
        return local.u[side].x - problem.evaluate(gradient, local.at, xp)

    latex, label = rf"\partial_x u|_{{x=s}} = {gradient.latex}", "gradient at the front"
    return Condition(
        "front_gradient", label, latex, "front", "front", side, "gradient", residual, frozenset("x")
    )


def _heat_balance(problem: Problem) -> Condition:
    front, sign, planar = problem.front, melting_sign(problem), "y" in problem.domain
    assert front.latent_heat is not None

    def residual(local: Local, xp: ModuleType) -> Any:
        at, s = local.at, local.s
        arriving = stated(problem, front.heat_flux, at, xp) * xp.sqrt(1 + s.y**2)
        for side, u in local.u.items():
            k = conductivity(problem, side, state(problem, local, side), xp)
            arriving += (1 if side else -1) * k * (u.x - u.y * s.y)
        return stated(problem, front.latent_heat, at, xp) * s.t - sign * arriving

    terms = ""
    for side, phase in sorted(problem.phases.items()):
        u = _Spelling.of(problem, side).u
        slope = (
            rf"(\partial_x {u} - \partial_y {u}\,\partial_y s)" if planar else rf"\partial_x {u}"
        )
        terms += f" {'+' if (sign > 0) == bool(side) else '-'} {_times(phase.conductivity)}{slope}"
    if front.heat_flux is not None and front.heat_flux.latex != "0":
        stretch = r"\sqrt{1 + (\partial_y s)^2}" if planar else ""
        terms += rf" {'+' if sign > 0 else '-'} \left({front.heat_flux.latex}\right){stretch}"
    latex = rf"{_times(front.latent_heat)}\partial_t s ={terms.removeprefix(' +')}"
    needs = frozenset("xy" if planar else "x")
    return Condition(
        "heat_balance",
        "heat balance at the front",
        latex,
        "front",
        "front",
        None,
        "flux",
        residual,
        needs,
    )


def _measurements(problem: Problem) -> Condition:
    def residual(local: Local, xp: ModuleType) -> Any:
        low, high = local.u[min(local.u)], local.u[max(local.u)]
        return xp.where(local.at["x"] < local.s.value, low.value, high.value) - local.at["u"]

    latex = f"u(x_i, {'y_i, ' if 'y' in problem.domain else ''}t_i) = u_i"
    return Condition(
        "measurements",
        "measured temperatures",
        latex,
        "observed",
        "readings",
        None,
        "temperature",
        residual,
    )
