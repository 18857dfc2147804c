"""Tables that stand on the page alone: the published numbers one by one, and the timings."""

from collections.abc import Callable, Sequence
from statistics import median

from stefan_eqx.report import paper, words
from stefan_eqx.report.published import ALIKE, Comparison, Pair
from stefan_eqx.report.results import Results, by_method
from stefan_eqx.report.table import Cell, Number, Table


def is_outlier(comparison: Comparison, pair: Pair) -> bool:
    """Over twice the published error; or a tenth of it by the paper's own protocol, where that is no mere gain."""
    return pair.ratio > ALIKE or (comparison.is_protocol and pair.ratio < 0.1)


def side_by_side(comparisons: Sequence[Comparison], keep: Callable[[Comparison, Pair], bool]) -> Table:
    """A row for each published number that `keep` accepts for some optimiser."""
    pairs = [{pair.theirs: pair for pair in comparison.pairs} for comparison in comparisons]
    kept = {pair.theirs for comparison in comparisons for pair in comparison.pairs if keep(comparison, pair)}
    groups: dict[str, list[list[Cell]]] = {}
    for row in (row for row in paper.published() if row in kept):
        case = ", ".join(filter(None, [words.cell(row.measurements, row.noise), row.method.partition("-")[2]]))
        cells: list[Cell] = [row.experiment, case, words.QUANTITIES.get(row.quantity, row.quantity)]
        cells.append(Number(row.value, style=".2e" if row.is_error else "g"))
        for pair in (each.get(row) for each in pairs):
            cells += [pair.ours, words.factor(pair.ratio)] if pair else [None, ""]
        groups.setdefault(row.experiment, []).append(cells)
    ours = [heading for comparison in comparisons for heading in (comparison.optimiser, "")]
    return Table(["experiment", "case", "quantity", words.PUBLISHED, *ours], list(groups.values()))


def timings(results: Results) -> Table:
    rows: list[list[Cell]] = []
    for method, runs in by_method(results.manifest.runs).items():
        seconds, memory = list(map(results.seconds, runs)), max(results.timing(run)["peak_mb"] for run in runs)
        times = (words.duration(pick(seconds)) for pick in (median, max, sum))
        rows.append([method, f"{len(runs):,}", *times, f"{memory:,.0f} MB"])
    return Table(["method", "trainings", "median CPU time", "longest", "together", "most memory"], [rows])
