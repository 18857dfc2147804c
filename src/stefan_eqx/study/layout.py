"""Where the study keeps its files, relative to the working directory."""

from pathlib import Path

RESULTS = Path("results")
DATA = RESULTS / "data"
RUNS = RESULTS / "runs"
SCORES = RESULTS / "scores"
METRICS = RESULTS / "metrics.csv"
REPORT = RESULTS / "report.html"

SPECS = RESULTS / ".jobs" / "specs"
RECEIPTS = RESULTS / ".jobs" / "receipts"
RULE_GRAPH = RESULTS / ".jobs" / "rule-graph.json"

# In a run's folder, beside the solution.
RUN_SPEC = "spec.json"
TIMING = "timing.json"
CHECKPOINT = "checkpoint.npz"
CLOCK = "checkpoint-clock.json"


def spell(number: float) -> str:
    """The shortest text that reads back as `number`."""
    return repr(float(number)).removesuffix(".0")
