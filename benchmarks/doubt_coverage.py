"""How often 95% intervals hold the truth in imperfect experiments: `python benchmarks/doubt_coverage.py [FIRST_SEED]`.

Each experiment's sensor_errors are drawn as its file states them, and 1% of its temperatures are spikes.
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

EACH = 35


def scores(case: Case) -> list[float]:
    """Whether it is verified, the shares of the front and the constants in their intervals, and the band's width."""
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
            scores(kind(np.random.default_rng([first + seed, number]))) for seed in range(EACH)
        ]
        show(kind.__doc__.rstrip("."), every[-EACH:])
    show("all", every)
