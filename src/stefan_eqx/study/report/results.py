"""Read what a study's runs left behind, and summarise their scores over seeds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import inf, isfinite, nan
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

import stefan_eqx
from stefan_eqx.exact import TabulatedProblem
from stefan_eqx.files import read_json
from stefan_eqx.problem import Problem
from stefan_eqx.report import words
from stefan_eqx.solvers.methods import in_order
from stefan_eqx.study.manifest import METRICS, PROVENANCE, Manifest, Run, grouped
from stefan_eqx.study.metrics import ERRORS, Curve, RunKey, Scores, read_metrics
from stefan_eqx.study.scoring import can_judge, load_truth, score_run

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution

UNVERIFIED, FAILED, UNCHECKED = "†", "‡", "§"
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
    """This many of them diverged. Their error is infinite, and they have no other number."""
    unchecked: int = 0
    """This many of them answered with arrays, which cannot be verified."""
    infinite: str = "failed"
    """This word stands for a value that is not finite."""

    @property
    def is_missing(self) -> bool:
        """Whether so many of the runs behind the number diverged that it has no value."""
        return self.failed > 0 and not isfinite(self.value)

    @property
    def text(self) -> str:
        """This is the value as it is printed, with the marks for unverified and failed runs."""
        marks = UNVERIFIED * bool(self.unverified) + FAILED * bool(self.failed)
        marks += UNCHECKED * bool(self.unchecked)
        return self._spelled(self.value) + marks * isfinite(self.value)

    @property
    def range(self) -> str:
        """This is the spread as it is printed, and is empty for a single value."""
        return " to ".join(map(self._spelled, self.spread or ()))

    def _spelled(self, value: float) -> str:
        """Return the value, or an end of the spread, in this number's style."""
        is_word = value == inf or (self.failed and not isfinite(value))
        return self.infinite if is_word else format(value, self.style)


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

    def curve(self, run: Run) -> Curve:
        """Return the scores of a run's answers in turn, as convergence.csv has them."""
        return self._score_file(run.score_file)["runs"][run.cell]["curve"]

    def parameters(self, runs: Iterable[Run]) -> str | None:
        """Return how many parameters these runs trained, as a number or a range, if any tells."""
        counts = {self.timing(run).get("parameters", 0) for run in runs} - {0}
        return (
            " to ".join(f"{end:,}" for end in sorted({min(counts), max(counts)}))
            if counts
            else None
        )

    def code(self, runs: Iterable[Run]) -> str | None:
        """Return the hash of the user's code that these runs used, if they used any."""
        return ", ".join(sorted({self.timing(run).get("code", "") for run in runs} - {""})) or None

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
        return self._drawable(run) if "error_u" in self.scores(run) else None

    def _drawable(self, run: Run) -> Problem | None:
        """Return the truth in a form that has a temperature and a front everywhere, or None."""
        if not isinstance(truth := self._truth(run), TabulatedProblem):
            return truth
        is_whole = len(truth.values) == 2 and not truth.level_set
        return truth.around(self._saved(run)) if is_whole else None

    def _truth(self, run: Run) -> Problem | None:
        """Return the problem with its exact or its reference solution, if it has either."""
        return load_truth(self.manifest.experiments[run.experiment], self.root)

    @property
    def machines(self) -> list[str]:
        """These are the distinct machines on which the runs were trained."""
        return sorted({self.timing(run)["machine"] for run in self.manifest.runs})

    def unverified(self, runs: Iterable[Run]) -> int:
        """Count the runs that failed their verification, with those whose training failed."""
        return sum(
            self.scores(run).get("verified") == 0 or "failed" in self.scores(run) for run in runs
        )

    def unchecked(self, runs: Iterable[Run]) -> int:
        """Count the runs whose answer could not be checked at all."""
        return sum("verified" not in self.scores(run) for run in self.finished(runs))

    def failed(self, runs: Iterable[Run]) -> list[Run]:
        """Return the runs whose training diverged. They have no solution and no other score."""
        return [run for run in runs if "failed" in self.scores(run)]

    def finished(self, runs: Iterable[Run]) -> list[Run]:
        """Return the runs whose training gave a solution, verified or not."""
        return [run for run in runs if "failed" not in self.scores(run)]

    def number(self, runs: Sequence[Run], quantity: str, style: str = ".2e") -> Number | None:
        """Return the median of a score over the `runs` that have it, marked if any run failed."""
        having = [run for run in runs if quantity in self.scores(run)]
        summary = self.median_error if quantity in ERRORS else self.summarise
        return summary([*having, *self.failed(runs)], lambda run: self.scores(run)[quantity], style)

    def median_error(
        self, runs: Sequence[Run], error: Callable[[Run], float], style: str = ".2e"
    ) -> Number | None:
        """Return the median of `error` over the `runs`, of which one that failed is the worst."""
        errors = [inf if "failed" in self.scores(run) else error(run) for run in runs]
        return self.marked(errors, runs, style)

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
        spread = (min(values), max(values)) if len(values) > 1 and min(values) < inf else None
        value, unchecked = median(values) if values else nan, self.unchecked(runs)
        number = Number(value, spread, unverified, style, failed=failed, unchecked=unchecked)
        return number if values or failed else None

    def verified_share(self, runs: Sequence[Run], noun: str = "", suffix: str = "") -> str:
        """Say how many of `runs` are verified, as in "2 of 6, 4 failed".

        With the noun "run" and the suffix " verified", that is "2 of 6 runs verified, 4 failed".
        """
        failed, unchecked = len(self.failed(runs)), self.unchecked(runs)
        if unchecked and unchecked + failed == len(runs):
            count = words.counted(len(runs), noun) if suffix else ""
            return words.joined(count, "not checked", f"{failed:,} failed" if failed else "")
        share = (
            words.out_of(len(runs) - self.unverified(runs) - unchecked, len(runs), noun) + suffix
        )
        others = {"failed": failed, "not checked": unchecked}
        return words.joined(
            share, *(f"{count:,} {word}" for word, count in others.items() if count)
        )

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
        return self._drawable(run) if true and can_judge(true, self._saved(run)) else None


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
