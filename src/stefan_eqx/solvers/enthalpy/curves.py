"""This module tabulates a layer's temperature, liquid fraction and potential against its enthalpy.

A table runs along a parameter p: from 0 to 1 through the solid, to 2 through the melting range, and
to 3 through the liquid. So its knots follow a melting point that a fit moves. A freezing curve has
no such range, and uses 0 to 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.problem.definition import Layer, Phase, Problem
from stefan_eqx.problem.layers import fraction_at
from stefan_eqx.solvers.enthalpy.body import solid_and_liquid
from stefan_eqx.solvers.enthalpy.thresholds import MATERIAL

GAUSS_POINTS = (1 + np.array([-1, 1]) * 3**-0.5) / 2


class Curves(NamedTuple):
    """These tables have a row for each x that was asked for, or one row for all.

    The potential is Kirchhoff's, ∫ conductivity du.
    """

    enthalpy: Float[Any, "rows knots"]
    temperature: Float[Any, "rows knots"]
    fraction: Float[Any, "rows knots"]
    potential: Float[Any, "rows knots"]


def phase_properties(
    problem: Problem, phase: Phase, at: Mapping[str, Any], u: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return a phase's conductivity and heat capacity at the points `at` and the temperatures u.

    A value that is not positive is replaced by a typical one, since a table reaches past the
    temperatures of the solution. Those that the solution does reach are checked afterwards.
    """
    at = problem.with_temperature(at, u)
    k = problem.evaluate(phase.conductivity, at)
    if phase.heat_capacity is not None:
        return _made_positive(k), _made_positive(problem.evaluate(phase.heat_capacity, at))
    assert phase.diffusivity is not None
    return _made_positive(k), _made_positive(k / problem.evaluate(phase.diffusivity, at))


def mixed_properties(
    problem: Problem, layer: Layer, at: Mapping[str, Any], u: Any, fraction: Any
) -> list[np.ndarray]:
    """Return a layer's conductivity and heat capacity, linear in the liquid fraction."""
    solid, liquid = (phase_properties(problem, phase, at, u) for phase in solid_and_liquid(layer))
    return [low + fraction * (high - low) for low, high in zip(solid, liquid, strict=True)]


