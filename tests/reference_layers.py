"""An independent solver of conduction through layers, by finite volumes and SciPy's LSODA.

It shares no code with the package. A layer may melt gradually, but has no sharp front.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid, odeint
from scipy.interpolate import CubicSpline


@dataclass
class Layer:
    """A layer's far border, and its properties as functions of the temperature.

    `latent(u)` is the latent heat that a volume holds, and `resistance` is to the layer before.
    """

    end: float
    conductivity: object
    capacity: object
    latent: object
    resistance: float = 0.0


def solve(layers, start, walls, initial, times, probes, *, curvature=0, cells=150):
    """Return the temperature at each of the `times` and `probes`, for a body from x = `start`.

    Each of the two `walls(t)` gives (a, b, g) of a * u + b * (heat flux into the body) = g.
    Temperatures must stay between -8 and 8.
    """
    knots, borders = np.linspace(-8, 8, 32001), [start, *(layer.end for layer in layers)]
    counts = np.maximum(np.round(cells * np.diff(borders) / np.ptp(borders)), 8).astype(int)
    edges = np.append(0, np.cumsum(counts))
    faces = np.interp(np.arange(edges[-1] + 1), edges, borders)
    x, half, area = (faces[1:] + faces[:-1]) / 2, np.diff(faces) / 2, faces**curvature
    volume = np.diff(faces ** (curvature + 1)) / (curvature + 1)
    parts = list(map(slice, edges[:-1], edges[1:]))
    enthalpies = [
        cumulative_trapezoid(layer.capacity(knots), knots, initial=0) + layer.latent(knots)
        for layer in layers
    ]
    contact = np.zeros(len(x) - 1)
    contact[edges[1:-1] - 1] = [layer.resistance for layer in layers[1:]]

    def temperature(state):
        pairs = zip(parts, enthalpies, strict=True)
        return np.concatenate([np.interp(state[..., at], h, knots) for at, h in pairs], axis=-1)

    def rates(state, t):
        u = temperature(state)
        pairs = zip(parts, layers, strict=True)
        resistance = half / np.concatenate([layer.conductivity(u[at]) for at, layer in pairs])
        inflows = [
            (g - a * u[end]) / (b + a * resistance[end])
            for end, (a, b, g) in ((0, walls[0](t)), (-1, walls[1](t)))
        ]
        between = -np.diff(u) / (resistance[1:] + resistance[:-1] + contact)
        return -np.diff(area * np.concatenate([inflows[:1], between, [-inflows[1]]])) / volume

    pairs = zip(parts, enthalpies, strict=True)
    first = np.concatenate([np.interp(initial(x[at]) + 0 * x[at], knots, h) for at, h in pairs])
    states = odeint(rates, first, [0, *times], ml=1, mu=1, rtol=1e-6, atol=1e-6, mxstep=10**6)[1:]
    u, holders = temperature(states), [parts[i] for i in np.searchsorted(borders, probes) - 1]
    return np.column_stack(
        [CubicSpline(x[at], u[:, at], axis=1)(p) for p, at in zip(probes, holders, strict=True)]
    )
