"""Compare natural-gradient with the paper's errors in its 57 cells, or measure its bands.

Usage: python benchmarks/natural_gradient.py SEED [SEED ...]     every cell with each seed
       python benchmarks/natural_gradient.py bands               three noisy cells with 20 seeds
"""

import os
import sys
import time
from pathlib import Path

os.environ["PJRT_NPROC"] = "1"
ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from paper_cells import paper, posed  # noqa: E402

import stefan_eqx  # noqa: E402
from stefan_eqx.study.scoring import score  # noqa: E402

CELL = ["experiment", "measurements", "noise"]
GIVEN = {"direct": ["initial", "boundaries"], "inverse1": ["initial", "final"]}


def run(experiment: str, measurements: int, noise: float, seed: int) -> dict[str, float]:
    """Solve one cell with one seed, log its scores and CPU time, and return them."""
    name, kind = experiment.split("-")
    given = (
        ["initial", "front"] if experiment == "1d1p-inverse1" else GIVEN.get(kind, ["measurements"])
    )
    problem = posed(
        name,
        given,
        measurements,
        noise,
        seed,
        {"k1": 0.1, "k2": 0.1} if kind == "diffusivity" else {},
    )
    start = time.process_time()
    solution = stefan_eqx.solve(problem, "natural-gradient", seed)
    scores = {"seconds": time.process_time() - start} | score(solution, paper(name))
    print(
        experiment,
        measurements,
        noise,
        seed,
        {key: float(value) for key, value in scores.items()},
        file=sys.stderr,
    )
    return scores


def bands() -> None:
    """Print the share of the true front within the 95% band, for three noisy cells."""
    for cell in (
        ("1d1p-inverse2", 20, 0.05),
        ("1d2p-inverse2", 50, 0.02),
        ("2d1p-inverse2", 100, 0.05),
    ):
        covered = np.mean([run(*cell, seed)["coverage_s"] for seed in range(201, 221)])
        print(f"{cell}: the bands cover {covered:.1%}", flush=True)


def against_published() -> None:
    """Run every cell with the command line's seeds, and print our errors over the published."""
    published = pd.read_csv(ROOT / "src/stefan_eqx/study/report/published.csv")
    cells = published[CELL].drop_duplicates().to_dict("records")
    runs = pd.DataFrame(
        [cell | run(**cell, seed=int(seed)) for seed in sys.argv[1:] for cell in cells]
    )
    errors = runs.melt(CELL, runs.filter(like="error").columns, "quantity", "ours").merge(published)
    errors["ratio"] = errors.ours / errors.value
    for label, rows in errors.groupby(np.where(errors.noise > 0, "noisy", "noise-free")):
        mean = np.exp(np.log(rows.ratio).mean())
        print(f"{label}: ours / published is {mean:.2g}, at most {rows.ratio.max():.2g}")
        print(f"  errors: median {rows.ours.median():.1e}, largest {rows.ours.max():.1e}")
    print(f"diffusivities: off by at most {np.nanmax(np.abs(runs[['k1', 'k2']] - [2, 1])):.1e}")
    print(
        f"bands cover {runs.coverage_s.mean():.1%}; "
        f"verified: {runs.verified.sum():.0f} of {len(runs)}"
    )
    print(f"CPU time a seed: {runs.seconds.sum() / len(sys.argv[1:]):.0f} s")


if __name__ == "__main__":
    bands() if sys.argv[1:] == ["bands"] else against_published()
