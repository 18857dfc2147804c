"""An independent solver of one-dimensional Stefan problems: finite differences and SciPy's BDF, extrapolated.

It shares no code with the package, and takes plain Python functions. The front's temperature is 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline


@dataclass
class Phase:
    """At its wall, `wall(t)` gives (a, b, g) of a * u + b * (heat flux into the material) = g."""

    conductivity: float
    capacity: float
    wall: object
    initial: object


@dataclass
class Answer:
    front: np.ndarray
    probes: np.ndarray
    end_time: float


def solve(
    phases, walls, front, latent, times, *, curvature=0, start=0.0, probes=(), cells=40, extra=0.0
):
    """`phases` maps a side to its Phase; `latent` is negative where the low side is the solid."""
    coarse, fine = (
        _march(phases, walls, front, latent, times, curvature, start, probes, n, extra)
        for n in (cells, 2 * cells)
    )
    return Answer(*((4 * getattr(fine, name) - getattr(coarse, name)) / 3 for name in vars(fine)))


def warm_up(phase, near, length, end, cells=400):
    """A slab whose wall at x = 0 obeys `near`, until that wall reaches 0 degrees: the time, and u(x, t) until then."""
    x, h = np.linspace(0, length, cells + 1), length / cells

    def profile(t, inner):
        ends = [
            _edge(phase, wall(t), side, h)
            for wall, side in ((near, inner), (phase.wall, inner[::-1]))
        ]
        return np.concatenate([ends[:1], inner, ends[1:]])

    def rates(t, inner):
        return phase.conductivity / phase.capacity * np.diff(profile(t, inner), 2) / h**2

    def onset(t, inner):
        return profile(t, inner)[0]

    onset.terminal = True
    bands = sum(np.eye(cells - 1, k=k) for k in range(-2, 3))
    state = phase.initial(x[1:-1]) + 0 * x[1:-1]
    run = solve_ivp(
        rates,
        (0, end),
        state,
        "BDF",
        dense_output=True,
        events=onset,
        rtol=1e-9,
        jac_sparsity=bands,
    )
    return run.t[-1], lambda at, t: CubicSpline(x, profile(t, run.sol(t)))(at)


def _edge(phase, wall, inner, spacing):
    a, b, g = wall
    pull = b * phase.conductivity / (6 * spacing)
    return (g + pull * (18 * inner[0] - 9 * inner[1] + 2 * inner[2])) / (a + 11 * pull)


def _march(phases, walls, front, latent, times, curvature, start, probes, n, extra):
    xi, h = np.linspace(0, 1, n + 1), 1 / n

    def profiles(t, state):
        for (side, phase), inner in zip(
            phases.items(), state[1:].reshape(len(phases), -1), strict=True
        ):
            width = state[0] - walls[side]
            yield (
                side,
                phase,
                width,
                np.concatenate([[_edge(phase, phase.wall(t), inner, h * abs(width))], inner, [0]]),
            )

    def rates(t, state):
        found = list(profiles(t, state))
        arriving = extra
        for side, phase, width, u in found:
            arriving += (
                (2 * side - 1) * phase.conductivity * (u[-4:] @ [-2, 9, -18, 11]) / (6 * h * width)
            )
        speed = arriving / latent
        changes = [[speed]]
        for side, phase, width, u in found:
            slope, bend = (u[2:] - u[:-2]) / (2 * h * width), np.diff(u, 2) / (h * width) ** 2
            laplacian = bend + (
                curvature * slope / (walls[side] + xi[1:-1] * width) if curvature else 0
            )
            changes.append(
                phase.conductivity / phase.capacity * laplacian + xi[1:-1] * speed * slope
            )
        return np.concatenate(changes)

    def arrives(t, state):
        margin = (2e-3 if curvature else 1e-6) * (walls[1] - walls[0])
        return min(state[0] - walls[0], walls[1] - state[0]) - margin

    arrives.terminal, arrives.direction = True, -1
    inside = [
        phase.initial(walls[side] + xi[1:-1] * (front - walls[side])) + 0 * xi[1:-1]
        for side, phase in phases.items()
    ]
    scale = np.concatenate([[1e-3 * (walls[1] - walls[0])], np.ones(len(phases) * (n - 1))])
    span, state = (start, times[-1]), np.concatenate([[front], *inside])
    run = solve_ivp(
        rates, span, state, "BDF", dense_output=True, events=arrives, rtol=1e-8, atol=1e-8 * scale
    )
    assert run.success
    states = run.sol(np.clip(times, start, run.t[-1])).T
    readings = np.zeros((len(times), len(probes)))
    for row, (t, state) in enumerate(zip(times, states, strict=True)):
        for side, _, width, u in profiles(t, state):
            readings[row] += np.interp((np.array(probes) - walls[side]) / width, xi, u, right=0)
    return Answer(states[:, 0], readings, run.t[-1])
