"""Write the reference values of config/shapes/merging.yaml, with no code of the package.

Usage: python benchmarks/joining_reference.py

An explicit enthalpy method solves one quadrant, by symmetry. It needs no rule for the fronts'
joining. The front is found in the cells that are partly frozen, from the frozen area on each line
that it crosses squarely. The script prints the change from cells that are twice as large.
"""

from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

FOLDER = Path(__file__).parents[1] / "config/shapes"
TIMES, WIDTH, HEIGHT = np.linspace(0.12, 0.6, 9), 1.2, 0.76
SIGNS = [(1, 1), (-1, 1), (1, -1), (-1, -1)]


def solve(h: float) -> tuple[list[np.ndarray], list[RegularGridInterpolator]]:
    """Return the front's points and the temperature at each of the times, on cells of side h."""
    x, y = np.ogrid[h / 2 : WIDTH : h, h / 2 : HEIGHT : h]

    def bumps(x: np.ndarray, y: np.ndarray, rate: float) -> np.ndarray:
        return sum(np.exp(-rate * ((x - centre) ** 2 + y**2)) for centre in (-0.5, 0.5))

    offsets = h * (np.arange(8) - 3.5) / 8
    enthalpy = np.mean([bumps(x + a, y + b, 18) < 0.2 for a in offsets for b in offsets], axis=0)
    sink, steps = 60 * bumps(x, y, 25), round(0.06 / (0.24 * h**2)) + 1
    fronts, temperatures, dt = [], [], 0.06 / steps
    for step in range(10 * steps):
        u = np.pad(np.minimum(enthalpy, 0), 1, "edge")
        around = u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2]
        # The source acts in the ice alone.
        frozen = np.clip(1 - enthalpy, 0, 1)
        enthalpy += dt * ((around - 4 * u[1:-1, 1:-1]) / h**2 - (step + 0.5) * dt * sink * frozen)
        if (step + 1) % steps == 0 and step >= steps:
            fronts.append(front_points(np.clip(1 - enthalpy, 0, 1), h))
            field, axes = np.minimum(enthalpy, 0), (x.ravel(), y.ravel())
            temperatures.append(RegularGridInterpolator(axes, field, "linear", False, None))
    return fronts, temperatures


def front_points(frozen: np.ndarray, h: float) -> np.ndarray:
    """Return a point wherever a line of cells passes from ice to water within a few of them."""
    points = []
    for axis, shares in enumerate([frozen.T, frozen]):
        for line, cell in np.argwhere(np.diff(shares > 0.5)[:, 2:-2]) + np.array([0, 2]):
            near = shares[line, cell - 2 : cell + 4]
            if abs(near[0] - near[-1]) > 0.999:
                along = cell - 2 + (near.sum() if near[0] > 0.5 else 6 - near.sum())
                points.append(np.roll([along, line + 0.5], axis) * h)
    return np.array(points)


def write(name: str, heading: str, rows: np.ndarray) -> None:
    np.savetxt(FOLDER / f"merging.{name}.csv", rows, "%.5g", ",", header=heading, comments="")


if __name__ == "__main__":
    (coarse, coarse_fields), (fronts, fields) = solve(0.01), solve(0.005)
    random, on_front, inside, gaps, changes = np.random.default_rng(0), [], [], [], []
    for t, front, rough, field, rough_field in zip(
        TIMES, fronts, coarse, fields, coarse_fields, strict=True
    ):
        chosen = random.choice(front, 40, replace=False) * random.choice(SIGNS, 40)
        on_front.append(np.column_stack([chosen, np.full(40, t)]))
        # The two nearest points stand for the fine front's tangent.
        first, second = front[KDTree(front).query(rough, [1, 4])[1].T]
        (a, b), (c, d) = (second - first).T, (rough - first).T
        gaps.append((a * d - b * c) / np.hypot(a, b))
        # These are nodes of the grid on which an outside solver answers.
        at = 2.8 / 50 * random.integers([-20, -13], [21, 14], (60, 2))
        inside.append(np.column_stack([at, np.full(60, t), field(np.abs(at))]))
        changes.append(field(np.abs(at)) - rough_field(np.abs(at)))
    points, readings = np.vstack(on_front), np.vstack(inside)
    write("front", "x,y,t", points)
    write("temperature", "x,y,t,u", readings)
    size = np.sqrt(points[:, :2].var(axis=0).sum())
    print(f"front: {np.sqrt(np.mean(np.concatenate(gaps) ** 2)) / size:.1e}")
    print(f"temperature: {np.linalg.norm(changes) / np.linalg.norm(readings[:, 3]):.1e}")
