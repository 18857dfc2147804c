"""Measure how much sooner `enthalpy` reaches heatrapy's error on Neumann's problem.

Usage:
    pip install --no-deps --target DIR heatrapy==2.1.1
    PYTHONPATH=DIR python benchmarks/against_heatrapy.py

Water at 5 °C freezes on a wall at -20 °C for two hours. Both phases have the same properties, which
suits heatrapy's nodes at the melting point. Times are CPU times, without compilation.
"""

import tempfile
import time
from pathlib import Path

import heatrapy
import numpy as np
from scipy.optimize import brentq
from scipy.special import erf, erfc

import stefan_eqx

K, CAPACITY, LATENT = 2.0, 2e6, 3e8
MELTING, COLD, WARM = 273.0, 253.0, 278.0
LENGTH, END = 0.4, 7200.0
TIMES = np.linspace(0, END, 21)[1:]
PHASE = f"{{conductivity: {K}, heat_capacity: {CAPACITY}}}"
PROBLEM = f"""
domain: {{x: [0, {LENGTH}], t: [0, {END}]}}
layers: [{{solid: {PHASE}, liquid: {PHASE}, latent_heat: {LATENT}, melting: {MELTING}}}]
initial: {{temperature: {WARM}}}
boundaries: {{x_min: {{temperature: {COLD}}}, x_max: {{temperature: {WARM}}}}}
"""


def front_error(frozen: np.ndarray) -> float:
    """Return the rms error of the frozen thicknesses at TIMES, relative to the last exact one."""

    def excess(z: float) -> float:
        drawn = (MELTING - COLD) / erf(z) - (WARM - MELTING) / erfc(z)
        return CAPACITY * drawn * np.exp(-(z**2)) / np.sqrt(np.pi) - LATENT * z

    exact = 2 * brentq(excess, 1e-3, 2) * np.sqrt(K / CAPACITY * TIMES)
    return float(np.sqrt(np.mean((frozen - exact) ** 2)) / exact[-1])


def by_heatrapy(folder: Path, cells: int) -> tuple[float, float]:
    """Return the error and the seconds of heatrapy's explicit solver, near its stability limit."""
    (folder / "water").mkdir(exist_ok=True)
    for name, value in {"cp": CAPACITY / 1000, "rho": 1000, "k": K, "lheat": LATENT}.items():
        rows = f"{MELTING}\t{value}\n" if name == "lheat" else f"200\t{value}\n350\t{value}\n"
        for state in "0a":
            (folder / "water" / f"{name}{state}.txt").write_text(rows)
    for name in "tadi", "tadd":
        (folder / "water" / f"{name}.txt").write_text("200\t0\n350\t0\n")
    dx = LENGTH / cells
    dt = TIMES[0] / np.ceil(TIMES[0] / (0.45 * dx**2 * CAPACITY / K))
    start, frozen = time.process_time(), []
    body = heatrapy.SingleObject1D(
        WARM,
        ("water",),
        (1, cells),
        dx=dx,
        dt=float(dt),
        boundaries=(COLD, WARM),
        materials_path=f"{folder}/",
        draw=[],
    )
    for _ in TIMES:
        body.compute(float(TIMES[0] + dt / 2), 10**9, solver="explicit_general", verbose=False)
        # The wall's our_seconds half cell is frozen too.
        frozen.append(
            dx * (0.5 + sum(1 - node[0][1] / LATENT for node in body.object.lheat[1:cells]))
        )
    return front_error(np.array(frozen)), time.process_time() - start


def by_enthalpy(folder: Path, **settings: float) -> tuple[float, float]:
    """Return the error and the seconds of a whole `solve`, with its coarser runs for the verdict.

    The first call compiles, and is not timed.
    """
    (folder / "problem.yaml").write_text(PROBLEM)
    problem = stefan_eqx.read_problem(folder / "problem.yaml")
    stefan_eqx.solve(problem, "enthalpy", settings=settings)
    start = time.process_time()
    solution = stefan_eqx.solve(problem, "enthalpy", settings=settings)
    return front_error(LENGTH - solution.melted(t=TIMES)), time.process_time() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        ours = {
            f"tolerance {each}": by_enthalpy(Path(scratch), tolerance=each)
            for each in (0.1, 0.03, 3e-3)
        }
        for name, (error, seconds) in ours.items():
            print(f"enthalpy, {name}: error {error:.1e} in {seconds:.3f} s")
        for cells in 100, 200, 400:
            error, seconds = by_heatrapy(Path(scratch), cells)
            soonest = min(
                (our_seconds for our_error, our_seconds in ours.values() if our_error <= error),
                default=np.inf,
            )
            print(
                f"heatrapy, {cells} cells: error {error:.1e} in {seconds:.2f} s, "
                f"{seconds / soonest:.0f}x as long"
            )
