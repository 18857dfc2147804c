"""Read what a study's runs left behind, and summarise their scores over seeds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import isnan, nan
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

import stefan_eqx
from stefan_eqx.files import read_json
from stefan_eqx.problem import Problem
from stefan_eqx.report import words
from stefan_eqx.solvers.methods import in_order
from stefan_eqx.study.manifest import METRICS, PROVENANCE, Manifest, Run, grouped
from stefan_eqx.study.metrics import RunKey, Scores, read_metrics
from stefan_eqx.study.scoring import can_judge, load_truth, score_run

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution

UNVERIFIED, FAILED = "†", "‡"
MOST_LISTED = 6  # A remark names at most this many failed runs or failed checks.


@dataclass(frozen=True)
class Number:
    """A number in a table is one value, or the median over several runs."""

    value: float
    spread: tuple[float, float] | None = None
    """These are the least and the greatest value, if there are several."""
    unverified: int = 0
    """This many of the runs behind the number failed their verification."""
    style: str = ".2e"
    small_print: str = ""
    """This text stands under the number, on the HTML page alone."""
    failed: int = 0
    """This many more runs should stand behind it, but diverged. If all did, the value is NaN."""

    @property
    def is_missing(self) -> bool:
        """Whether every run behind the number diverged."""
        return self.failed > 0 and isnan(self.value)

    @property
    def text(self) -> str:
        """This is the value as it is printed, with the marks for unverified and failed runs."""
        marks = UNVERIFIED * bool(self.unverified) + FAILED * bool(self.failed)
        return "failed" if self.is_missing else format(self.value, self.style) + marks

    @property
    def range(self) -> str:
        """This is the spread as it is printed, and is empty for a single value."""
        return " to ".join(format(end, self.style) for end in self.spread or ())


class Results:
    """This class reads the results of the study whose `results/` lies in `root`.

    A file is read only when something in it is asked for.
    """

    def __init__(self, manifest: Manifest, root: Path = Path()) -> None:
        self.manifest, self.root = manifest, root
        self._scores: dict[RunKey, Scores] = {}
        self._score_file = cache(lambda path: read_json(root / path))

    def scores(self, run: Run) -> Scores:
        """Return a run's scores by quantity, as metrics.csv has them."""
        if (key := RunKey.of(run)) not in self._scores:
            self._scores[key] = self._find_scores(run)
        return self._scores[key]

    def _find_scores(self, run: Run) -> Scores:
        """Read a run's scores from its score file."""
        return self._score_file(run.score_file)["runs"][run.cell]["scores"]

    def timing(self, run: Run) -> dict[str, Any]:
        """Return the time, the peak memory and the machine of a run's training."""
        return self._score_file(run.score_file)["runs"][run.cell]["timing"]

    def seconds(self, run: Run) -> float:
        """Return a training's CPU time, which other work on the machine hardly changes."""
        timing = self.timing(run)
        return timing.get("cpu_seconds", timing["seconds"])

    @cached_property
    def versions(self) -> dict[str, str]:
        """These are the versions of Python and of the packages that the last run used."""
        return self._score_file(self.manifest.runs[-1].score_file)["versions"]

    def solution(self, run: Run) -> "Solution":
        """Return a run's solution, under the name that its method has in the study."""
        return replace(self._saved(run), method=run.method)

    def _saved(self, run: Run) -> "Solution":
        """Load a run's solution as it was saved."""
        return stefan_eqx.load(self.root / run.folder, network=run.settings.get("network"))

    def truth(self, run: Run) -> Problem | None:
        """Return the problem with its true solution, if the run was scored against one."""
        return self._truth(run) if "error_u" in self.scores(run) else None

    def _truth(self, run: Run) -> Problem | None:
        """Return the problem with its exact or its reference solution, if it has either."""
        return load_truth(self.manifest.experiments[run.experiment], self.root)

    @property
    def machines(self) -> list[str]:
        """These are the distinct machines on which the runs were trained."""
        return sorted({self.timing(run)["machine"] for run in self.manifest.runs})

    def unverified(self, runs: Iterable[Run]) -> int:
        """Count the runs that are not verified, with those that failed."""
        return sum(not self.scores(run).get("verified") for run in runs)

    def failed(self, runs: Iterable[Run]) -> list[Run]:
        """Return the runs whose training diverged. They have no solution and no other score."""
        return [run for run in runs if "failed" in self.scores(run)]

    def finished(self, runs: Iterable[Run]) -> list[Run]:
        """Return the runs whose training gave a solution, verified or not."""
        return [run for run in runs if "failed" not in self.scores(run)]

    def number(self, runs: Sequence[Run], quantity: str, style: str = ".2e") -> Number | None:
        """Return the median of a score over the `runs` that have it, marked if any run failed."""
        having = [run for run in runs if quantity in self.scores(run)]
        return self.summarise(
            [*having, *self.failed(runs)], lambda run: self.scores(run)[quantity], style
        )

    def summarise(
        self, runs: Sequence[Run], value: Callable[[Run], float], style: str = ".2e"
    ) -> Number | None:
        """Return the median of `value` over the finished `runs`, marked if any run failed."""
        return self.marked([value(run) for run in self.finished(runs)], runs, style)

    def marked(self, values: Sequence[float], runs: Sequence[Run], style: str) -> Number | None:
        """Return the median of `values`, with the counts of the unverified and the failed `runs`.

        Return None if there is neither a value nor a failed run.
        """
        unverified, failed = self.unverified(self.finished(runs)), len(self.failed(runs))
        spread = (min(values), max(values)) if len(values) > 1 else None
        value = median(values) if values else nan
        return Number(value, spread, unverified, style, failed=failed) if values or failed else None

    def verified_share(self, runs: Sequence[Run], noun: str = "", suffix: str = "") -> str:
        """Say how many of `runs` are verified, as in "2 of 6, 4 failed".

        With the noun "run" and the suffix " verified", that is "2 of 6 runs verified, 4 failed".
        """
        share = words.out_of(len(runs) - self.unverified(runs), len(runs), noun) + suffix
        failed = len(self.failed(runs))
        return f"{share}, {failed:,} failed" if failed else share

    def failure_remarks(self, runs: Sequence[Run]) -> list[str]:
        """Return one remark that names the `runs` whose training diverged, or none if none did."""
        if not (names := [run.name for run in self.failed(runs)]):
            return []
        if len(names) > MOST_LISTED:
            names[MOST_LISTED:] = [f"{len(names) - MOST_LISTED:,} more"]
        return [f"The training failed in {words.listed(names)}. The logs have the cause."]


