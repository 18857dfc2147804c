"""This module lists the common blunders in a problem file, each with the problem put right.

They are too gross for a fit to find its way from one to the truth by small steps.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.physics import Scales, value_at
from stefan_eqx.problem import Formula, Problem, Readings, Tree, unknowns_in
from stefan_eqx.readings.units import unit_named

TEMPERATURE_UNITS = {"K": "kelvin", "°C": "degrees Celsius", "°F": "degrees Fahrenheit"}
TIME_UNITS = {
    60: ("minutes", "seconds"),
    3600: ("hours", "seconds"),
    86400: ("days", "seconds"),
    24: ("days", "hours"),
}
"""These are pairs of a longer and a shorter unit, by their ratio."""
DENSITIES = (1e3, 1e6)
"""A property per kilogram is about so many times too small, in joules or in kilojoules."""
MOST_STEFAN_NUMBER = 100
"""No correction is tried that leaves a larger one. No material has it, and it is slow to solve."""
MOST_PAIRS = 6
"""Every pair of probes is tried as swapped if there are no more pairs than this."""


@dataclass(frozen=True, kw_only=True)
class Blunder:
    """A blunder is known by the `problem` without it, and the `message` that names it."""

    problem: Problem
    message: str
    refitted: Problem | None = None
    """The problem with further unknowns, where the blunder's size is known only roughly."""


def blunders(problem: Problem, optimum: Optimum) -> Iterator[Blunder]:
    """Yield each blunder that could be in the problem, whose poor fit is the `optimum`."""
    if problem.readings is not None:
        yield from _temperature_units(problem, problem.readings)
        yield from _misplaced_probes(problem, problem.readings, optimum)
    yield from _time_units(problem)
    for blunder in _per_kilogram(problem):
        if _stefan_number(blunder.problem, optimum.forward.scales) < MOST_STEFAN_NUMBER:
            yield blunder


def scaled_properties(
    problem: Problem, factor: Callable[[str, int | None, Formula], Tree | None]
) -> Problem:
    """Return the problem with each material property multiplied by its `factor`, if it has one.

    `factor` gets the property's key, the side of its phase or else None, and its formula.
    """
    keys = "conductivity", "heat_capacity", "diffusivity", "latent_heat"

    def scaled(part: Any, side: int | None = None) -> Any:
        """Return a phase, front or layer with the factors on those properties that it has."""
        for key in keys:
            if (value := getattr(part, key, None)) and (tree := factor(key, side, value)):
                part = replace(part, **{key: Formula(("*", tree, value.tree))})
        return part

    return replace(
        problem,
        phases={side: scaled(phase, side) for side, phase in problem.phases.items()},
        front=scaled(problem.front),
        layers=tuple(
            replace(scaled(layer), solid=scaled(layer.solid), liquid=scaled(layer.liquid))
            for layer in problem.layers
        ),
    )


def _temperature_units(problem: Problem, readings: Readings) -> Iterator[Blunder]:
    """Yield the blunders of a log in another unit of temperature than the problem's."""
    stated = problem.units.temperature
    for own in [stated] if stated in TEMPERATURE_UNITS else TEMPERATURE_UNITS:
        for logged in (symbol for symbol in TEMPERATURE_UNITS if symbol != own):
            source, target = unit_named(logged), unit_named(own)
            assert source is not None and target is not None
            yield Blunder(
                problem=replace(
                    problem, readings=replace(readings, u=source.to(target, readings.u))
                ),
                message=(
                    f"The readings fit if the log is in {TEMPERATURE_UNITS[logged]}, and the "
                    f"problem in {TEMPERATURE_UNITS[own]}. State units.temperature: {own}, and "
                    f"unit: {logged} under measurements."
                ),
            )


def _misplaced_probes(problem: Problem, readings: Readings, optimum: Optimum) -> Iterator[Blunder]:
    """Yield the blunders of positions that count from the other wall, and of swapped probes."""
    if any(sensor.depth is not None for sensor in readings.sensors):
        return
    mirrored = replace(readings, x=sum(problem.domain["x"]) - readings.x)
    yield Blunder(
        problem=replace(problem, readings=mirrored),
        message="The readings fit if their positions count from the other wall. Correct them.",
    )
    probes, first_rows, own = np.unique(readings.probe, return_index=True, return_inverse=True)
    for order in _likely_orders(readings, optimum) if len(probes) > 1 else ():
        rows = first_rows[list(order)][own]
        y = None if readings.y is None else readings.y[rows]
        names = [readings.probes[probe] for probe in probes]
        pairs = [(names[i], names[to]) for i, to in enumerate(order) if i != to]
        clauses = ", and ".join(f"{name} lies where {other} is stated" for name, other in pairs)
        yield Blunder(
            problem=replace(problem, readings=replace(readings, x=readings.x[rows], y=y)),
            message=f"The readings fit if probes are swapped: {clauses}.",
        )


