"""The league table: each method's errors, verified runs and time, over the cells that the methods share."""

from collections.abc import Sequence
from statistics import geometric_mean, median

from stefan_eqx.report import words
from stefan_eqx.study.manifest import Run, grouped
from stefan_eqx.study.metrics import ERRORS
from stefan_eqx.study.report.catalogue import Item
from stefan_eqx.study.report.published import ROUNDING
from stefan_eqx.study.report.results import Results, by_method
from stefan_eqx.study.report.table import Cell, Number, ReportTable


def league(item: Item, results: Results) -> ReportTable:
    """A group of rows for each set of experiments that some method ran, with every method that ran them all."""
    methods = by_method(item.runs)
    ran = {
        method: tuple(dict.fromkeys(run.experiment for run in runs))
        for method, runs in methods.items()
    }
    every = len({run.experiment for run in item.runs})
    groups = []
    for names in sorted(dict.fromkeys(ran.values()), key=len, reverse=True):
        label = (
            words.listed(names)
            if len(names) <= 2
            else f"{len(names)} of {every}".replace(f"{every} of", "all")
        )
        rivals = (method for method in methods if set(names) <= set(ran[method]))
        runs = {
            method: [run for run in methods[method] if run.experiment in names] for method in rivals
        }
        groups.append([[label, method, *_standing(results, own)] for method, own in runs.items()])
    header = [
        "experiments",
        "method",
        "error, no noise",
        "error, noisy",
        "verified",
        "median CPU time",
        "total CPU time",
    ]
    return ReportTable(header, sorted(groups, key=lambda rows: len(rows) == 1))


def _standing(results: Results, runs: Sequence[Run]) -> list[Cell]:
    errors = (
        _typical_error(results, [run for run in runs if bool(run.noise) == noisy])
        for noisy in (False, True)
    )
    verified, seconds = len(runs) - results.unverified(runs), [results.seconds(run) for run in runs]
    detail = words.failures(results.failed(runs)) or f" ({verified / len(runs):.0%})"
    share = f"{verified:,} of {len(runs):,}{detail}"
    return [*errors, share, words.duration(median(seconds)), words.duration(sum(seconds))]


def _typical_error(results: Results, runs: Sequence[Run]) -> Number | None:
    """The geometric mean of all errors of one seed; its median and range over the seeds."""
    by_seed = (
        [
            max(value, ROUNDING)
            for run in same
            for quantity, value in results.scores(run).items()
            if quantity in ERRORS
        ]
        for same in grouped(runs, lambda run: run.seed).values()
    )
    return results.marked([geometric_mean(errors) for errors in by_seed if errors], runs, ".1e")
