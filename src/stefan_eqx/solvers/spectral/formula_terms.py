"""How many terms the problem's own formulas call for. A heater between the nodes leaves no trace in a series' tail."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy.fft import dct

from stefan_eqx.errors import Key
from stefan_eqx.physics.conditions import face
from stefan_eqx.physics.material import CURVATURE, stated
from stefan_eqx.problem.unstated import stated_values
from stefan_eqx.solvers.spectral.collocation import Collocation
from stefan_eqx.solvers.spectral.window import FRONT, Window

LOOKS_IN_XI, LOOKS_IN_Y = 256, 64


def terms_for_formulas(
    collocation: Collocation, window: Window, side: int, tolerance: float
) -> tuple[int, int]:
    """Across the phase on `side`, and along y. A term counts by the heat that it holds, which falls with its degree."""
    in_xi = in_y = 1
    for values in _formulas(collocation, window, side):
        sizes = np.abs(dct(dct(np.nan_to_num(values, posinf=0, neginf=0), axis=0), axis=1)).max(
            axis=2
        )
        i, j = np.indices(sizes.shape) + 1
        matters = sizes / np.maximum(i, j) > tolerance * sizes.max()
        in_xi, in_y = i[matters].max(initial=in_xi), j[matters].max(initial=in_y)
    return int(in_xi), int(in_y)


def _formulas(collocation: Collocation, window: Window, side: int) -> Iterator[np.ndarray]:
    """Each formula that varies in space and bears on the phase, on a fine grid over (xi, y, t).

    The grid leaves out the ends, where a formula may be singular.
    """
    problem, domain = collocation.problem, window.domain
    formulas = [
        (key, value)
        for key, value in stated_values(problem)
        if value.names & {"x", "y"} and _bears_on(collocation, window, side, key)
    ]
    if not formulas:
        return
    points = window.points(
        FRONT, np.zeros(1), chebpts1(LOOKS_IN_Y if "y" in domain else 1), chebpts1(3)
    )
    y, t, s = (
        values.reshape(1, -1, 3)
        for values in (points["y"], points["t"], window.value(FRONT, points))
    )
    wall, xi = (
        domain["x"][side],
        window.stretch[side].backward(chebpts1(LOOKS_IN_XI))[:, None, None],
    )
    inside = wall + xi * (s - wall)
    for key, value in formulas:
        at = {"x": s if key[0] == "front" else inside, "y": y, "t": t}
        if key[-1] == "initial":
            at["t"] = np.full_like(t, window.start)
        if key[0] == "boundaries":
            at |= {
                axis: np.full_like(t, domain[axis][end]) for axis, end in face(str(key[1])).items()
            }
        yield stated(problem, value, at) * at["x"] ** CURVATURE[problem.geometry]


def _bears_on(collocation: Collocation, window: Window, side: int, key: Key) -> bool:
    if key[-1] in ("final", "position") or (key[0] == "phases" and key[1] != side):
        return False
    if key[-1] == "initial":
        return window.start == window.domain["t"][0] and not (
            key[0] == "phases" and side in collocation.empty
        )
    return True
