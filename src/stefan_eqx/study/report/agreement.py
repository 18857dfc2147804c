"""Whether two studies agree: which of the cells that they share differ by more than a repetition should."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from stefan_eqx.errors import InputError
from stefan_eqx.problem.serialisation import to_json
from stefan_eqx.report import words
from stefan_eqx.study.manifest import grouped
from stefan_eqx.study.metrics import ERRORS, QUANTITIES, RunKey, Scores, read_metrics
from stefan_eqx.study.paths import METRICS, PROVENANCE, RESULTS
from stefan_eqx.study.report.results import FinishedStudy, Results
from stefan_eqx.study.report.table import Cell, Number, ReportTable

RECORD = Path(__file__).with_name("record")

# With one seed, two machines differ by their rounding, which a training amplifies. Other seeds draw other data too.
SAME_SEED_FACTOR, OTHER_SEED_FACTOR = 2.0, 10.0
NEGLIGIBLE_ERROR = 1e-6  # Below it, an error shows where an iteration happened to stop.
CONSTANT_TOLERANCE = 0.01  # relative, and times the factor: 2% with one seed, 10% with others


@dataclass(frozen=True)
class Study:
    """Each run's scores and, where they are known, the problem and settings that each experiment and method had."""

    scores: Mapping[RunKey, Scores]
    setups: Mapping[tuple[str, str], Mapping[str, object]]

    @classmethod
    def of(cls, results: Results) -> "Study":
        runs, setups = results.manifest.runs, {}
        for (name, method), (run, *_) in grouped(
            runs, lambda run: (run.experiment, run.method)
        ).items():
            experiment = results.manifest.experiments[name]
            problems = [
                to_json(each) | {"title": ""} for each in (experiment.problem, experiment.posed)
            ]
            setups[name, method] = {"problem": problems, "like": run.solver, **run.settings}
        return cls({RunKey.of(run): results.scores(run) for run in runs}, setups)

    @classmethod
    def read(cls, path: Path) -> "Study":
        """From a study's folder, its results folder, or its metrics.csv."""
        candidates = path, path / METRICS.name, path / RESULTS / METRICS.name
        if (metrics := next((each for each in candidates if each.is_file()), None)) is None:
            raise InputError(
                f"{path} holds no finished study: there is no {METRICS.name} or {METRICS} in it"
            )
        scores, setups = read_metrics(metrics), {}
        if (
            metrics.name == METRICS.name
            and (provenance := metrics.with_name(PROVENANCE.name)).is_file()
        ):
            try:
                finished = FinishedStudy(metrics.parent)
                if (
                    set(map(RunKey.of, finished.manifest.runs)) == scores.keys()
                ):  # else it is another study's
                    setups = dict(cls.of(finished).setups)
            except (ValueError, KeyError, TypeError) as error:
                raise InputError(
                    f"{provenance} is damaged ({type(error).__name__}: {error})"
                ) from None
        return cls(scores, setups)


@dataclass(frozen=True, kw_only=True)
class Match:
    """One quantity of one cell in both studies. Without a seed in common, `seed` is None and these are medians."""

    cell: tuple[str, str, int, float]
    seed: int | None
    quantity: str
    values: tuple[float, float]

    @property
    def differs(self) -> bool:
        low, high = sorted(self.values)
        factor = OTHER_SEED_FACTOR if self.seed is None else SAME_SEED_FACTOR
        if self.quantity in ERRORS:
            return not all(value <= factor * max(low, NEGLIGIBLE_ERROR) for value in self.values)
        if self.quantity in ("verified", "failed"):
            return self.seed is not None and low != high
        return not high - low <= factor * CONSTANT_TOLERANCE * max(abs(low), abs(high))


