"""Our results set against the published numbers, where the problem and the settings allow it."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from stefan_eqx.study.manifest import Manifest, Run, grouped
from stefan_eqx.study.report import paper
from stefan_eqx.study.report.results import Results, by_method
from stefan_eqx.study.report.table import Number

ROUNDING = 1e-16  # an error of exactly zero counts as this, so that it has a logarithm
ALIKE = 2  # Errors within this factor count as alike: other data and seeds move a cell that far.


@dataclass(frozen=True)
class Pair:
    theirs: paper.Published
    ours: Number

    @property
    def ratio(self) -> float:
        return max(self.ours.value, ROUNDING) / self.theirs.value


@dataclass(frozen=True)
class Comparison:
    """One optimiser's pairs: each published number that it has a counterpart of, with our median over the seeds."""

    optimiser: str
    pairs: Sequence[Pair]

    @property
    def is_protocol(self) -> bool:
        return self.optimiser in paper.PROTOCOL

    @property
    def unverified(self) -> int:
        return sum(bool(pair.ours.unverified) for pair in self.errors())

    def errors(self, noisy: bool | None = None) -> list[Pair]:
        return [
            pair
            for pair in self.pairs
            if pair.theirs.is_error and noisy in (None, bool(pair.theirs.noise))
        ]

    def smaller(self, factor: float = ALIKE) -> int:
        return sum(pair.ratio < 1 / factor for pair in self.errors())

    def larger(self, factor: float = ALIKE) -> int:
        return sum(pair.ratio > factor for pair in self.errors())

    def alike(self) -> int:
        return len(self.errors()) - self.smaller() - self.larger()

    def mean_ratio(self, noisy: bool) -> float:
        return geometric_mean(pair.ratio for pair in self.errors(noisy))


def compare(results: Results) -> list[Comparison]:
    comparisons = []
    for optimiser, matches in counterparts(results.manifest).items():
        numbers = (
            (row, results.number(runs, row.quantity, ".2e" if row.is_error else ".4f"))
            for row, runs in matches
        )
        if pairs := [Pair(row, ours) for row, ours in numbers if ours and not ours.is_missing]:
            comparisons.append(Comparison(optimiser, pairs))
    return comparisons


def counterparts(manifest: Manifest) -> dict[str, list[tuple[paper.Published, list[Run]]]]:
    """By optimiser, each published number with the runs that answer to it.

    A method of the paper answers to its own numbers, with the paper's settings alone. Any other answers to all.
    """
    names = {
        name for name, experiment in manifest.experiments.items() if paper.is_comparable(experiment)
    }
    runs = (
        run for run in manifest.runs if run.experiment in names and not paper.changed_settings(run)
    )
    found: dict[str, list[tuple[paper.Published, list[Run]]]] = {}
    for method, own in by_method(runs).items():
        cells = grouped(own, lambda run: (run.experiment, run.measurements, run.noise))
        found.setdefault(paper.optimiser(method), []).extend(
            (row, cells[row.cell])
            for row in paper.published()
            if row.cell in cells and (row.method == method or method not in paper.PROTOCOL)
        )
    return found
