"""This is the table of methods, in the order in which reports show them."""

from collections.abc import Iterable
from pkgutil import resolve_name

from stefan_eqx.solvers.method import Method

_HOMES = (
    "networks.natural_gradient.method:NATURAL_GRADIENT",
    "networks.adam.method:ADAM",
    "networks.adam.method:ADAM_ADAPTIVE",
    "spectral.method:GAUSS_NEWTON",
    "enthalpy.method:ENTHALPY",
)

METHODS: dict[str, Method] = {
    method.name: method
    for method in (resolve_name(f"stefan_eqx.solvers.{home}") for home in _HOMES)
}


def in_order(names: Iterable[str]) -> list[str]:
    """Return each name once: the built-in methods in their table's order, then the rest sorted."""
    present = set(names)
    return [name for name in METHODS if name in present] + sorted(present - METHODS.keys())
