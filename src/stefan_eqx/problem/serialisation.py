"""This module stores a problem as JSON, losslessly and with its tables and readings inside."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from stefan_eqx.problem.definition import (
    Boundary,
    Discrepancy,
    Exact,
    Front,
    Initial,
    JointPrior,
    Layer,
    LevelSet,
    Phase,
    Problem,
    Profile,
    QuantityOfInterest,
    Table,
)
from stefan_eqx.problem.formula import Formula, Lookup, parse
from stefan_eqx.problem.measurements import FrontReadings, HeldOut, Readings, Sensor, Units

_LATER_FIELDS = {
    "z",
    "share_readings",
    "held_out",
    "joint_prior",
    "quantities",
    "start",
    "x_is_depth",
}
"""These are left out while empty, so that a problem without them keeps its released form."""


def to_json(problem: Problem) -> dict[str, Any]:
    """Return the problem as JSON data in a canonical form.

    It is the same for any two files that state the same problem, however they spell and order it.
    """
    return to_plain(problem)


def from_json(stored: Mapping[str, Any]) -> Problem:
    """Return the problem that `to_json` stored. Keys that an older format lacks have defaults."""
    held_out, joint_prior = stored.get("held_out"), stored.get("joint_prior")
    return Problem(
        title=stored["title"],
        domain={axis: (low, high) for axis, (low, high) in stored["domain"].items()},
        geometry=stored["geometry"],
        constants=_values(stored["constants"]),
        unknown=dict(stored["unknown"]),
        phases={int(side): Phase(**_values(phase)) for side, phase in stored["phases"].items()},
        front=Front(**_values(stored["front"])),
        boundaries={
            wall: Boundary(**_values(boundary, keep="kind"))
            for wall, boundary in stored["boundaries"].items()
        },
        exact=stored["exact"] and _exact(stored["exact"]),
        open_ends=tuple(stored.get("open_ends", ())),
        priors=dict(stored.get("priors", {})),
        units=Units(**stored.get("units", {})),
        layers=tuple(map(_layer, stored.get("layers", ()))),
        initial=Initial(**_values(stored.get("initial", {}))),
        **_measured(stored),
        held_out=held_out and HeldOut(**_measured(held_out)),
        joint_prior=joint_prior and _joint_prior(joint_prior),
        quantities=tuple(
            QuantityOfInterest(**each | {"during": tuple(each["during"])})
            for each in stored.get("quantities", ())
        ),
        start=stored.get("start"),
        x_is_depth=stored.get("x_is_depth", False),
    )


def _measured(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the stored readings of each kind, or None, by the name of their field."""
    of_melting = {name: stored.get(name) for name in ("front_readings", "share_readings")}
    return {
        "readings": stored["readings"] and _readings(stored["readings"]),
        **{name: own and FrontReadings(**_arrays(own, float)) for name, own in of_melting.items()},
    }


def _joint_prior(stored: Mapping[str, Any]) -> JointPrior:
    return JointPrior(
        folder=stored["folder"],
        names=tuple(stored["names"]),
        is_logarithmic=tuple(stored["is_logarithmic"]),
        correlation=tuple(map(tuple, stored["correlation"])),
        discrepancy=stored["discrepancy"] and Discrepancy(**stored["discrepancy"]),
    )


def _readings(stored: Mapping[str, Any]) -> Readings:
    """Return stored temperature readings, with their lists as arrays and tuples again."""
    ranges = stored["ranges"]
    others: dict[str, Any] = {
        "probes": tuple(stored["probes"]),
        "ranges": ranges and {name: tuple(ends) for name, ends in ranges.items()},
        "spikes": tuple(map(tuple, stored.get("spikes", ()))),
        "fault_codes": tuple(map(tuple, stored.get("fault_codes", ()))),
        "thinned": tuple(stored.get("thinned", ())),
        "sensors": tuple(Sensor(**_values(sensor)) for sensor in stored.get("sensors", ())),
    }
    return Readings(**_arrays(stored) | others)


def _exact(stored: Mapping[str, Any]) -> Exact:
    temperature = {int(side): parse(u) for side, u in stored["temperature"].items()}
    return Exact(temperature, _value(stored["front"]))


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


def to_plain(item: Any) -> Any:
    """Return any part of a problem, or any nest of arrays, as JSON data, with its keys sorted."""
    if isinstance(item, Formula) and item.lookup:
        return to_plain({"u": item.lookup.u, "values": item.lookup.values})
    if isinstance(item, Formula):
        return {"level_set": item.text} if isinstance(item, LevelSet) else item.text
    if is_dataclass(item):
        item = {field.name: getattr(item, field.name) for field in fields(item)}
        for name in _LATER_FIELDS & item.keys():
            if not isinstance(item[name], np.ndarray) and not item[name]:
                del item[name]
    if isinstance(item, Mapping):
        return {str(key): to_plain(item[key]) for key in sorted(item)}
    if isinstance(item, np.ndarray | np.generic):
        # Adding 0 turns -0.0 into 0.0, and JSON has no NaN.
        return np.where(np.isnan(item), np.array(None), np.add(item, 0)).tolist()
    if isinstance(item, tuple | list):
        return [to_plain(part) for part in item]
    return item + 0.0 if isinstance(item, float) else item


def _value(stored: Any) -> Any:
    """Return a stored profile, table or formula. A number or None is returned as it is."""
    if isinstance(stored, Mapping) and "level_set" in stored:
        return LevelSet(parse(stored["level_set"]).tree)
    if isinstance(stored, Mapping) and "u" in stored:
        return Formula(("lookup", "u", Lookup(tuple(stored["u"]), tuple(stored["values"]))))
    if isinstance(stored, Mapping) and "x" in stored:
        return Profile(tuple(stored["x"]), tuple(stored["values"]))
    if isinstance(stored, Mapping):
        return Table(**_arrays(stored, float))
    return parse(stored) if isinstance(stored, str) else stored


def _values(stored: Mapping[str, Any], keep: str | None = None) -> dict[str, Any]:
    """Return `stored` with its formulas and tables restored. The key `keep` holds plain text."""
    return {name: value if name == keep else _value(value) for name, value in stored.items()}


def _arrays(stored: Mapping[str, Any], dtype: type | None = None) -> dict[str, Any]:
    """Return `stored` with each of its lists as an array. As a float, None becomes NaN."""
    return {
        name: np.array(value, dtype) if isinstance(value, list) else value
        for name, value in stored.items()
    }
