"""This package has `solve`, its refusals, its choice of a method, and the saved `Solution`."""
