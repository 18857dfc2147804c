"""This is the table of methods, in the order in which reports show them."""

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
