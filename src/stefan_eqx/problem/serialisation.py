"""A problem as JSON: canonical, lossless, and with its tables and readings inside."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from stefan_eqx.problem.definition import Boundary, Exact, Front, Initial, Layer, Phase, Problem
from stefan_eqx.problem.formula import Formula, parse
from stefan_eqx.problem.measurements import FrontReadings, Readings, Units
from stefan_eqx.problem.table import Profile, Table


def to_json(problem: Problem) -> dict[str, Any]:
    """The same for any two files that state the same problem, however they spell and order it."""
    return _plain(problem)


def from_json(stored: Mapping[str, Any]) -> Problem:
    readings, exact = stored["readings"], stored["exact"]
    return Problem(
        title=stored["title"],
        domain={axis: (low, high) for axis, (low, high) in stored["domain"].items()},
        geometry=stored["geometry"],
        constants=_values(stored["constants"]),
        unknown=dict(stored["unknown"]),
        phases={int(side): Phase(**_values(phase)) for side, phase in stored["phases"].items()},
        front=Front(**_values(stored["front"])),
        boundaries={
            wall: Boundary(
                boundary["kind"],
                *(_value(boundary.get(k)) for k in ("value", "coefficient", "heat_flux")),
            )
            for wall, boundary in stored["boundaries"].items()
        },
        readings=readings and Readings.from_json(readings),
        exact=exact
        and Exact(
            {int(side): parse(u) for side, u in exact["temperature"].items()}, parse(exact["front"])
        ),
        open_ends=tuple(stored.get("open_ends", ())),
        priors=dict(stored.get("priors", {})),
        front_readings=FrontReadings.from_json(ruler)
        if (ruler := stored.get("front_readings"))
        else None,
        units=Units(**stored.get("units", {})),
        layers=tuple(map(_layer, stored.get("layers", ()))),
        initial=Initial(**_values(stored.get("initial", {}))),
    )


def _layer(stored: Mapping[str, Any]) -> Layer:
    formulas = ("thickness", "contact_resistance", "source", "latent_heat", "freezing_curve")
    return Layer(
        name=stored["name"],
        solid=Phase(**_values(stored["solid"])),
        liquid=stored["liquid"] and Phase(**_values(stored["liquid"])),
        melting=tuple(map(parse, stored["melting"])),
        initial=Initial(**_values(stored["initial"])),
        **{name: _value(stored[name]) for name in formulas},
    )


def _plain(item: Any) -> Any:
    if isinstance(item, Formula):
        return item.text
    if is_dataclass(item):
        item = {field.name: getattr(item, field.name) for field in fields(item)}
    if isinstance(item, Mapping):
        return {str(key): _plain(item[key]) for key in sorted(item)}
    if isinstance(item, np.ndarray | np.generic):
        # Adding 0 turns -0.0 into 0.0, and JSON has no NaN.
        return np.where(np.isnan(item), np.array(None), np.add(item, 0)).tolist()
    if isinstance(item, tuple | list):
        return [_plain(part) for part in item]
    return item + 0.0 if isinstance(item, float) else item


def _value(stored: Any) -> Any:
    if isinstance(stored, Mapping) and "x" in stored:
        return Profile(tuple(stored["x"]), tuple(stored["values"]))
    if isinstance(stored, Mapping):
        return Table(
            np.array(stored["times"], dtype=float), np.array(stored["values"], dtype=float)
        )
    return parse(stored) if isinstance(stored, str) else stored


def _values(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _value(value) for name, value in stored.items()}
