"""Measure how often the 95% band holds the true front, over enough seeds to tell.

Usage: python benchmarks/band_coverage.py

The cells of one seed share their draws, so seeds are what counts, and ten cells stand for the forty
noisy ones.
"""

import os
import sys
from pathlib import Path

import numpy as np

os.environ["PJRT_NPROC"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from paper_cells import paper, posed

import stefan_eqx
from stefan_eqx.study.scoring import score

SEEDS = range(200, 230)
CELLS = {
    "1d1p": [(10, 0.02), (20, 0.1), (50, 0.01), (100, 0.05)],
    "1d2p": [(20, 0.02), (50, 0.1), (100, 0.01)],
    "2d1p": [(50, 0.05), (100, 0.01), (200, 0.1)],
}


def coverage(name: str, size: int, noise: float, seed: int) -> float:
    """Return the share of the true front within the default method's band, in one cell."""
    problem = posed(name, ["measurements"], size, noise, seed)
    return score(stefan_eqx.solve(problem, seed=seed), paper(name))["coverage_s"]


if __name__ == "__main__":
    cells = [(name, *cell) for name, own in CELLS.items() for cell in own]
    by_seed = np.array([np.mean([coverage(*cell, seed) for cell in cells]) for seed in SEEDS])
    print(
        f"mean {by_seed.mean():.1%}, standard error {by_seed.std(ddof=1) / len(SEEDS) ** 0.5:.1%}"
    )
    print(
        f"single seeds: {by_seed.min():.1%} to {by_seed.max():.1%}, "
        f"and {np.sum(by_seed > 0.99)} above 99%"
    )
