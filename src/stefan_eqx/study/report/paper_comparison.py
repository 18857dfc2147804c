"""Set our errors against the published ones, where the problem and the settings allow it."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from stefan_eqx.report import words
from stefan_eqx.study.manifest import Manifest, Run, grouped
from stefan_eqx.study.report import paper
from stefan_eqx.study.report.results import Number, Results, by_method

ROUNDING = 1e-16  # An error of exactly zero counts as this, so that it has a logarithm.
# Errors within the factor ALIKE count as alike, since other data and seeds move a cell that far.
# The report sets apart those that differ by more than the factor FAR.
ALIKE, FAR = 2, 10
GRADES = (
    f"over {FAR}× smaller",
    f"{ALIKE}–{FAR}× smaller",
    "alike",
    f"{ALIKE}–{FAR}× larger",
    f"over {FAR}× larger",
)


@dataclass(frozen=True)
class PublishedPair:
    """A pair sets one published number beside our median over the seeds."""

    theirs: paper.PublishedNumber
    ours: Number

    @property
    def ratio(self) -> float:
        """This is our error divided by the published one."""
        return self.ours.value / self.theirs.value

    @property
    def grade(self) -> str:
        """This entry of `GRADES` says how our error compares with the published one."""
        ratio = self.ratio
        return GRADES[sum((ratio >= 1 / FAR, ratio >= 1 / ALIKE, ratio > ALIKE, ratio > FAR))]


@dataclass(frozen=True)
class PaperComparison:
    """A comparison holds one optimiser's counterparts of the published numbers."""

    optimiser: str
    pairs: Sequence[PublishedPair]

    @property
    def is_protocol(self) -> bool:
        """Whether the optimiser is the paper's own."""
        return self.optimiser in paper.PROTOCOL

    def errors(self, noisy: bool | None = None) -> list[PublishedPair]:
        """Return the pairs that are errors: all of them, or those with or without noise."""
        return [
            pair
            for pair in self.pairs
            if pair.theirs.is_error and noisy in (None, bool(pair.theirs.noise))
        ]

    def unverified(self, noisy: bool | None = None) -> int:
        """Count those of `errors(noisy)` that rest on an unverified run."""
        return sum(bool(pair.ours.unverified) for pair in self.errors(noisy))

    def count_by_grade(self) -> dict[str, int]:
        """Count our errors in each of the `GRADES`."""
        return {grade: sum(pair.grade == grade for pair in self.errors()) for grade in GRADES}

    def tally(self) -> tuple[int, int, int]:
        """Count our errors that are smaller than the published, alike, and larger."""
        far_smaller, smaller, alike, larger, far_larger = self.count_by_grade().values()
        return far_smaller + smaller, alike, larger + far_larger

    def mean_errors(self, noisy: bool) -> tuple[Number, Number]:
        """Return the geometric means of our errors and of the paper's, over the same cells."""
        ours = geometric_mean(max(pair.ours.value, ROUNDING) for pair in self.errors(noisy))
        theirs = geometric_mean(pair.theirs.value for pair in self.errors(noisy))
        style = ".1e"
        return Number(ours, None, self.unverified(noisy), style), Number(theirs, style=style)


def compare(results: Results) -> list[PaperComparison]:
    """Return a comparison for each optimiser that has a counterpart of a published number."""
    comparisons = []
    for optimiser, matches in counterparts(results.manifest).items():
        numbers = (
            (row, results.number(runs, row.quantity, ".2e" if row.is_error else ".4f"))
            for row, runs in matches
        )
        if pairs := [
            PublishedPair(row, ours) for row, ours in numbers if ours and not ours.is_missing
        ]:
            comparisons.append(PaperComparison(optimiser, pairs))
    return comparisons


def counterparts(manifest: Manifest) -> dict[str, list[tuple[paper.PublishedNumber, list[Run]]]]:
    """Return, by optimiser, each published number with the runs that correspond to it.

    A method of the paper is compared with its own numbers, and only with the paper's settings. Any
    other method is compared with all numbers.
    """
    names = {
        name for name, experiment in manifest.experiments.items() if paper.is_comparable(experiment)
    }
    runs = (
        run for run in manifest.runs if run.experiment in names and not paper.changed_settings(run)
    )
    found: dict[str, list[tuple[paper.PublishedNumber, list[Run]]]] = {}
    for method, own in by_method(runs).items():
        cells = grouped(own, lambda run: (run.experiment, run.measurements, run.noise))
        found.setdefault(paper.optimiser(method), []).extend(
            (row, cells[row.cell])
            for row in paper.published()
            if row.cell in cells and (row.method == method or method not in paper.PROTOCOL)
        )
    return found


def one_line(results: Results) -> str:
    """Say in one line how many runs are verified, and how the errors compare with the paper's."""
    verified = results.verified_share(results.manifest.runs, "run", " verified")
    tallies = ", ".join(
        "{} {}/{}/{}".format(each.optimiser, *each.tally()) for each in compare(results)
    )
    against = f" Errors smaller than/like/larger than the published: {tallies}." if tallies else ""
    return f"{verified}.{against}"


def caveats(manifest: Manifest) -> list[str]:
    """Return a sentence for each way in which runs under the paper's names are not the paper's."""
    named = [each for each in manifest.experiments.values() if each.name in paper.GIVEN]
    by_parts = grouped(named, lambda each: tuple(paper.changed_parts(each)))
    sentences = [
        f"Not set against the published numbers: {words.listed(each.name for each in same)}, "
        f"as the problem differs from the paper's in its {words.listed(parts)}."
        for parts, same in by_parts.items()
        if parts
    ]
    if closed := [each.name for each in by_parts.get((), ()) if paper.closes_an_open_end(each)]:
        sentences.append(
            f"In {words.listed(closed)} the true front ends on the end of the domain, and without "
            "`open_ends` a solver is told so. That flatters its errors."
        )
    runs = [run for run in manifest.runs if run.experiment in paper.GIVEN]
    by_changes = grouped(runs, lambda run: (run.method, tuple(paper.changed_settings(run))))
    for (method, changes), same in by_changes.items():
        if changes:
            where = words.listed(dict.fromkeys(run.experiment for run in same))
            sentences.append(
                f"Not counted against the published numbers: {method} on {where}, as its settings "
                f"differ from the paper's: {'; '.join(changes)}."
            )
    return sentences
