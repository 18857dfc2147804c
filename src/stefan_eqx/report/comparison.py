"""Our results set against the published numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from stefan_eqx.report import paper
from stefan_eqx.report.results import Results, grouped
from stefan_eqx.report.table import Number
from stefan_eqx.study.manifest import Manifest, Run

ROUNDING = 1e-16  # an error of exactly zero counts as this, so that it has a logarithm


@dataclass(frozen=True)
class Pair:
    theirs: paper.Published
    ours: Number

    @property
    def ratio(self) -> float:
        return max(self.ours.value, ROUNDING) / self.theirs.value

    def within(self, factor: float) -> bool:
        return 1 / factor <= self.ratio <= factor


@dataclass(frozen=True)
class Comparison:
    """One optimiser's pairs: each published number that it has a counterpart of, with our median over the seeds."""

    optimiser: str
    pairs: Sequence[Pair]

    @property
    def is_protocol(self) -> bool:
        return self.optimiser in paper.OPTIMISERS

    @property
    def unverified(self) -> int:
        return sum(bool(pair.ours.unverified) for pair in self.pairs)

    def within(self, factor: float) -> int:
        return sum(pair.within(factor) for pair in self.pairs)

    def smaller(self, factor: float) -> int:
        return sum(pair.ratio < 1 / factor for pair in self.pairs)

    def larger(self, factor: float) -> int:
        return sum(pair.ratio > factor for pair in self.pairs)

    def errors(self, noisy: bool) -> list[Pair]:
        return [pair for pair in self.pairs if pair.theirs.is_error and bool(pair.theirs.noise) == noisy]

    def mean_ratio(self, noisy: bool) -> float:
        return geometric_mean(pair.ratio for pair in self.errors(noisy))


def compare(results: Results) -> list[Comparison]:
    comparisons = []
    for optimiser, matches in counterparts(results.manifest).items():
        numbers = ((row, results.number(runs, row.quantity, ".2e" if row.is_error else ".4f")) for row, runs in matches)
        if pairs := [Pair(row, ours) for row, ours in numbers if ours]:
            comparisons.append(Comparison(optimiser, pairs))
    return comparisons


def counterparts(manifest: Manifest) -> dict[str, list[tuple[paper.Published, list[Run]]]]:
    """By optimiser, each published number with the runs that answer to it.

    A method of the paper answers to its own numbers alone; any other answers to all of them.
    """
    names = {name for name, experiment in manifest.experiments.items() if paper.is_papers(experiment)}
    runs = (run for run in manifest.runs if run.experiment in names)
    found = {}
    for optimiser, own in grouped(runs, lambda run: paper.optimiser(run.method)).items():
        cells = grouped(own, lambda run: (run.experiment, run.method, run.measurements, run.noise))
        keys = (
            (
                row,
                (
                    row.experiment,
                    row.method if optimiser in paper.OPTIMISERS else optimiser,
                    row.measurements,
                    row.noise,
                ),
            )
            for row in paper.published()
        )
        found[optimiser] = [(row, cells[key]) for row, key in keys if key in cells]
    return found
