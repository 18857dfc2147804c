"""The labels of quantities whose units follow from those that a problem states."""

from stefan_eqx.problem.measurements import Units


def flux_label(units: Units, name: str) -> str:
    """A file states no unit of energy: it is that of its heat capacities."""
    return f"{name} (energy/{units.length}²/{units.time})" if units.length and units.time else name
