"""Tables that stand on the page alone: the published numbers one by one, and the timings."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median

from stefan_eqx.report import words
from stefan_eqx.study.report import paper
from stefan_eqx.study.report.published import ALIKE, Comparison, Pair
from stefan_eqx.study.report.results import Results, by_method
from stefan_eqx.study.report.table import Cell, Number, ReportTable


def is_outlier(comparison: Comparison, pair: Pair) -> bool:
    """Over twice the published error; or a tenth of it by the paper's own protocol, where that is no mere gain."""
    return pair.theirs.is_error and (
        pair.ratio > ALIKE or (comparison.is_protocol and pair.ratio < 0.1)
    )


def side_by_side(
    comparisons: Sequence[Comparison], keep: Callable[[Comparison, Pair], bool]
) -> ReportTable:
    """A row for each published number that `keep` accepts for some optimiser."""
    kept = {
        pair.theirs
        for comparison in comparisons
        for pair in comparison.pairs
        if keep(comparison, pair)
    }
    columns = {
        each.optimiser: {pair.theirs: _with_factor(pair) for pair in each.pairs}
        for each in comparisons
    }
    columns = {optimiser: column for optimiser, column in columns.items() if kept & column.keys()}
    groups: dict[str, list[list[Cell]]] = {}
    for row in (row for row in paper.published() if row in kept):
        case = ", ".join(
            filter(None, [words.cell(row.measurements, row.noise), row.method.partition("-")[2]])
        )
        cells: list[Cell] = [row.experiment, case, words.QUANTITIES.get(row.quantity, row.quantity)]
        cells.append(Number(row.value, style=".2e" if row.is_error else "g"))
        groups.setdefault(row.experiment, []).append(
            cells + [column.get(row) for column in columns.values()]
        )
    return ReportTable(
        ["experiment", "case", "quantity", words.PUBLISHED, *columns], list(groups.values())
    )


def _with_factor(pair: Pair) -> Number:
    """A constant has none: a smaller one is no better, and it may be negative."""
    return replace(pair.ours, gloss=words.factor(pair.ratio)) if pair.theirs.is_error else pair.ours


def timings(results: Results) -> ReportTable:
    rows: list[list[Cell]] = []
    for method, runs in by_method(results.manifest.runs).items():
        seconds, memory = (
            list(map(results.seconds, runs)),
            max(results.timing(run)["peak_mb"] for run in runs),
        )
        times = (words.duration(pick(seconds)) for pick in (median, max, sum))
        rows.append([method, f"{len(runs):,}", *times, f"{memory:,.0f} MB"])
    return ReportTable(
        ["method", "trainings", "median CPU time", "longest", "together", "most memory"], [rows]
    )
