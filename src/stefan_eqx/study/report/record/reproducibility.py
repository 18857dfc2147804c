"""Check whether two studies agree as closely as a repetition of one of them should."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple

from stefan_eqx.errors import InputError
from stefan_eqx.problem.serialisation import to_json
from stefan_eqx.report import words
from stefan_eqx.study.manifest import METRICS, PROVENANCE, RESULTS, grouped
from stefan_eqx.study.metrics import ERRORS, QUANTITIES, RunKey, Scores, read_metrics
from stefan_eqx.study.report.results import FinishedStudy, Number, Results
from stefan_eqx.study.report.tables.table import Cell, ReportTable

RECORD = Path(__file__).parent


class RepetitionLimits(NamedTuple):
    """Two studies agree if the quantities that they share differ by no more than these limits."""

    same_seed_factor: float = 2.0
    """Errors from one seed may differ by this factor, since a training amplifies the differences
    in two machines' rounding."""
    other_seed_factor: float = 10.0
    """Median errors from other seeds may differ by this factor, as those draw other data too."""
    negligible_error: float = 1e-6
    """A smaller error counts as this one, since it shows only where an iteration stopped."""
    constant_tolerance: float = 0.01
    """Constants may differ by this share times the factor: 2% with one seed, 10% with others."""


LIMITS = RepetitionLimits()


@dataclass(frozen=True)
class StudyScores:
    """This record holds what is compared of a study.

    `scores` has each run's scores. `setups` has the problem and the settings of each experiment and
    method, where they are known.
    """

    scores: Mapping[RunKey, Scores]
    setups: Mapping[tuple[str, str], Mapping[str, object]]

    @classmethod
    def of(cls, results: Results) -> "StudyScores":
        """Collect the scores and setups of a study's results."""
        runs, setups = results.manifest.runs, {}
        by_setup = grouped(runs, lambda run: (run.experiment, run.method))
        for (name, method), (run, *_) in by_setup.items():
            experiment = results.manifest.experiments[name]
            problems = [
                to_json(each) | {"title": ""} for each in (experiment.problem, experiment.posed)
            ]
            setups[name, method] = {"problem": problems, "like": run.solver, **run.settings}
        return cls({RunKey.of(run): results.scores(run) for run in runs}, setups)

    @classmethod
    def read(cls, path: Path) -> "StudyScores":
        """Read a study from its folder, its results folder or its metrics.csv.

        Raise `InputError` if there is none, or if its provenance.json is damaged.
        """
        candidates = path, path / METRICS.name, path / RESULTS / METRICS.name
        if (metrics := next((each for each in candidates if each.is_file()), None)) is None:
            raise InputError(
                f"{path} holds no finished study: there is no {METRICS.name} or {METRICS} in it"
            )
        scores, setups = read_metrics(metrics), {}
        provenance = metrics.with_name(PROVENANCE.name)
        if metrics.name == METRICS.name and provenance.is_file():
            try:
                finished = FinishedStudy(metrics.parent)
                # A provenance that lists other runs belongs to another study.
                if set(map(RunKey.of, finished.manifest.runs)) == scores.keys():
                    setups = dict(cls.of(finished).setups)
            except (ValueError, KeyError, TypeError) as error:
                raise InputError(
                    f"{provenance} is damaged ({type(error).__name__}: {error})"
                ) from None
        return cls(scores, setups)


@dataclass(frozen=True, kw_only=True)
class QuantityPair:
    """A pair holds one quantity of one cell as both studies have it.

    `cell` is the experiment, the method, the number of measurements and the noise. Without a seed
    in common, `seed` is None and the values are medians over each study's seeds.
    """

    cell: tuple[str, str, int, float]
    seed: int | None
    quantity: str
    values: tuple[float, float]

    @property
    def differs(self) -> bool:
        """Whether the two values are further apart than `LIMITS` allow. NaN always differs."""
        low, high = sorted(self.values)
        factor = LIMITS.other_seed_factor if self.seed is None else LIMITS.same_seed_factor
        if self.quantity in ERRORS:
            largest = factor * max(low, LIMITS.negligible_error)
            return not all(value <= largest for value in self.values)
        if self.quantity in ("verified", "failed"):
            return self.seed is not None and low != high
        return not high - low <= factor * LIMITS.constant_tolerance * max(abs(low), abs(high))


