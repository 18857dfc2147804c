"""This package holds a problem as data, and reads it from what users write. It loads without JAX.

- `definition` has `Problem`, whose parts are in `formula`, `table` and `measurements`.
- `schema` has the keys of a problem file, and `file/` reads one. `symbol_table` resolves the names
  in its formulas, and `data_files/` reads the tables and logs that it refers to.
- `validation` refuses what is physically impossible, and `unstated` finds what is left to infer.
  `layers` has the borders, initial state and liquid fraction of layers.
- `overview` writes a problem in plain words, and `serialisation` as JSON.
- `thresholds` has the size limits and the tolerances that these share.
"""
