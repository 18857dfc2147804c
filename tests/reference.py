"""An independent solver of 1D Stefan problems, by finite differences and SciPy's BDF.

It shares no code with the package, and takes plain Python functions. The front's temperature is 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline


@dataclass
class Phase:
    """A phase's material, the condition at its wall, and its temperature `initial(x)`.

    `wall(t)` gives (a, b, g) of a * u + b * (heat flux into the material) = g.
    """

    conductivity: float
    capacity: float
    wall: object
    initial: object


@dataclass
class Answer:
    """The front and the probes' temperatures at the times asked for, and the solution's end."""

    front: np.ndarray
    probes: np.ndarray
    end_time: float


def solve(
    phases, walls, front, latent, times, *, curvature=0, start=0.0, probes=(), cells=40, extra=0.0
):
    """Return Richardson's extrapolation of the answers with `cells` and twice as many a phase.

    `phases` maps a side to its Phase, `walls` holds both ends' x, and `front` is the front's
    position at the time `start`. `latent` is negative where the low side is the solid. `curvature`
    is 1 in a cylinder and 2 in a sphere, and `extra` is a further heat flux into the front.
    """
    coarse, fine = (
        _integrate(phases, walls, front, latent, times, curvature, start, probes, n, extra)
        for n in (cells, 2 * cells)
    )
    return Answer(*((4 * getattr(fine, name) - getattr(coarse, name)) / 3 for name in vars(fine)))


def warm_up(phase, near, length, end, cells=400):
    """Return the time at which a slab's wall at x = 0 reaches 0 degrees, and u(x, t) until then.

    That wall obeys `near`, and the far one `phase.wall`.
    """
    x, h = np.linspace(0, length, cells + 1), length / cells

    def profile(t, inner):
        ends = [
            _wall_temperature(phase, wall(t), side, h)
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


def _wall_temperature(phase, wall, inner, spacing):
    """Return the temperature that meets a wall's condition, by a one-sided difference formula."""
    a, b, g = wall
    conductance = b * phase.conductivity / (6 * spacing)
    return (g + conductance * (18 * inner[0] - 9 * inner[1] + 2 * inner[2])) / (
        a + 11 * conductance
    )


def _integrate(phases, walls, front, latent, times, curvature, start, probes, n, extra):
    """Return the answer on `n` cells a phase, which stretch from its wall to the front.

    The state is the front's position and then the inner temperatures. It ends if the front meets a
    wall.
    """
    xi, h = np.linspace(0, 1, n + 1), 1 / n

    def profiles(t, state):
        """Yield each phase's side, the phase, its signed width and its nodes' temperatures."""
        for (side, phase), inner in zip(
            phases.items(), state[1:].reshape(len(phases), -1), strict=True
        ):
            width = state[0] - walls[side]
            at_wall = _wall_temperature(phase, phase.wall(t), inner, h * abs(width))
            yield side, phase, width, np.concatenate([[at_wall], inner, [0]])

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
            slope, second = (u[2:] - u[:-2]) / (2 * h * width), np.diff(u, 2) / (h * width) ** 2
            laplacian = second + (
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
    for (side, phase), inner in zip(
        phases.items(), np.split(states[:, 1:], len(phases), axis=1), strict=True
    ):
        width = states[:, 0] - walls[side]
        wall = np.array([phase.wall(t) for t in times]).T
        at_wall = _wall_temperature(phase, wall, inner.T, h * abs(width))
        shares = (np.array(probes) - walls[side]) / width[:, None]
        u = _cubic(np.column_stack([at_wall, inner, 0 * width]), np.clip(shares, 0, 1) * n)
        readings += np.where(shares < 1, u, 0)
    return Answer(states[:, 0], readings, run.t[-1])


def _cubic(values, places):
    """Return each row of `values` at its row of fractional indices, by Lagrange's cubic."""
    first = np.clip(places.astype(int) - 1, 0, values.shape[1] - 4)
    return sum(
        np.take_along_axis(values, first + i, axis=1)
        * np.prod([(places - first - j) / (i - j) for j in range(4) if j != i], axis=0)
        for i in range(4)
    )
