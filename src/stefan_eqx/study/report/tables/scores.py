"""Build the tables of errors and identified constants, with the published values above ours."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from stefan_eqx.physics import conditions_of
from stefan_eqx.problem import Formula, Problem, parse
from stefan_eqx.report import words
from stefan_eqx.study.manifest import Manifest, Run, grouped
from stefan_eqx.study.report import captions, paper
from stefan_eqx.study.report.catalogue import Item
from stefan_eqx.study.report.paper_comparison import caveats
from stefan_eqx.study.report.results import Number, Results, by_method
from stefan_eqx.study.report.tables.table import Cell, Math, ReportTable

CONSTANT_STYLE = "#.8g"  # An identified constant is printed in this format.


def grid(item: Item, results: Results) -> ReportTable:
    """Return a table of one error, with rows by the number of measurements and columns by noise."""
    quantity, levels = item.views[1], sorted({run.noise for run in item.runs})
    groups = []
    for count, runs in sorted(grouped(item.runs, lambda run: run.measurements).items()):
        cells = grouped(runs, lambda run: run.noise)
        columns = [_column(results, cells.get(level, []), quantity) for level in levels]
        groups.append(_rows([str(count)], columns))
    return ReportTable(
        ["M", "source", *(f"δ = {words.percent(level)}" for level in levels)],
        groups,
        _remarks(item, results),
    )


def errors(item: Item, results: Results) -> ReportTable:
    """Return a table of all errors, with a group of rows for each experiment and cell."""
    quantities = [
        name for name in words.QUANTITIES if any(name in results.scores(run) for run in item.runs)
    ]
    quantities = quantities or ["error_u"] * bool(results.failed(item.runs))
    several = len({run.experiment for run in item.runs}) > 1
    groups = [
        _rows([name], [_column(results, runs, quantity) for quantity in quantities])
        for name, runs in grouped(item.runs, lambda run: _case(run, several)).items()
    ]
    header = ["case", "source", *(words.QUANTITIES[quantity] for quantity in quantities)]
    return ReportTable(header, groups, _remarks(item, results))


def identified(item: Item, results: Results) -> ReportTable:
    """Return a table of the unknown constants, and the heat equations with them written in."""
    experiment = results.manifest.experiments[item.runs[0].experiment]
    problem, names = experiment.problem, list(experiment.unknown)
    has_intervals = any(f"{names[0]}_low" in results.scores(run) for run in item.runs)
    cells = grouped(item.runs, captions.cell_of)

    def row(source: str, values: Sequence[Number | None], runs: Sequence[Run] = ()) -> list[Cell]:
        """Return one source's equations and constants, and their margins over `runs`."""
        found = {
            name: value
            for name, value in zip(names, values, strict=True)
            if value and not value.is_missing
        }
        known = {name: format(value.value, value.style) for name, value in found.items()}
        margins = [_margin(results, runs, name) for name in names if has_intervals]
        return [
            source,
            *(Math(latex) for _, latex in _equations(problem, known)),
            *values,
            *margins,
        ]

    true = [Number(problem.evaluate(problem.constants[name], {}), style="g") for name in names]
    groups = [[row("true", true)]]
    for cell, runs in cells.items():
        columns, methods = (
            [_column(results, runs, name, CONSTANT_STYLE) for name in names],
            by_method(runs),
        )
        suffix = f", {cell}" * (len(cells) > 1)
        groups.append(
            [
                row(each + suffix, [c.get(each) for c in columns], methods.get(each, ()))
                for each in columns[0]
            ]
        )
    header = ["source", *(label for label, _ in _equations(problem, {})), *names]
    remarks = ["The columns ± give half the width of the 95% interval."] * has_intervals
    remarks += [*_changes_of_sign(item, results, experiment.unknown), *_remarks(item, results)]
    return ReportTable(header + [f"{name} ±" for name in names if has_intervals], groups, remarks)


def _changes_of_sign(item: Item, results: Results, guesses: Mapping[str, float]) -> Iterator[str]:
    """Yield a remark for each method in which a constant ended with another sign than its guess."""
    unconstrained = by_method(run for run in item.runs if run.settings.get("raw_unknowns"))
    for method, runs in unconstrained.items():
        if crossed := [
            name
            for name in guesses
            if any(results.scores(run).get(name, 0) * guesses[name] < 0 for run in runs)
        ]:
            yield (
                f"In {method}, {words.listed(crossed)} crossed zero. That happens on some seeds "
                "when constants are trained as they are, as in the paper; with raw_unknowns off it "
                "cannot."
            )


def _case(run: Run, with_name: bool) -> str:
    """Name a run's cell, after its experiment if `with_name` is set or it has no cell."""
    return words.joined(run.experiment * with_name, captions.cell_of(run)) or run.experiment


def _column(
    results: Results, runs: Sequence[Run], quantity: str, style: str = ".2e"
) -> dict[str, Number | None]:
    """Return one quantity of one cell by its source: the paper, and then each of our methods."""
    cells = {(run.experiment, run.measurements, run.noise) for run in runs}
    rows = [row for row in paper.published() if row.quantity == quantity and row.cell in cells]
    if rows and not paper.is_comparable(results.manifest.experiments[rows[0].experiment]):
        rows = []
    theirs = {words.PUBLISHED + f" {row.method}" * (len(rows) > 1): row.number for row in rows}
    ours = {name: results.number(same, quantity, style) for name, same in by_method(runs).items()}
    return {**theirs, **ours}


def _rows(first: list[Cell], columns: Sequence[Mapping[str, Number | None]]) -> list[list[Cell]]:
    """Return a row for each source in `columns`, the published first, after the cells `first`."""
    sources = dict.fromkeys(source for column in columns for source in column)
    ordered = sorted(sources, key=lambda source: not source.startswith(words.PUBLISHED))
    return [[*first, source, *(column.get(source) for column in columns)] for source in ordered]


def _remarks(item: Item, results: Results) -> list[str]:
    """Return a remark on each way in which the item's runs depart from the paper."""
    experiments = {
        run.experiment: results.manifest.experiments[run.experiment] for run in item.runs
    }
    remarks = caveats(Manifest(experiments, item.runs))
    names = {name for name, experiment in experiments.items() if paper.is_comparable(experiment)}
    in_paper = any(
        row.method == "adam-adaptive" and row.experiment in names for row in paper.published()
    )
    if in_paper and not any(run.method == "adam-adaptive" for run in item.runs):
        remarks.append(
            "The adaptive data weight belongs to Adam alone, and adam-adaptive was not run."
        )
    return remarks


def _margin(results: Results, runs: Sequence[Run], name: str) -> Number | None:
    """Return the median over `runs` of the half width of a constant's 95% interval."""

    def half_width(run: Run) -> float:
        return (results.scores(run)[f"{name}_high"] - results.scores(run)[f"{name}_low"]) / 2

    return results.summarise(
        [run for run in runs if f"{name}_low" in results.scores(run)], half_width, ".1e"
    )


def _equations(problem: Problem, values: Mapping[str, str]) -> list[tuple[str, str]]:
    """Return each phase's heat equation with its label, and `values` in place of constants."""

    def written_in(formula: Formula | None) -> Formula | None:
        return formula and parse(
            re.sub(r"\w+", lambda word: values.get(word[0], word[0]), formula.text)
        )

    phases = {
        side: replace(phase, diffusivity=written_in(phase.diffusivity))
        for side, phase in problem.phases.items()
    }
    return [
        (each.label, each.latex)
        for each in conditions_of(replace(problem, phases=phases))
        if each.kind == "equation"
    ]