def _likely_orders(readings: Readings, optimum: Optimum) -> list[tuple[int, ...]]:
    """Return permutations of the probes, which give each the place of another.

    They are the reverse, the swaps of a pair among few, and the one that matches each log with the
    place whose fitted temperatures are most like it.
    """
    logs = [np.flatnonzero(readings.probe == probe) for probe in np.unique(readings.probe)]
    fitted = readings.u + np.nan_to_num(optimum.reading_residuals)

    def distance(log: np.ndarray, place: np.ndarray) -> float:
        """Return the mean square difference of one probe's readings from the fit at another."""
        there = np.interp(readings.t[log], readings.t[place], fitted[place])
        return float(np.mean((there - readings.u[log]) ** 2))

    stated = tuple(range(len(logs)))
    _, matched = linear_sum_assignment([[distance(log, place) for place in logs] for log in logs])
    orders, pairs = {tuple(matched.tolist()), stated[::-1]}, list(combinations(stated, 2))
    if len(pairs) <= MOST_PAIRS:
        orders |= {tuple({a: b, b: a}.get(i, i) for i in stated) for a, b in pairs}
    return sorted(orders - {stated})


def _time_units(problem: Problem) -> Iterator[Blunder]:
    """Yield the blunders of conductivities and fluxes per another unit of time than that of t."""
    for ratio, (longer, shorter) in TIME_UNITS.items():
        for pace, own, other in (ratio, longer, shorter), (1 / ratio, shorter, longer):
            # To speed up every flow of heat is to shrink every store of it.
            factors = {"diffusivity": pace, "heat_capacity": 1 / pace, "latent_heat": 1 / pace}
            yield Blunder(
                problem=_with_factors(problem, factors),
                message=(
                    f"The readings fit if everything goes {ratio:,} times "
                    f"{'faster' if pace > 1 else 'slower'}. The unit of time is then mixed up: t "
                    f"may be in {own}, and the conductivities and fluxes in {other}. State all in "
                    "one unit."
                ),
            )


def _with_factors(problem: Problem, factors: Mapping[str, float]) -> Problem:
    """Return the problem with every property of each key multiplied by that key's factor."""
    return scaled_properties(problem, lambda key, side, value: float(factors.get(key, 0)))


def _per_kilogram(problem: Problem) -> Iterator[Blunder]:
    """Yield the blunders of a latent heat, a heat capacity or both that lack the density."""
    for keys in ("latent_heat",), ("heat_capacity",), ("latent_heat", "heat_capacity"):
        for density in DENSITIES:
            if blunder := _lacking_density(problem, keys, density):
                yield blunder


def _stefan_number(problem: Problem, scales: Scales) -> float:
    """Return the least ratio of sensible to latent heat in a material, or 0 if none melts."""
    at = problem.with_temperature({"x": np.mean(problem.domain["x"])}, scales.melting_point)
    pairs = [(phase, problem.front.latent_heat) for phase in problem.phases.values()]
    pairs += [(layer.solid, layer.latent_heat) for layer in problem.layers]
    ratios = [
        value_at(problem, phase.heat_capacity, at) / problem.evaluate(latent_heat, at)
        for phase, latent_heat in pairs
        if latent_heat is not None
    ]
    return float(min(ratios, default=0) * scales.temperature)


def _lacking_density(problem: Problem, keys: tuple[str, ...], density: float) -> Blunder | None:
    """Return the blunder that these properties lack a `density`, or None unless each is stated.

    In the refit each stated value has a density of its own, since phases and layers differ in it.
    """
    names: dict[str, str] = {}

    def is_suspect(key: str, value: Formula) -> bool:
        """Tell whether a property is among the keys, and no fit is free to correct it."""
        return key in keys and unknowns_in(problem, value) <= problem.priors.keys()

    def uncertain(key: str, side: int | None, value: Formula) -> Tree | None:
        """Return the density times exp(z), for a new unknown constant z."""
        if not is_suspect(key, value):
            return None
        names[name := f"log density {len(names)}"] = key
        return ("*", density, ("exp", name))

    refitted = scaled_properties(problem, uncertain)
    if set(names.values()) != set(keys):
        return None
    what = " and the ".join(key.replace("_", " ") for key in keys)
    return Blunder(
        problem=scaled_properties(problem, lambda key, _, value: density * is_suspect(key, value)),
        refitted=replace(
            refitted,
            unknown={**problem.unknown, **dict.fromkeys(names, 0.0)},
            priors={**problem.priors, **dict.fromkeys(names, 1.0)},
        ),
        message=(
            f"The readings fit if the {what} {'are' if len(keys) > 1 else 'is'} of the order of "
            f"{density:,.0f} times larger. A value per kilogram must be multiplied by the density, "
            "and be in the same unit of energy as the conductivity."
        ),
    )
