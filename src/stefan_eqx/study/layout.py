"""Where the study keeps its files, relative to the working directory. The rules in workflow/ name the same paths."""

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

# In a run's folder, beside the solution.
TIMING = "timing.json"
CHECKPOINT = "checkpoint.npz"
CLOCK = "checkpoint-clock.json"


def spell(number: float) -> str:
    """The shortest text that reads back as `number`."""
    return repr(float(number)).removesuffix(".0")
