"""Where a problem's layers lie, how they start, and how they read in plain words."""

from collections.abc import Callable, Mapping
from itertools import accumulate
from types import ModuleType
from typing import Any

import numpy as np

from stefan_eqx.problem.definition import Initial, Layer, Phase, Problem
from stefan_eqx.problem.faults import Fault, Key
from stefan_eqx.problem.table import Profile
from stefan_eqx.problem.unstated import unknowns_in

FILL = 1e-6  # of the domain's extent: thicknesses are written with few digits


def borders(
    problem: Problem, constants: Mapping[str, Any] | None = None, xp: ModuleType = np
) -> list[Any]:
    """The x of both walls and of each border between two layers. Unknowns not in `constants` take their guess."""
    low, high = problem.domain["x"]
    stated = [layer.thickness for layer in problem.layers[:-1] if layer.thickness is not None]
    return [
        *accumulate((problem.evaluate(each, constants or {}, xp) for each in stated), initial=low),
        high,
    ]


def initial_of(problem: Problem, layer: Layer) -> Initial:
    """A layer's state at the start: its own, or else the problem's."""
    return Initial(
        temperature=layer.initial.temperature or problem.initial.temperature,
        liquid_fraction=layer.initial.liquid_fraction or problem.initial.liquid_fraction,
    )


def require_filled(problem: Problem) -> None:
    """Refuse layers that leave a part of the domain empty, or stick out of it."""
    span, total = float(np.ptp(problem.domain["x"])), 0.0
    for index, layer in enumerate(problem.layers):
        key = ("layers", index, "thickness")
        if layer.thickness is None:
            if index < len(problem.layers) - 1:
                raise Fault(key, "this key is required: only the last layer may leave it out")
            if total >= span * (1 - FILL):
                raise Fault(
                    key,
                    f"no room is left: the layers before are {total:g} thick, and domain.x spans {span:g}",
                )
            return
        if not 0 < (thickness := problem.evaluate(layer.thickness, {})) < np.inf:
            raise Fault(key, f"this must be positive, not {thickness:g}")
        if unknowns_in(problem, layer.thickness) and problem.layers[-1].thickness is not None:
            raise Fault(
                key,
                "this is unknown, so the last layer must take up the rest: leave out its thickness",
            )
        total += thickness
    if abs(total - span) > FILL * span:
        remedy = "Mend one of the two, or leave out the last thickness to have that layer fill the domain"
        raise Fault(
            key, f"the layers are {total:.8g} thick in all, but domain.x spans {span:.8g}. {remedy}"
        )


def require_initial(problem: Problem) -> None:
    """Refuse a layer whose state at the start is not settled."""
    edges = borders(problem)
    for index, layer in enumerate(problem.layers):
        start, (low, high) = initial_of(problem, layer), edges[index : index + 2]
        at = {
            "x": low + (np.arange(256) + 0.5**0.5) / 256 * (high - low),
            "t": problem.domain["t"][0],
        }
        temperature_key, fraction_key = (
            (*(("layers", index) if getattr(layer.initial, name) else ()), "initial", name)
            for name in ("temperature", "liquid_fraction")
        )
        if start.temperature is None:
            raise Fault(
                temperature_key,
                f"this key is required: nothing tells how warm {layer.name} is at the start",
            )
        if isinstance(start.temperature, Profile):
            _require_covered(temperature_key, start.temperature, low, high)
        u = np.broadcast_to(problem.evaluate(start.temperature, at), 256)
        if not np.isfinite(u).all():
            raise Fault(
                temperature_key,
                f"this has no finite value at x = {at['x'][~np.isfinite(u)][0]:.4g}",
            )
        ends = [problem.evaluate(end, {}) for end in layer.melting]
        if ends and ends[0] > ends[-1]:
            cause = f"expected [low, high] with low below high, not [{ends[0]:g}, {ends[-1]:g}]"
            raise Fault(("layers", index, "melting"), cause)
        if start.liquid_fraction is not None:
            if not np.all(np.abs(problem.evaluate(start.liquid_fraction, at) - 0.5) <= 0.5):
                raise Fault(fraction_key, "this must lie between 0 and 1")
        elif ends and np.sum((u == ends[0]) & (u == ends[-1])) > 1:
            cause = f"{layer.name} starts at its melting point, {ends[0]:g}. State 0 if it is solid then, 1 if liquid"
            raise Fault(fraction_key, f"this key is required: {cause}")


def _require_covered(key: Key, profile: Profile, low: float, high: float) -> None:
    slack = FILL * (high - low)
    if not profile.x or profile.x[0] > low + slack or profile.x[-1] < high - slack:
        covered = f"x = {profile.x[0]:g} to {profile.x[-1]:g}" if profile.x else "no x"
        raise Fault((*key, "file"), f"it covers {covered}, not all of x = {low:g} to {high:g}")


def described(problem: Problem, shown: Callable[[Any], str]) -> list[tuple[str, str]]:
    """A labelled line for each layer, and one for the start. `shown` writes out a formula or a table."""

    def listed(part: Phase | Initial | Layer, *names: str) -> list[str]:
        return [
            f"{name} = {shown(value)}"
            for name in names or vars(part)
            if (value := getattr(part, name))
        ]

    lines, edges = [], borders(problem)
    for index, layer in enumerate(problem.layers):
        parts = [f"x from {edges[index]:.10g} to {edges[index + 1]:.10g}"]
        if layer.liquid is None:
            parts += ["never melts", *listed(layer.solid)]
        else:
            if layer.freezing_curve is not None:
                parts.append(f"liquid fraction = {layer.freezing_curve.text}")
            else:
                verb = "melts at " if len(layer.melting) == 1 else "melts from "
                parts.append(verb + " to ".join(map(shown, layer.melting)))
            parts += [
                f"solid: {', '.join(listed(layer.solid))}",
                f"liquid: {', '.join(listed(layer.liquid))}",
            ]
        parts += listed(layer, "latent_heat", "contact_resistance", "source")
        lines.append(
            (layer.name, "; ".join(parts + [f"initial {each}" for each in listed(layer.initial)]))
        )
    start = listed(problem.initial)
    return lines + [("initial", "; ".join(start))] * bool(start)
