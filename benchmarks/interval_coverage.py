"""This benchmark measures how often 95% intervals hold the truth in imperfect experiments.

Run it as `python benchmarks/interval_coverage.py [FIRST_SEED]`. Each experiment's sensor errors are
drawn as its file states them, and 1% of its temperatures are spikes.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

os.environ["PJRT_NPROC"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from benches import KINDS
from cases import Case

import stefan_eqx

RUNS = 35
"""The number of experiments of each kind."""


def scores(case: Case) -> list[float]:
    """Solve a case, and return its four scores.

    They are whether it is verified, the shares of the true front and of the true constants that
    lie in their intervals, and the band's mean half-width over the front's travel.
    """
    with tempfile.TemporaryDirectory() as folder:
        solution = stefan_eqx.solve(case.problem(Path(folder)))
    low, high = solution.front_band(**case.at)
    held = [
        solution.unknown[name].low <= truth <= solution.unknown[name].high
        for name, truth in case.unknown.items()
    ]
    front = np.mean((low <= case.front) & (case.front <= high))
    width = np.mean(high - low) / 2 / np.ptp(case.front)
    return [solution.verdict.verified, front, np.mean(held) if held else np.nan, width]


def show(name: str, rows: list[list[float]]) -> None:
    """Print a row of the table: the means of the first three scores, and the last one's median."""
    columns = [column[~np.isnan(column)] for column in np.array(rows, float).T]
    shares = [f"{column.mean():.1%}" if len(column) else "" for column in columns[:3]]
    print(
        f"| {name} | {len(rows)} | {' | '.join(shares)} | {np.median(columns[3]):.2%} |", flush=True
    )


if __name__ == "__main__":
    first, every = int(sys.argv[1]) if sys.argv[1:] else 1000, []
    print("| experiment | runs | verified | front held | constants held | half-width / travel |")
    for number, kind in enumerate(KINDS):
        every += [
            scores(kind(np.random.default_rng([first + seed, number]))) for seed in range(RUNS)
        ]
        show(kind.__doc__.rstrip("."), every[-RUNS:])
    show("all", every)
