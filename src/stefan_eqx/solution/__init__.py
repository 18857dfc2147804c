"""This package has `solve`, its choice of a method, and the `Solution` that users hold."""
