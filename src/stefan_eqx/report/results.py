"""What the runs left behind: their scores, timings and solutions."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import stefan_eqx
from stefan_eqx.problem.definition import Problem
from stefan_eqx.report.table import Number
from stefan_eqx.study.layout import METRICS, PROVENANCE, TIMING
from stefan_eqx.study.manifest import Manifest, Run, grouped
from stefan_eqx.study.metrics import RunKey, Scores, read_metrics
from stefan_eqx.study.reference import truth
from stefan_eqx.study.tasks import read_json
from stefan_eqx.study.variants import in_order

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution


class Results:
    """The study in the working directory. A run's files are read only when it is asked about."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self._scores: dict[RunKey, Scores] = {}

    def scores(self, run: Run) -> Scores:
        if (key := RunKey.of(run)) not in self._scores:
            self._scores[key] = read_json(run.score_file)
        return self._scores[key]

    def timing(self, run: Run) -> dict[str, Any]:
        return read_json(run.folder / TIMING)

    def seconds(self, run: Run) -> float:
        """CPU time, which other work on the machine hardly changes."""
        timing = self.timing(run)
        return timing.get("cpu_seconds", timing["seconds"])

    @cached_property
    def versions(self) -> dict[str, str]:
        return read_json(PROVENANCE)["versions"]

    def solution(self, run: Run) -> "Solution":
        """Under the name that its method has in the study."""
        return replace(stefan_eqx.load(run.folder, network=run.settings.get("network")), method=run.method)

    def truth(self, run: Run) -> Problem | None:
        """The problem with its true solution, if the run was scored against one."""
        return truth(self.manifest.experiments[run.experiment]) if "error_u" in self.scores(run) else None

    @property
    def machines(self) -> list[str]:
        return sorted({self.timing(run)["machine"] for run in self.manifest.runs})

    def unverified(self, runs: Iterable[Run]) -> int:
        return sum(not self.scores(run)["verified"] for run in runs)

    def number(self, runs: Sequence[Run], quantity: str, style: str = ".2e") -> Number | None:
        """The median of a quantity over those of `runs` that have it."""
        having = [run for run in runs if quantity in self.scores(run)]
        return self.summarise(having, lambda run: self.scores(run)[quantity], style)

    def summarise(self, runs: Sequence[Run], value: Callable[[Run], float], style: str = ".2e") -> Number | None:
        return Number.median_of([value(run) for run in runs], self.unverified(runs), style)


class FinishedStudy(Results):
    """A study as the metrics.csv and provenance.json in `folder` tell it. It has no solutions."""

    def __init__(self, folder: Path) -> None:
        stored = read_json(folder / PROVENANCE.name)
        super().__init__(Manifest.from_json(stored))
        self._scores, self.versions = read_metrics(folder / METRICS.name), stored["versions"]
        self._timings = {run.name: timing for run, timing in zip(self.manifest.runs, stored["timings"], strict=True)}

    def timing(self, run: Run) -> dict[str, Any]:
        return self._timings[run.name]


def by_method(runs: Iterable[Run]) -> dict[str, list[Run]]:
    groups = grouped(runs, lambda run: run.method)
    return {method: groups[method] for method in in_order(groups)}