class Unscored(Results):
    """These results score each run when it is asked about.

    A figure therefore need not wait for the other runs of its experiment.
    """

    def _find_scores(self, run: Run) -> Scores:
        """Score a run. Errors take time, so only a figure of a single run gets them."""
        return score_run(run, self._truth(run) if len(self.manifest.runs) == 1 else None, self.root)

    def truth(self, run: Run) -> Problem | None:
        """Return the problem with its true solution, if that can judge the run's solution."""
        true = self._truth(run)
        return true if true and can_judge(true, self._saved(run)) else None


class FinishedStudy(Results):
    """These results come from the metrics.csv and provenance.json in `folder`.

    They have scores and timings, but no solutions.
    """

    def __init__(self, folder: Path) -> None:
        stored = read_json(folder / PROVENANCE.name)
        super().__init__(Manifest.from_json(stored))
        self._scores, self.versions = read_metrics(folder / METRICS.name), stored["versions"]
        self._timings = {
            run.name: timing
            for run, timing in zip(self.manifest.runs, stored["timings"], strict=True)
        }

    def timing(self, run: Run) -> dict[str, Any]:
        """Return a run's timing as provenance.json has it."""
        return self._timings[run.name]


def by_method(runs: Iterable[Run]) -> dict[str, list[Run]]:
    """Group runs by their method, in the order in which the report lists methods."""
    groups = grouped(runs, lambda run: run.method)
    return {method: groups[method] for method in in_order(groups)}