@dataclass(frozen=True, kw_only=True)
class Agreement:
    matches: list[Match]
    unlike: dict[tuple[str, str], list[str]]
    """The experiments and methods that were not compared, with what differs in their setup."""
    unshared: tuple[int, int]
    """How many cells each study has alone."""

    @property
    def differing(self) -> list[Match]:
        return [match for match in self.matches if match.differs]

    def sentences(self, first: str, second: str) -> list[str]:
        cells, differing = (
            {match.cell for match in each} for each in (self.matches, self.differing)
        )
        said = [f"No cell of {first} can be compared with {second}."]
        if cells:
            said = [
                f"{len(cells) - len(differing):,} of {words.counted(len(cells), 'cell')} agree between {first} and "
                f"{second}{f', and {len(differing):,} differ' * bool(differing)}."
            ]
        rules = {
            False: f"With the same seed, errors should agree within a factor of {SAME_SEED_FACTOR:g}, constants within "
            f"{SAME_SEED_FACTOR * CONSTANT_TOLERANCE:.0%}, and the verdicts.",
            True: f"With other seeds, median errors should agree within a factor of {OTHER_SEED_FACTOR:g}, and "
            f"constants within {OTHER_SEED_FACTOR * CONSTANT_TOLERANCE:.0%}.",
        }
        said += [rules[other] for other in sorted({match.seed is None for match in self.matches})]
        said += [f"An error under {NEGLIGIBLE_ERROR:.0e} counts as that."] * bool(cells)
        for (method, keys), same in grouped(
            self.unlike, lambda key: (key[1], tuple(self.unlike[key]))
        ).items():
            where = (
                words.listed(name for name, _ in same)
                if len(same) <= 3
                else f"{len(same)} experiments"
            )
            said.append(
                f"Not compared: {method} on {where}, which differs in {words.listed(keys)}."
            )
        alone = zip(self.unshared, (first, second), strict=True)
        return said + [
            f"Only {name} has {words.counted(count, 'more cell')}."
            for count, name in alone
            if count
        ]

    def table(self, first: str, second: str, everything: bool = False) -> ReportTable:
        """The quantities that differ, or all."""

        def row(match: Match) -> list[Cell]:
            experiment, method, size, noise = match.cell
            seed = "other seeds" if match.seed is None else f"seed {match.seed}"
            case = ", ".join(filter(None, [words.cell(size, noise), seed]))
            numbers = (
                Number(value, style=".2e" if match.quantity in ERRORS else ".6g")
                for value in match.values
            )
            quantity = words.QUANTITIES.get(match.quantity, match.quantity)
            return [experiment, method, case, quantity, *numbers, "differs" * match.differs]

        groups = grouped(
            self.matches if everything else self.differing, lambda match: match.cell[0]
        )
        header = ["experiment", "method", "case", "quantity", first, second, ""]
        return ReportTable(header, [[row(match) for match in same] for same in groups.values()])


def agreement(first: Study, second: Study) -> Agreement:
    unlike = {}
    for key in sorted(first.setups.keys() & second.setups.keys()):
        ours, theirs = first.setups[key], second.setups[key]
        if changed := [name for name in ours if ours[name] != theirs.get(name, ours[name])]:
            unlike[key] = changed
    cells = [grouped(study.scores, lambda key: key[:4]) for study in (first, second)]
    shared = sorted(cells[0].keys() & cells[1].keys())
    matches: list[Match] = []
    for cell in (cell for cell in shared if cell[:2] not in unlike):
        left = {key.seed: first.scores[key] for key in cells[0][cell]}
        right = {key.seed: second.scores[key] for key in cells[1][cell]}
        matches += _matches(cell, left, right)
    alone = len(cells[0]) - len(shared), len(cells[1]) - len(shared)
    return Agreement(matches=matches, unlike=unlike, unshared=alone)


def _matches(
    cell: tuple[str, str, int, float], ours: dict[int, Scores], theirs: dict[int, Scores]
) -> Iterator[Match]:
    pairs: dict[int | None, tuple[Scores, Scores]] = {
        seed: (ours[seed], theirs[seed]) for seed in sorted(ours.keys() & theirs.keys())
    }
    for seed, (left, right) in (pairs or {None: (_medians(ours), _medians(theirs))}).items():
        if "failed" in left or "failed" in right:
            left, right = ({"failed": 0.0, **scores} for scores in (left, right))
        intervals = {f"{name}_{end}" for name in left for end in ("low", "high")}
        for quantity in (name for name in left if name in right and name not in intervals):
            if quantity in (*ERRORS, "verified", "failed") or quantity not in QUANTITIES:
                yield Match(
                    cell=cell,
                    seed=seed,
                    quantity=quantity,
                    values=(left[quantity], right[quantity]),
                )


def _medians(by_seed: dict[int, Scores]) -> Scores:
    quantities = dict.fromkeys(quantity for scores in by_seed.values() for quantity in scores)
    return {
        name: median(scores[name] for scores in by_seed.values() if name in scores)
        for name in quantities
    }