def _made_positive(values: Any) -> np.ndarray:
    """Return the values, with the median of the rest for any that is not positive and finite."""
    values = np.asarray(values, float)
    sound = (values > 0) & (values < np.inf)
    return (
        values
        if sound.all()
        else np.where(sound, values, np.median(values[sound]) if sound.any() else 1.0)
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Tabulation:
    """A tabulation says where a layer's knots lie along p, and computes its curves there.

    The path of p reaches `below` and `above` the melting range by these differences in temperature.
    """

    problem: Problem
    layer: Layer
    knots: Float[np.ndarray, " knots"]
    pivot: float
    """The temperature that stands for the melting range of a layer that has none."""
    below: float
    above: float

    @staticmethod
    def of(
        problem: Problem, layer: Layer, at: Mapping[str, Any], u_range: tuple[float, float]
    ) -> "Tabulation":
        """Return knots that are close where the curves, at the x in `at`, turn within `u_range`."""
        low, high = u_range
        pivot = 2 * high - low
        ends = [problem.evaluate(end, at) for end in layer.melting] or [pivot]
        below, above = max(ends[0] - low, 0) + high - low, max(high - ends[-1], 0) + high - low
        path = Tabulation(
            problem=problem, layer=layer, knots=np.zeros(0), pivot=pivot, below=below, above=above
        )
        return replace(path, knots=path._place_knots(at, u_range))

    def curves(self, at: Mapping[str, Any], x_of_flux: Any) -> Curves:
        """Return the tables at the x in `at`, which is a column, with the potential at `x_of_flux`.

        The properties are integrated between knots by Gauss's rule of two points.
        """
        u, fraction = self._state(at, self.knots)
        inner = [self._state(at, self.knots[:-1] + s * np.diff(self.knots)) for s in GAUSS_POINTS]
        properties = partial(mixed_properties, self.problem, self.layer)
        capacity = sum(properties(at, *state)[1] for state in inner) / 2
        k = sum(properties({**at, "x": x_of_flux}, *state)[0] for state in inner) / 2
        enthalpy = _cumulative_sum(capacity * np.diff(u)) + self.latent_heat(at) * fraction
        potential = _cumulative_sum(k * np.diff(u))
        return Curves(*np.broadcast_arrays(*np.atleast_2d(enthalpy, u, fraction, potential)))

    def latent_heat(self, at: Mapping[str, Any]) -> Any:
        """Return the latent heat per volume at the points `at`, or 0 if the layer never melts."""
        return (
            0.0
            if self.layer.latent_heat is None
            else self.problem.evaluate(self.layer.latent_heat, at)
        )

    def _anchors(self, at: Mapping[str, Any]) -> list[float]:
        """Return the temperatures at p = 0, 1, 2 and 3."""
        ends = [self.problem.evaluate(end, at) for end in self.layer.melting] or [self.pivot]
        return [ends[0] - self.below, ends[0], max(ends), max(ends) + self.above]

    def _state(self, at: Mapping[str, Any], p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the temperature and the liquid fraction at these values of p."""
        u = np.interp(p, range(4), self._anchors(at))
        if self.layer.melting:
            return u, np.clip(p - 1, 0, 1)
        # A curve is checked where the solution reaches, and need only be usable beyond that.
        return u, np.maximum.accumulate(np.nan_to_num(fraction_at(self.problem, self.layer, at, u)))

    def _place_knots(self, at: Mapping[str, Any], u_range: tuple[float, float]) -> np.ndarray:
        """Return the p of the knots, spread by the length and the curvature of the layer's curve.

        That curve is (u, potential, sensible heat, liquid fraction), each scaled to its range.
        """
        (low, high), last = u_range, 3 if self.layer.melting else 1
        padding = MATERIAL.padding * (high - low)
        samples = np.linspace(low - padding, high + padding, MATERIAL.knot_candidates)
        p = np.interp(samples, self._anchors(at), range(4))
        p = np.union1d(p, np.linspace(0, last, MATERIAL.knots // 2 * last + 1))
        # Soils freeze within thousandths of a degree, so steep intervals are quartered repeatedly.
        for _ in range(12 if self.layer.freezing_curve else 0):
            steep = np.flatnonzero(np.diff(self._state(at, p)[1]) > 1 / (4 * MATERIAL.knots))
            p = np.union1d(p, p[steep, None] + np.diff(p)[steep, None] * np.arange(4) / 4)
        u, fraction = self._state(at, p)
        core, near = ((u[1:] >= low - pad) & (u[:-1] <= high + pad) for pad in (0, padding))
        slopes = mixed_properties(
            self.problem, self.layer, at, (u[1:] + u[:-1]) / 2, (fraction[1:] + fraction[:-1]) / 2
        )
        chords = np.array(
            [np.diff(u), *(np.minimum(each, 4 * each[core].max()) * np.diff(u) for each in slopes)]
        )
        chords = np.vstack([chords / chords[:, core].sum(axis=1, keepdims=True), np.diff(fraction)])
        length = np.linalg.norm(chords, axis=0)
        tangents = chords / np.maximum(length, np.finfo(float).tiny)
        turn = np.convolve(np.linalg.norm(np.diff(tangents, axis=1), axis=0), (1, 1))
        weight = near * (np.sqrt(turn * length) + length / 4)
        # A small even part leaves some knots far outside the range too.
        share = np.append(0, np.cumsum(weight / weight.sum() + np.diff(p) / last / 8))
        # The ends of the melting range are knots, and each part has its share of the rest.
        ends = np.interp(np.arange(last + 1), p, share)
        places = np.round(ends / ends[-1] * (MATERIAL.knots - 1))
        knots = np.interp(np.interp(np.arange(MATERIAL.knots), places, ends), share, p)
        knots[places.astype(int)] = np.arange(last + 1)
        return knots


def _cumulative_sum(parts: np.ndarray) -> np.ndarray:
    """Return the running sums of the parts between knots, along the last axis.

    They are counted from the middle knot, so that a huge part at an end costs no digits.
    """
    middle = MATERIAL.knots // 2
    below = -np.cumsum(parts[..., middle - 1 :: -1], axis=-1)[..., ::-1]
    return np.concatenate(
        [below, np.zeros_like(parts[..., :1]), np.cumsum(parts[..., middle:], axis=-1)], axis=-1
    )
