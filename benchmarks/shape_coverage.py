"""Measure how much of a closed front its 95% band holds, over fresh draws of the readings.

Usage: python benchmarks/shape_coverage.py [NOISE [FIRST_SEED [DRAWS]]]

An ellipse with the half-axes 2 and 1.4 is inferred from its first outline and 300 scattered
readings, with no initial or wall values. NOISE is a share of the largest temperature.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import stefan_eqx
from stefan_eqx.problem import Problem
from stefan_eqx.study.data import draw
from stefan_eqx.study.manifest import scattered_readings
from stefan_eqx.study.scoring import score
from stefan_eqx.study.withholding import restrict

ELLIPSE = Path(__file__).parents[1] / "config/shapes/ellipse.yaml"
READINGS = 300


def ellipse() -> Problem:
    """Return the whole problem, with its exact solution."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "ellipse.yaml")
        file.write_text(ELLIPSE.read_text("utf-8").replace("b: 1,", "b: 1.4,"), "utf-8")
        return stefan_eqx.read_problem(file)


def scores(truth: Problem, noise: float, seed: int) -> dict[str, float]:
    """Return the scores of the fit to one draw of the readings."""
    readings = scattered_readings(draw(truth, READINGS, noise, seed))
    posed = replace(restrict(truth, ["measurements"], {}, from_exact=True), readings=readings)
    solution = stefan_eqx.solve(posed, seed=seed)
    return score(solution, truth) | {"verified": solution.verdict.verified}


def main(noise: float = 0.01, first_seed: int = 100, draws: int = 20) -> None:
    """Print each draw's scores, and the mean share that the band held."""
    truth, held = ellipse(), []
    for seed in range(first_seed, first_seed + draws):
        found = scores(truth, noise, seed)
        held.append(found["coverage_s"])
        print(seed, ", ".join(f"{name} {value:.3g}" for name, value in found.items()), flush=True)
    print(f"mean {np.mean(held):.1%}, standard error {np.std(held, ddof=1) / draws**0.5:.1%}")


if __name__ == "__main__":
    main(*(kind(word) for kind, word in zip((float, int, int), sys.argv[1:], strict=False)))
