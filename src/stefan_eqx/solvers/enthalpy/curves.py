"""A layer's temperature, liquid fraction and Kirchhoff potential as tables against its enthalpy.

A table runs along a parameter p: from 0 to 1 through the solid, to 2 through the melting range, and to 3 through the
liquid. So its knots follow a melting point that a fit moves. A freezing curve has no such range, and uses 0 to 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.problem.definition import Layer, Phase, Problem
from stefan_eqx.problem.layers import fraction_at

KNOTS = 512
SAMPLES = 2**15  # of the temperature, among which the knots are placed
PADDING = 0.1  # of the range of temperatures: the knots are as close this far beyond it
GAUSS = np.array([1 - 3**-0.5, 1 + 3**-0.5]) / 2


class Curves(NamedTuple):
    """A row for each x that was asked for, or one for all. The Kirchhoff potential is ∫ conductivity du."""

    enthalpy: Float[Any, "rows knots"]
    temperature: Float[Any, "rows knots"]
    fraction: Float[Any, "rows knots"]
    potential: Float[Any, "rows knots"]


def properties(
    problem: Problem, phase: Phase, at: Mapping[str, Any], u: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Conductivity and heat capacity. A value that is not positive is replaced by a typical one.

    A table reaches past the temperatures of the solution. Those that the solution does reach are checked afterwards.
    """
    at = problem.with_temperature(at, u)
    k = problem.evaluate(phase.conductivity, at)
    if phase.diffusivity is not None:
        return _positive(k), _positive(k / problem.evaluate(phase.diffusivity, at))
    assert phase.heat_capacity is not None
    return _positive(k), _positive(problem.evaluate(phase.heat_capacity, at))


def mixed(
    problem: Problem, layer: Layer, at: Mapping[str, Any], u: Any, fraction: Any
) -> list[np.ndarray]:
    """Conductivity and heat capacity, mixed by the liquid fraction."""
    solid, liquid = (
        properties(problem, phase, at, u) for phase in (layer.solid, layer.liquid or layer.solid)
    )
    return [low + fraction * (high - low) for low, high in zip(solid, liquid, strict=True)]


