"""Where the study keeps its files, relative to the working directory."""

from pathlib import Path

RESULTS = Path("results")
DATA = RESULTS / "data"
REFERENCES = RESULTS / "references"
RUNS = RESULTS / "runs"
SCORES = RESULTS / "scores"
METRICS = RESULTS / "metrics.csv"
PROVENANCE = RESULTS / "provenance.json"
VERDICT = RESULTS / "verdict.txt"
REPORT = RESULTS / "report.html"
LOGS = Path("logs")

# The workflow's own bookkeeping. Deleting it costs no training.
JOBS = RESULTS / ".jobs"
PLANS = JOBS / "plans"
RECEIPTS = JOBS / "receipts"
STAMPS = JOBS / "stamps"
LOCKS = JOBS / "locks"
CAPTIONS = JOBS / "captions"
TRIGGER = JOBS / "out-of-date"
REPORTED_PLAN = JOBS / "reported-plan.json"

# In a run's folder, beside the solution.
RUN_SPEC = "spec.json"
TIMING = "timing.json"
CHECKPOINT = "checkpoint.npz"
CLOCK = "checkpoint-clock.json"


def spell(number: float) -> str:
    """The shortest text that reads back as `number`."""
    return repr(float(number)).removesuffix(".0")