@dataclass(frozen=True, kw_only=True)
class StudyComparison:
    """A comparison holds the quantities that two studies share, and what they do not share."""

    pairs: list[QuantityPair]
    unlike: dict[tuple[str, str], list[str]]
    """These experiments and methods were not compared, as the listed parts of the setup differ."""
    unshared: tuple[int, int]
    """The first and the second study each have this many cells that the other lacks."""

    @property
    def differing(self) -> list[QuantityPair]:
        """These are the pairs whose values are too far apart."""
        return [pair for pair in self.pairs if pair.differs]

    def sentences(self, first: str, second: str) -> list[str]:
        """Say how many cells agree, by which rules, and what was not compared.

        `first` and `second` are the names by which the sentences call the two studies.
        """
        cells = len({pair.cell for pair in self.pairs})
        differing = len({pair.cell for pair in self.differing})
        said = [f"No cell of {first} can be compared with {second}."]
        if cells:
            agreeing = words.out_of(cells - differing, cells, "cell")
            others = f", and {differing:,} differ" if differing else ""
            said = [f"{agreeing} agree between {first} and {second}{others}.", *self._rules()]
        by_difference = grouped(self.unlike, lambda key: (key[1], tuple(self.unlike[key])))
        for (method, keys), same in by_difference.items():
            names = [name for name, _ in same]
            where = words.listed(names) if len(names) <= 3 else f"{len(names)} experiments"
            said.append(
                f"Not compared: {method} on {where}, which differs in {words.listed(keys)}."
            )
        return said + [
            f"Only {name} has {words.counted(count, 'more cell')}."
            for count, name in zip(self.unshared, (first, second), strict=True)
            if count
        ]

    def _rules(self) -> Iterator[str]:
        """Yield a sentence for each of the limits that applied."""
        same, other, negligible, tolerance = LIMITS
        if any(pair.seed is not None for pair in self.pairs):
            yield (
                f"With the same seed, errors should agree within a factor of {same:g}, constants "
                f"within {same * tolerance:.0%}, and the verdicts."
            )
        if any(pair.seed is None for pair in self.pairs):
            yield (
                f"With other seeds, median errors should agree within a factor of {other:g}, and "
                f"constants within {other * tolerance:.0%}."
            )
        yield f"An error under {negligible:.0e} counts as that."

    def table(self, first: str, second: str, everything: bool = False) -> ReportTable:
        """Return a table of the quantities that differ, or of all if `everything` is set."""

        def row(pair: QuantityPair) -> list[Cell]:
            experiment, method, size, noise = pair.cell
            seed = "other seeds" if pair.seed is None else f"seed {pair.seed}"
            case = words.joined(words.cell(size, noise), seed)
            numbers = (
                Number(value, style=".2e" if pair.quantity in ERRORS else ".6g")
                for value in pair.values
            )
            quantity = words.QUANTITIES.get(pair.quantity, pair.quantity)
            return [experiment, method, case, quantity, *numbers, "differs" * pair.differs]

        groups = grouped(self.pairs if everything else self.differing, lambda pair: pair.cell[0])
        header = ["experiment", "method", "case", "quantity", first, second, ""]
        return ReportTable(header, [[row(pair) for pair in same] for same in groups.values()])


def compare_studies(first: StudyScores, second: StudyScores) -> StudyComparison:
    """Pair the quantities of every cell that both studies ran with the same setup."""
    unlike = {}
    for key in sorted(first.setups.keys() & second.setups.keys()):
        ours, theirs = first.setups[key], second.setups[key]
        if changed := [name for name in ours if ours[name] != theirs.get(name, ours[name])]:
            unlike[key] = changed
    cells = [grouped(study.scores, lambda key: key[:4]) for study in (first, second)]
    shared = sorted(cells[0].keys() & cells[1].keys())
    pairs: list[QuantityPair] = []
    for cell in (cell for cell in shared if cell[:2] not in unlike):
        left = {key.seed: first.scores[key] for key in cells[0][cell]}
        right = {key.seed: second.scores[key] for key in cells[1][cell]}
        pairs += _quantity_pairs(cell, left, right)
    alone = len(cells[0]) - len(shared), len(cells[1]) - len(shared)
    return StudyComparison(pairs=pairs, unlike=unlike, unshared=alone)


def _quantity_pairs(
    cell: tuple[str, str, int, float], ours: dict[int, Scores], theirs: dict[int, Scores]
) -> Iterator[QuantityPair]:
    """Yield the errors, verdicts and constants of one cell, given each study's scores by seed.

    Seeds that both have are paired one by one. If there are none, the medians are paired.
    """
    by_seed: dict[int | None, tuple[Scores, Scores]] = {
        seed: (ours[seed], theirs[seed]) for seed in sorted(ours.keys() & theirs.keys())
    }
    for seed, (left, right) in (by_seed or {None: (_medians(ours), _medians(theirs))}).items():
        if "failed" in left or "failed" in right:
            left, right = ({"failed": 0.0, **scores} for scores in (left, right))
        intervals = {f"{name}_{end}" for name in left for end in ("low", "high")}
        for name in (name for name in left if name in right and name not in intervals):
            if name in (*ERRORS, "verified", "failed") or name not in QUANTITIES:
                yield QuantityPair(
                    cell=cell, seed=seed, quantity=name, values=(left[name], right[name])
                )


def _medians(by_seed: dict[int, Scores]) -> Scores:
    """Return each quantity's median over the seeds that have it."""
    quantities = dict.fromkeys(quantity for scores in by_seed.values() for quantity in scores)
    return {
        name: median(scores[name] for scores in by_seed.values() if name in scores)
        for name in quantities
    }
