"""Measure the CPU time and memory to read and to solve logs of 10,000 and 1,000,000 readings.

Usage: python benchmarks/long_log.py [--read-only]

Each log holds Neumann's solution for ice on a cold plate, with noise. The plate's temperature is to
be found.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf

PLATE, END, PROBES = -15, 7200, np.array([0.002, 0.006, 0.012, 0.02])
COLUMNS = dict(zip("ABCD", PROBES.tolist(), strict=True))
PROBLEM = f"""
domain: {{x: [0, 0.06], t: [0, {END}]}}
unknown: {{plate: -5}}
phases: [{{state: solid, conductivity: 2.22, heat_capacity: 917 * 2050}}]
front: {{temperature: 0, latent_heat: 917 * 334e3, initial: 0}}
boundaries: {{x_min: {{temperature: plate}}}}
measurements: {{file: log.csv, probes: {json.dumps(COLUMNS)}}}
"""


def write_log(folder: Path, readings: int) -> None:
    """Write the problem and its log, which has ISO clock times, semicolons and decimal commas."""
    growth = brentq(
        lambda g: np.sqrt(np.pi) * g * np.exp(g**2) * erf(g) + PLATE * 2050 / 334e3, 1e-3, 1
    )
    milliseconds = np.linspace(0, 1000 * END, readings // len(PROBES)).astype(int)
    depth = 2 * np.sqrt(2.22 / (917 * 2050) * np.maximum(milliseconds[:, None] / 1000, 1e-9))
    u = np.minimum(PLATE * (1 - erf(PROBES / depth) / erf(growth)), 0)
    u += np.random.default_rng(0).normal(0, 0.1, u.shape)
    clock = np.datetime_as_string(np.datetime64("2026-01-15T09:00:00.000") + milliseconds)
    cells = ("{:.3f};{:.3f};{:.3f};{:.3f}".format(*row).replace(".", ",") for row in u.tolist())
    (folder / "log.csv").write_text(
        "\n".join(["Time;A;B;C;D", *map(";".join, zip(clock, cells, strict=True))])
    )
    (folder / "problem.yaml").write_text(PROBLEM)


def measure(path: str) -> None:
    """Print the time to read and to solve a problem, and this process's peak memory."""
    import stefan_eqx

    read_problem, start = stefan_eqx.read_problem, time.process_time()
    problem = read_problem(path)
    line = f"{problem.readings.total():>9,} readings: read {time.process_time() - start:5.2f} s"
    if "--read-only" not in sys.argv:
        start = time.process_time()
        solution = stefan_eqx.solve(problem)
        line += (
            f", solve {time.process_time() - start:5.1f} s, verified {solution.verdict.verified}"
        )
        line += f", plate {solution.unknown['plate'].value:.4f} (true {PLATE})"
    print(f"{line}, peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if sys.argv[-1].endswith(".yaml"):
    measure(sys.argv[-1])
else:
    for count in 10_000, 1_000_000:
        with tempfile.TemporaryDirectory() as scratch:
            write_log(Path(scratch), count)
            command = [sys.executable, *sys.argv, str(Path(scratch, "problem.yaml"))]
            subprocess.run(command, check=True, env=os.environ | {"PJRT_NPROC": "1"})
