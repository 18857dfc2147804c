"""Build the tables that set methods against each other: the league table and the timings."""

from collections.abc import Sequence
from statistics import geometric_mean, median

from stefan_eqx.report import words
from stefan_eqx.study.manifest import Run, grouped
from stefan_eqx.study.metrics import ERRORS
from stefan_eqx.study.report.catalogue import Item
from stefan_eqx.study.report.paper_comparison import ROUNDING
from stefan_eqx.study.report.results import Number, Results, by_method
from stefan_eqx.study.report.tables.table import Cell, ReportTable


def league(item: Item, results: Results) -> ReportTable:
    """Return each method's errors, verified runs and time, over shared experiments.

    There is a group of rows for each set of experiments that some method ran, with every method
    that ran them all.
    """
    methods = by_method(item.runs)
    ran = {
        method: tuple(dict.fromkeys(run.experiment for run in runs))
        for method, runs in methods.items()
    }
    every = len({run.experiment for run in item.runs})
    groups = []
    for names in sorted(dict.fromkeys(ran.values()), key=len, reverse=True):
        share = f"all {every}" if len(names) == every else words.out_of(len(names), every)
        label = words.listed(names) if len(names) <= 2 else share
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
    """Return the cells of one method's row: its errors, its verified runs and its times."""
    errors = (
        _typical_error(results, [run for run in runs if bool(run.noise) == noisy])
        for noisy in (False, True)
    )
    share, seconds = results.verified_share(runs), [results.seconds(run) for run in runs]
    if not results.failed(runs):
        share += f" ({(len(runs) - results.unverified(runs)) / len(runs):.0%})"
    return [*errors, share, words.duration(median(seconds)), words.duration(sum(seconds))]


def _typical_error(results: Results, runs: Sequence[Run]) -> Number | None:
    """Return the median and range, over seeds, of the geometric mean of a seed's errors."""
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


def timings(results: Results) -> ReportTable:
    """Return a table of each method's CPU times and peak memory."""
    rows: list[list[Cell]] = []
    for method, runs in by_method(results.manifest.runs).items():
        seconds = [results.seconds(run) for run in runs]
        memory = max(results.timing(run)["peak_mb"] for run in runs)
        times = (words.duration(pick(seconds)) for pick in (median, max, sum))
        rows.append([method, f"{len(runs):,}", *times, f"{memory:,.0f} MB"])
    return ReportTable(
        ["method", "trainings", "median CPU time", "longest", "together", "most memory"], [rows]
    )
