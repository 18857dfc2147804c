"""Time each further solve of a sweep over one constant, beside a bare method of lines.

Usage: python benchmarks/sweep.py

The problem has two phases whose conductivities differ a hundredfold. The peer is Chebyshev
collocation in front-fixed coordinates under SciPy's BDF, with its quickest setting that is as
accurate. Times are CPU times, taken in turns.
"""

import os
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

os.environ.update(PJRT_NPROC="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from scipy.integrate import solve_ivp

import stefan_eqx

TIMES = np.linspace(0, 3, 61)
PROBLEM = """
domain: {x: [0, 1], t: [0, 3]}
phases:
  - {state: liquid, conductivity: 0.01, heat_capacity: 1, initial: 1 - x / 0.1}
  - {state: solid, conductivity: 1, heat_capacity: 1, initial: -0.1 * (x - 0.1)}
front: {temperature: 0, latent_heat: LATENT, initial: 0.1}
boundaries: {x_min: {temperature: 1 + 2 * t^2}, x_max: {temperature: -0.09}}
"""


def by_gauss_newton(latent_heat: float) -> np.ndarray:
    """Return the front at `TIMES` by this package, from a problem file that is read anew."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem.yaml").write_text(PROBLEM.replace("LATENT", str(latent_heat)))
        problem = stefan_eqx.read_problem(Path(folder, "problem.yaml"))
        return stefan_eqx.solve(problem).front(t=TIMES)


def by_lines(latent_heat: float, terms: int, tolerance: float) -> np.ndarray:
    """Return the front at `TIMES` by the method of lines, with this degree in each phase."""
    xi = (1 - np.cos(np.linspace(0, np.pi, terms + 1))) / 2
    weights = np.r_[2, np.ones(terms - 1), 2] * (-1.0) ** np.arange(terms + 1)
    first = np.outer(weights, 1 / weights) / (xi[:, None] - xi + np.eye(terms + 1))
    first -= np.diag(first.sum(axis=1))
    second = first @ first

    def rates(t: float, state: np.ndarray) -> np.ndarray:
        """Return the rates of both phases' inner temperatures, and the front's speed."""
        s = state[-1]
        liquid = np.concatenate([[1 + 2 * t**2], state[: terms - 1], [0]])
        solid = np.concatenate([[0], state[terms - 1 : -1], [-0.09]])
        in_liquid, in_solid = first @ liquid / s, first @ solid / (1 - s)
        speed = (in_solid[0] - 0.01 * in_liquid[-1]) / latent_heat
        warming = 0.01 * second @ liquid / s**2 + xi * speed * in_liquid
        cooling = second @ solid / (1 - s) ** 2 + (1 - xi) * speed * in_solid
        return np.concatenate([warming[1:-1], cooling[1:-1], [speed]])

    start = np.concatenate([1 - xi[1:-1], -0.09 * xi[1:-1], [0.1]])
    return solve_ivp(rates, (0, 3), start, "BDF", TIMES, rtol=tolerance, atol=tolerance / 100).y[-1]


def timed(solve: Callable[..., np.ndarray], *arguments: float) -> tuple[float, np.ndarray]:
    """Return the CPU time that `solve` takes, and its front."""
    start = time.process_time()
    front = solve(*arguments)
    return time.process_time() - start, front


if __name__ == "__main__":
    truth = by_lines(1, 40, 1e-12)

    def error(front: np.ndarray) -> float:
        return float(np.linalg.norm(front - truth) / np.linalg.norm(truth))

    first_time, front = timed(by_gauss_newton, 1)
    trials = {
        each: timed(by_lines, 1, *each)
        for each in product((10, 12, 16, 20), (1e-6, 3e-7, 1e-7, 3e-8, 1e-8))
    }
    best = min(
        (each for each in trials if error(trials[each][1]) <= error(front)),
        key=lambda each: trials[each][0],
    )
    pairs = [
        (timed(by_gauss_newton, heat)[0], timed(by_lines, heat, *best)[0])
        for heat in np.linspace(0.8, 1.25, 15)
    ]
    own, peer = np.median(pairs, axis=0)
    print(
        f"gauss-newton: error {error(front):.1e}; first solve {first_time:.2f} s, "
        f"each further one {own:.3f} s"
    )
    print(
        f"method of lines {best}: error {error(trials[best][1]):.1e}; {peer:.3f} s. "
        f"Ratio {own / peer:.1f}"
    )
