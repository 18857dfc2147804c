"""This module writes a problem of phases as a problem file, for a program that is not ours.

The file is JSON, which is YAML too, so that any language reads it without a further library.
"""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from stefan_eqx.files import write_columns, write_text
from stefan_eqx.problem.definition import Boundary, LevelSet, Problem, Table, Value
from stefan_eqx.problem.formula import Lookup


def write_problem(problem: Problem, folder: Path) -> None:
    """Write problem.yaml into `folder`, with a CSV file for each table and for the readings.

    The problem must have no layers, priors, sensor errors or readings of the front. An `exact`
    block is left out.
    """
    tables: dict[Table | Lookup, str] = {}

    def spelled(value: Value) -> Any:
        """Return a number, a formula's text, or the section that names a table's file."""
        if (table := value if isinstance(value, Table) else value.lookup) is not None:
            return {"file": tables.setdefault(table, f"table{len(tables) + 1}.csv")}
        if isinstance(value, LevelSet):
            return {"level_set": value.text}
        try:
            return float(value.text)
        except ValueError:
            return value.text

    def section(part: Any) -> dict[str, Any]:
        """Return the values that a phase or the front states, by their keys."""
        stated = {field.name: getattr(part, field.name) for field in fields(part)}
        return {key: spelled(value) for key, value in stated.items() if isinstance(value, Value)}

    def wall(boundary: Boundary) -> dict[str, Any]:
        """Return the section of one wall."""
        if boundary.coefficient is None:
            return {boundary.kind: spelled(boundary.value)}
        stated = section(boundary)
        exchange = {"coefficient": stated.pop("coefficient"), "ambient": stated.pop("value")}
        return {"convection": exchange, **stated}

    def phase(side: int) -> dict[str, Any]:
        """Return the section of one side of the front, whether or not it conducts."""
        own = section(problem.phases[side]) if side in problem.phases else {"passive": True}
        if problem.front.liquid is None:
            return own
        return {"state": "liquid" if side == problem.front.liquid else "solid", **own}

    named = problem.constants.items()
    content = {
        "title": problem.title,
        "units": {key: unit for key, unit in vars(problem.units).items() if unit},
        "geometry": problem.geometry,
        "domain": dict(problem.domain),
        "open_ends": problem.open_ends,
        "constants": {name: spelled(v) for name, v in named if not isinstance(v, Table)},
        "tables": {name: spelled(v) for name, v in named if isinstance(v, Table)},
        "unknown": dict(problem.unknown),
        "phases": [phase(side) for side in range(max(problem.phases) + 1)],
        "front": section(problem.front),
        "boundaries": {name: wall(boundary) for name, boundary in problem.boundaries.items()},
    }
    if (readings := problem.readings) is not None:
        axes = [*problem.space, "t"]
        write_columns(
            folder / "readings.csv", {key: getattr(readings, key) for key in [*axes, "u"]}
        )
        noise = {} if readings.noise is None else {"noise": readings.noise}
        content["measurements"] = {"file": "readings.csv", **noise}
    for table, name in tables.items():
        axis = {"t": table.times} if isinstance(table, Table) else {"u": np.array(table.u)}
        write_columns(folder / name, axis | {"value": np.array(table.values)})
    stated = {key: value for key, value in content.items() if value}
    write_text(folder / "problem.yaml", json.dumps(stated, indent=2, ensure_ascii=False) + "\n")
