"""This module finds where a problem's layers lie, how they start, and their liquid fraction."""

from collections.abc import Mapping
from itertools import accumulate
from types import ModuleType
from typing import Any

import numpy as np

from stefan_eqx.problem.definition import Initial, Layer, Problem


def borders(
    problem: Problem, constants: Mapping[str, Any] | None = None, xp: ModuleType = np
) -> list[Any]:
    """Return the x of both walls and of each border between two layers.

    Unknown constants that are not in `constants` take their guess.
    """
    low, high = problem.domain["x"]
    stated = [layer.thickness for layer in problem.layers[:-1] if layer.thickness is not None]
    thicknesses = (problem.evaluate(each, constants or {}, xp) for each in stated)
    return [*accumulate(thicknesses, initial=low), high]


def initial_of(problem: Problem, layer: Layer) -> Initial:
    """Return a layer's state at the start: its own, or else the problem's."""
    return Initial(
        temperature=layer.initial.temperature or problem.initial.temperature,
        liquid_fraction=layer.initial.liquid_fraction or problem.initial.liquid_fraction,
    )


def liquid_fraction_at(
    problem: Problem, layer: Layer, at: Mapping[str, Any], u: np.ndarray
) -> np.ndarray:
    """Return a layer's liquid fraction at the temperatures u. At a sharp melting point it is 1/2.

    `at` holds the values of unknown constants.
    """
    if layer.freezing_curve is not None:
        return np.clip(
            problem.evaluate(layer.freezing_curve, problem.with_temperature(at, u)) + 0 * u, 0, 1
        )
    if not layer.melting:
        return np.zeros_like(u)
    low, high = (problem.evaluate(layer.melting[end], at) for end in (0, -1))
    return np.clip((u - low) / (high - low), 0, 1) if high > low else (1 + np.sign(u - low)) / 2
