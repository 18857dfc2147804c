"""What users write: the problem file, its formulas, readings and tables. Loads without JAX."""
