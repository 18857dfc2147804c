"""This package holds a problem as data, and reads it from what users write. It loads without JAX.

- `definition` has `Problem`, with its phases, layers and tables. Its other parts are in `formula`
  and `measurements`.
- `schema` has the keys of a problem file, and `file/` reads one. `symbol_table` resolves the names
  in its formulas, and `data_files/` reads the tables and logs that it refers to.
- `validation` refuses what is physically impossible, and `unstated` finds what is left to infer.
  `initial_fraction` compares a stated liquid fraction with the initial temperature.
- `quantities` reads the numbers that the user wants.
- `level_sets` finds the zeros of a level set.
- `overview` writes a problem in plain words, and `serialisation` as JSON. `calendar` gives dates.
- `thresholds` has the size limits and the tolerances that these share.

The names below are what the other packages use to work with a problem. They are not public.
"""

from stefan_eqx.problem.definition import (
    Boundary,
    Discrepancy,
    Exact,
    Layer,
    LevelSet,
    Phase,
    Problem,
    QuantityOfInterest,
    Table,
    Value,
    Wall,
    borders,
    initial_of,
    liquid_fraction_at,
)
from stefan_eqx.problem.formula import Formula, Tree, parse
from stefan_eqx.problem.grid import grid, grid_axes
from stefan_eqx.problem.measurements import Readings, Units, flux_label
from stefan_eqx.problem.thresholds import TOLERANCES
from stefan_eqx.problem.unstated import (
    UNSTATED_LABELS,
    conducting_ends,
    conducting_walls,
    front_limits,
    initial_front,
    is_open,
    require_determined,
    starts_empty,
    stated_values,
    states_final,
    unknowns_in,
    unstated_functions,
)

__all__ = [
    "TOLERANCES",
    "UNSTATED_LABELS",
    "Boundary",
    "Discrepancy",
    "Exact",
    "Formula",
    "Layer",
    "LevelSet",
    "Phase",
    "Problem",
    "QuantityOfInterest",
    "Readings",
    "Table",
    "Tree",
    "Units",
    "Value",
    "Wall",
    "borders",
    "conducting_ends",
    "conducting_walls",
    "flux_label",
    "front_limits",
    "grid",
    "grid_axes",
    "initial_front",
    "initial_of",
    "is_open",
    "liquid_fraction_at",
    "parse",
    "require_determined",
    "starts_empty",
    "stated_values",
    "states_final",
    "unknowns_in",
    "unstated_functions",
]
