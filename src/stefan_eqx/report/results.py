"""What the runs left behind: their scores, timings and solutions."""

import csv
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any, TypeVar

from stefan_eqx.report.table import Number
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.manifest import Manifest, Run

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution

Key = TypeVar("Key")


class Results:
    """Only the manifest's runs count, whatever else lies on the disk or in metrics.csv."""

    def __init__(self, manifest: Manifest, metrics: Path) -> None:
        self.manifest = manifest
        self._scores: dict[tuple[str, str, int, float, int], dict[str, float]] = {}
        with metrics.open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                key = row["experiment"], row["method"], int(row["measurements"]), float(row["noise"]), int(row["seed"])
                self._scores.setdefault(key, {})[row["quantity"]] = float(row["value"])

    def scores(self, run: Run) -> dict[str, float]:
        return self._scores[run.experiment, run.method, run.measurements, run.noise, run.seed]

    def unverified(self, runs: Iterable[Run]) -> int:
        return sum(not self.scores(run)["verified"] for run in runs)

    def number(self, runs: Sequence[Run], quantity: str, style: str = ".2e") -> Number | None:
        """The median of a quantity over those of `runs` that have it."""
        having = [run for run in runs if quantity in self.scores(run)]
        return self.summarise(having, lambda run: self.scores(run)[quantity], style)

    def summarise(self, runs: Sequence[Run], value: Callable[[Run], float], style: str = ".2e") -> Number | None:
        if not runs:
            return None
        values = [value(run) for run in runs]
        spread = (min(values), max(values)) if len(values) > 1 else None
        return Number(median(values), spread, self.unverified(runs), style)

    def timing(self, run: Run) -> dict[str, Any]:
        return json.loads((run.folder / "timing.json").read_text(encoding="utf-8"))

    def solution(self, run: Run) -> "Solution":
        from stefan_eqx.solution.solution import load

        return load(run.folder)


def by_method(runs: Iterable[Run]) -> dict[str, list[Run]]:
    """The runs by method, the paper's first."""
    groups = grouped(runs, lambda run: run.method)
    return {method: groups[method] for method in METHODS if method in groups}


def grouped(runs: Iterable[Run], key: Callable[[Run], Key]) -> dict[Key, list[Run]]:
    """The runs by `key`, in the order in which the keys first appear."""
    groups: dict[Key, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups
