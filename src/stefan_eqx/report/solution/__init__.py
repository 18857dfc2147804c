"""The folder that `stefan-eqx solve` writes: the solution, its tables, its summary and its report."""
