"""What the runs left behind: their scores, timings and solutions."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import stefan_eqx
from stefan_eqx.files import read_json
from stefan_eqx.problem.definition import Problem
from stefan_eqx.study.manifest import Manifest, Run, grouped
from stefan_eqx.study.method_variants import in_order
from stefan_eqx.study.metrics import RunKey, Scores, read_metrics
from stefan_eqx.study.paths import METRICS, PROVENANCE
from stefan_eqx.study.report.table import Number
from stefan_eqx.study.scoring import can_judge, load_truth, score_run

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution


class Results:
    """The study whose `results/` lies in `root`. A file is read only when it is asked about."""

    def __init__(self, manifest: Manifest, root: Path = Path()) -> None:
        self.manifest, self.root = manifest, root
        self._scores: dict[RunKey, Scores] = {}
        self._score_file = cache(lambda path: read_json(root / path))

    def scores(self, run: Run) -> Scores:
        if (key := RunKey.of(run)) not in self._scores:
            self._scores[key] = self._find_scores(run)
        return self._scores[key]

    def _find_scores(self, run: Run) -> Scores:
        return self._score_file(run.score_file)["runs"][run.cell]["scores"]

    def timing(self, run: Run) -> dict[str, Any]:
        return self._score_file(run.score_file)["runs"][run.cell]["timing"]

    def seconds(self, run: Run) -> float:
        """CPU time, which other work on the machine hardly changes."""
        timing = self.timing(run)
        return timing.get("cpu_seconds", timing["seconds"])

    @cached_property
    def versions(self) -> dict[str, str]:
        return self._score_file(self.manifest.runs[-1].score_file)["versions"]

    def solution(self, run: Run) -> "Solution":
        """Under the name that its method has in the study."""
        return replace(self._saved(run), method=run.method)

    def _saved(self, run: Run) -> "Solution":
        return stefan_eqx.load(self.root / run.folder, network=run.settings.get("network"))

    def truth(self, run: Run) -> Problem | None:
        """The problem with its true solution, if the run was scored against one."""
        return self._truth(run) if "error_u" in self.scores(run) else None

    def _truth(self, run: Run) -> Problem | None:
        return load_truth(self.manifest.experiments[run.experiment], self.root)

    @property
    def machines(self) -> list[str]:
        return sorted({self.timing(run)["machine"] for run in self.manifest.runs})

    def unverified(self, runs: Iterable[Run]) -> int:
        """Count the runs that are not verified, with those that failed."""
        return sum(not self.scores(run).get("verified") for run in runs)

    def failed(self, runs: Iterable[Run]) -> list[Run]:
        """Return the runs whose training diverged. They have no solution, and no other score."""
        return [run for run in runs if "failed" in self.scores(run)]

    def finished(self, runs: Iterable[Run]) -> list[Run]:
        return [run for run in runs if "failed" not in self.scores(run)]

    def number(self, runs: Sequence[Run], quantity: str, style: str = ".2e") -> Number | None:
        """The median of a quantity over those of `runs` that have it, marked if any of them failed."""
        having = [run for run in runs if quantity in self.scores(run)]
        return self.summarise(
            [*having, *self.failed(runs)], lambda run: self.scores(run)[quantity], style
        )

    def summarise(
        self, runs: Sequence[Run], value: Callable[[Run], float], style: str = ".2e"
    ) -> Number | None:
        return self.marked([value(run) for run in self.finished(runs)], runs, style)

    def marked(self, values: Sequence[float], runs: Sequence[Run], style: str) -> Number | None:
        """Return the median of `values`, with the counts of the unverified and the failed among `runs`."""
        return Number.median_of(
            values, self.unverified(self.finished(runs)), style, len(self.failed(runs))
        )


class Unscored(Results):
    """Runs that are scored as they are asked about, so that a figure need not wait for the rest of their experiment."""

    def _find_scores(self, run: Run) -> Scores:
        # Errors take time, and only a figure of one run states them.
        return score_run(run, self._truth(run) if len(self.manifest.runs) == 1 else None, self.root)

    def truth(self, run: Run) -> Problem | None:
        true = self._truth(run)
        return true if true and can_judge(true, self._saved(run)) else None


class FinishedStudy(Results):
    """A study as the metrics.csv and provenance.json in `folder` tell it. It has no solutions."""

    def __init__(self, folder: Path) -> None:
        stored = read_json(folder / PROVENANCE.name)
        super().__init__(Manifest.from_json(stored))
        self._scores, self.versions = read_metrics(folder / METRICS.name), stored["versions"]
        self._timings = {
            run.name: timing
            for run, timing in zip(self.manifest.runs, stored["timings"], strict=True)
        }

    def timing(self, run: Run) -> dict[str, Any]:
        return self._timings[run.name]


def by_method(runs: Iterable[Run]) -> dict[str, list[Run]]:
    groups = grouped(runs, lambda run: run.method)
    return {method: groups[method] for method in in_order(groups)}
