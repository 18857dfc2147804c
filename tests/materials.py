"""This module writes layered problems for tests, and gives their closed-form solutions."""

import numpy as np
import yaml
from scipy.optimize import brentq, fsolve
from scipy.special import erf, erfc

from stefan_eqx import read_problem

SOLID = {"conductivity": 2.0, "heat_capacity": 1.0}
LIQUID = {"conductivity": 0.5, "heat_capacity": 2.0}
ICE = {"solid": SOLID, "liquid": LIQUID, "latent_heat": 5.0, "melting": 0}
INERT = {"thickness": 0.25, "conductivity": 1, "heat_capacity": 1}
COLD, WARM = -1.0, 0.5
FREEZING = {
    "domain": {"x": [0, 4], "t": [0, 1]},
    "layers": [ICE],
    "initial": {"temperature": WARM},
    "boundaries": {"x_min": {"temperature": COLD}, "x_max": {"temperature": WARM}},
}


def write_layers(folder, **changes):
    """Write Neumann's problem as one layer, with `changes` in place of its top-level keys."""
    path = folder / "problem.yaml"
    path.write_text(yaml.safe_dump(FREEZING | changes, sort_keys=False), encoding="utf-8")
    return path


def layered(folder, **changes):
    """Return the problem that `write_layers` writes."""
    return read_problem(write_layers(folder, **changes))


def write_columns(path, **columns):
    """Write the columns as a CSV file, and return the entry that names it in a problem file."""
    np.savetxt(
        path,
        np.column_stack(list(columns.values())),
        delimiter=",",
        header=",".join(columns),
        comments="",
    )
    return {"file": path.name}


def _erf_slope(z):
    return 2 / np.sqrt(np.pi) * np.exp(-(z**2))


def neumann():
    """Return the temperature u(x, t) and the front s(t) of FREEZING, on a half-line."""
    (k1, c1), (k2, c2) = SOLID.values(), LIQUID.values()
    a1, a2 = np.sqrt(k1 / c1), np.sqrt(k2 / c2)

    def excess(rate):
        """Return the residual of the Stefan condition for the front s = 2 · rate · √t."""
        drawn = -COLD * k1 / a1 * _erf_slope(rate / a1) / erf(rate / a1)
        supplied = WARM * k2 / a2 * _erf_slope(rate / a2) / erfc(rate / a2)
        return (drawn - supplied) / 2 - ICE["latent_heat"] * rate

    rate = brentq(excess, 1e-6, 2)

    def u(x, t):
        z = x / (2 * np.sqrt(t))
        return np.where(
            z < rate,
            COLD * (1 - erf(z / a1) / erf(rate / a1)),
            WARM * (1 - erfc(z / a2) / erfc(rate / a2)),
        )

    return u, lambda t: 2 * rate * np.sqrt(t)


def lunardini(solidus):
    """Return the layer and the temperature u(x, t) of Lunardini's problem of three zones.

    These are frozen, freezing between 0 and `solidus`, and thawed. Within that range the latent
    heat acts as a heat capacity, so each zone obeys a linear heat equation.
    """
    material = {"conductivity": 1.0, "heat_capacity": 4.0}
    outer, inner = 0.5, (4 - ICE["latent_heat"] / solidus) ** -0.5

    def heights(low, high):
        """Return each zone's factor of erf, if the zones meet at x / (2 √t) = low and high."""
        within = -solidus / (erf(high / inner) - erf(low / inner))
        return (solidus - COLD) / erf(low / outer), within, WARM / erfc(high / outer)

    def flux_jumps(ends):
        """Return the jumps in the heat flux where the zones meet."""
        frozen, within, thawed = heights(*ends)
        sides = np.array([frozen, thawed]) * _erf_slope(ends / outer) / outer
        return sides - within * _erf_slope(ends / inner) / inner

    low, high = fsolve(flux_jumps, (0.15, 0.35), xtol=1e-13)
    frozen, within, thawed = heights(low, high)

    def u(x, t):
        z = x / (2 * np.sqrt(t))
        zones = (
            COLD + frozen * erf(z / outer),
            solidus + within * (erf(z / inner) - erf(low / inner)),
        )
        return np.select([z < low, z < high], zones, WARM - thawed * erfc(z / outer))

    return ICE | {"solid": material, "liquid": material, "melting": [solidus, 0]}, u