def _positive(values: Any) -> np.ndarray:
    values = np.asarray(values, float)
    sound = (values > 0) & (values < np.inf)
    return (
        values
        if sound.all()
        else np.where(sound, values, np.median(values[sound]) if sound.any() else 1.0)
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Tabulation:
    """Where a layer's knots lie: at `knots` along p, on a path that reaches `below` and `above` its melting range."""

    problem: Problem
    layer: Layer
    knots: Float[np.ndarray, " knots"]
    pivot: float
    """Stands for the melting range of a layer that has none."""
    below: float
    above: float

    @staticmethod
    def of(
        problem: Problem, layer: Layer, at: Mapping[str, Any], span: tuple[float, float]
    ) -> "Tabulation":
        """Knots that are close where the curves bend within the temperatures of `span`, at the x in `at`."""
        low, high = span
        pivot = 2 * high - low
        ends = [problem.evaluate(end, at) for end in layer.melting] or [pivot]
        below, above = max(ends[0] - low, 0) + high - low, max(high - ends[-1], 0) + high - low
        path = Tabulation(
            problem=problem, layer=layer, knots=np.zeros(0), pivot=pivot, below=below, above=above
        )
        return replace(path, knots=path._placed(at, span))

    def curves(self, at: Mapping[str, Any], x_of_flux: Any) -> Curves:
        """The tables at the x in `at`, which is a column. The potential is that at `x_of_flux`."""
        u, fraction = self._state(at, self.knots)
        inner = [self._state(at, self.knots[:-1] + share * np.diff(self.knots)) for share in GAUSS]
        capacity = sum(mixed(self.problem, self.layer, at, *state)[1] for state in inner) / 2
        k = (
            sum(
                mixed(self.problem, self.layer, {**at, "x": x_of_flux}, *state)[0]
                for state in inner
            )
            / 2
        )
        enthalpy = _integral(capacity * np.diff(u)) + self.latent_heat(at) * fraction
        return Curves(
            *np.broadcast_arrays(
                *map(np.atleast_2d, (enthalpy, u, fraction, _integral(k * np.diff(u))))
            )
        )

    def latent_heat(self, at: Mapping[str, Any]) -> Any:
        return (
            0.0
            if self.layer.latent_heat is None
            else self.problem.evaluate(self.layer.latent_heat, at)
        )

    def _anchors(self, at: Mapping[str, Any]) -> list[float]:
        """The temperatures at p = 0, 1, 2 and 3."""
        ends = [self.problem.evaluate(end, at) for end in self.layer.melting] or [self.pivot]
        return [ends[0] - self.below, ends[0], max(ends), max(ends) + self.above]

    def _state(self, at: Mapping[str, Any], p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u = np.interp(p, range(4), self._anchors(at))
        if self.layer.melting:
            return u, np.clip(p - 1, 0, 1)
        # A curve is checked over the temperatures that the solution reaches, and need only be usable beyond them.
        return u, np.maximum.accumulate(np.nan_to_num(fraction_at(self.problem, self.layer, at, u)))

    def _placed(self, at: Mapping[str, Any], span: tuple[float, float]) -> np.ndarray:
        """Knots spread by the length and the bending of the curve (u, f, H, potential), each scaled to its range."""
        padding, last = PADDING * (span[1] - span[0]), 3 if self.layer.melting else 1
        p = np.interp(
            np.linspace(span[0] - padding, span[1] + padding, SAMPLES), self._anchors(at), range(4)
        )
        p = np.union1d(p, np.linspace(0, last, 256 * last + 1))
        for _ in range(
            12 if self.layer.freezing_curve else 0
        ):  # Soils freeze within thousandths of a degree.
            steep = np.flatnonzero(np.diff(self._state(at, p)[1]) > 1 / (4 * KNOTS))
            p = np.union1d(p, p[steep, None] + np.diff(p)[steep, None] * np.arange(4) / 4)
        u, fraction = self._state(at, p)
        core, near = ((u[1:] >= span[0] - pad) & (u[:-1] <= span[1] + pad) for pad in (0, padding))
        slopes = mixed(
            self.problem, self.layer, at, (u[1:] + u[:-1]) / 2, (fraction[1:] + fraction[:-1]) / 2
        )
        chords = np.array(
            [np.diff(u), *(np.minimum(each, 4 * each[core].max()) * np.diff(u) for each in slopes)]
        )
        chords = np.vstack([chords / chords[:, core].sum(axis=1, keepdims=True), np.diff(fraction)])
        length = np.linalg.norm(chords, axis=0)
        turn = np.linalg.norm(np.diff(chords / np.maximum(length, 1e-300), axis=1), axis=0)
        turn = np.append(turn, 0) + np.append(0, turn)
        weight = near * (np.sqrt(turn * length) + length / 4)
        share = np.append(0, np.cumsum(weight / weight.sum() + np.diff(p) / last / 8))
        # The ends of the melting range are knots, and each part between them has its share of the rest.
        ends = np.interp(np.arange(last + 1), p, share)
        places = np.round(ends / ends[-1] * (KNOTS - 1))
        knots = np.interp(np.interp(np.arange(KNOTS), places, ends), share, p)
        knots[places.astype(int)] = np.arange(last + 1)
        return knots


def _integral(parts: np.ndarray) -> np.ndarray:
    """Sums along the last axis, counted from the middle knot so that a huge part at an end costs no digits."""
    middle = KNOTS // 2
    below = -np.cumsum(parts[..., middle - 1 :: -1], axis=-1)[..., ::-1]
    return np.concatenate(
        [below, np.zeros_like(parts[..., :1]), np.cumsum(parts[..., middle:], axis=-1)], axis=-1
    )
