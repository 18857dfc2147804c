"""A study keeps its files at these paths, which are relative to the working directory.

The rules in workflow/ name the same paths.
"""

from pathlib import Path

RESULTS = Path("results")
PROBLEMS = RESULTS / "problems"
DATA = RESULTS / "data"
REFERENCES = RESULTS / "references"
RUNS = RESULTS / "runs"
SCORES = RESULTS / "scores"
METRICS = RESULTS / "metrics.csv"
PROVENANCE = RESULTS / "provenance.json"
VERDICT = RESULTS / "verdict.txt"
REPORT = RESULTS / "report.html"

# These lie in a run's folder, beside the solution.
TIMING = "timing.json"
CHECKPOINT = "checkpoint.npz"
ELAPSED = "checkpoint-clock.json"


def number_text(number: float) -> str:
    """Return the shortest text that reads back as `number`, for file names and metrics.csv."""
    return repr(float(number)).removesuffix(".0")
