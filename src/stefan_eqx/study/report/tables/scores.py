"""Build the tables of what came out of the runs.

The tables of errors and identified constants have the published values above ours. The others sum
up the runs by method: league, timings, verification, coverage and outcome.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from statistics import geometric_mean, mean, median

import numpy as np

from stefan_eqx.physics import conditions_of
from stefan_eqx.posterior import Estimate
from stefan_eqx.problem import Formula, Problem, parse
from stefan_eqx.report import words
from stefan_eqx.solution.solution import Solution
from stefan_eqx.study.manifest import Manifest, Run, grouped
from stefan_eqx.study.metrics import ERRORS
from stefan_eqx.study.report import paper
from stefan_eqx.study.report.catalogue import Item, cell_of
from stefan_eqx.study.report.results import MOST_LISTED, Number, Results, by_method
from stefan_eqx.study.report.tables.table import Cell, Math, ReportTable

CONSTANT_STYLE = "#.8g"  # An identified constant is printed in this format.
Facts = dict[tuple[str, str], float]  # The key is a number's label and its format.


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
    cells = grouped(item.runs, cell_of)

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
    return words.joined(run.experiment * with_name, cell_of(run)) or run.experiment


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
    remarks = paper.caveats(Manifest(experiments, item.runs))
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


def league(item: Item, results: Results) -> ReportTable:
    """Return each method's errors, verified runs and median and total CPU time, as a table.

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
    """Return a method's errors without and with noise, its verified runs, and two CPU times."""
    errors = (
        _typical_error(results, [run for run in runs if bool(run.noise) == noisy])
        for noisy in (False, True)
    )
    share, seconds = results.verified_share(runs), [results.seconds(run) for run in runs]
    if not (results.failed(runs) or results.unchecked(runs)):
        share += f" ({(len(runs) - results.unverified(runs)) / len(runs):.0%})"
    return [*errors, share, words.duration(median(seconds)), words.duration(sum(seconds))]


def _typical_error(results: Results, runs: Sequence[Run]) -> Number | None:
    """Return the median and range, over seeds, of the geometric mean of a seed's errors.

    A seed with a run that failed has an infinite mean.
    """
    by_seed = (
        [
            inf if quantity == "failed" else max(value, paper.ROUNDING)
            for run in same
            for quantity, value in results.scores(run).items()
            if quantity in (*ERRORS, "failed")
        ]
        for same in grouped(runs, lambda run: run.seed).values()
    )
    return results.marked([geometric_mean(errors) for errors in by_seed if errors], runs, ".1e")


def timings(results: Results) -> ReportTable:
    """Return a table of each method's median, longest and total CPU time, and peak memory."""
    rows: list[list[Cell]] = []
    for method, runs in by_method(results.manifest.runs).items():
        seconds = [results.seconds(run) for run in runs]
        memory = max(results.timing(run)["peak_mb"] for run in runs)
        times = (words.duration(pick(seconds)) for pick in (median, max, sum))
        rows.append([method, f"{len(runs):,}", *times, f"{memory:,.0f} MB"])
    return ReportTable(
        ["method", "trainings", "median CPU time", "longest", "together", "most memory"], [rows]
    )


def verification(item: Item, results: Results) -> ReportTable:
    """Return a table of the verified runs and the residuals, by experiment and method."""
    groups = []
    for name, runs in grouped(item.runs, lambda run: run.experiment).items():
        rows: list[list[Cell]] = []
        for method, same in by_method(runs).items():
            residuals = [own["residual"] for own in map(results.scores, same) if "residual" in own]
            numbers = (
                results.marked([pick(residuals)] if residuals else [], same, ".1e")
                for pick in (median, max)
            )
            rows.append([name, method, results.verified_share(same), *numbers])
        groups.append(rows)
    header = ["experiment", "method", "verified", "median residual", "largest residual"]
    return ReportTable(header, groups, results.failure_remarks(item.runs))


def coverage(item: Item, results: Results) -> ReportTable:
    """Return a table of how often the 95% band holds the true front, by noise level."""
    levels = sorted({run.noise for run in item.runs})

    def row(name: str, method: str, runs: Sequence[Run]) -> list[Cell]:
        """Return the coverage of `runs` at each noise level, and over all levels."""
        by_level = [[run for run in runs if run.noise == level] for level in levels]
        return [name, method, *(_mean_coverage(results, same) for same in (*by_level, runs))]

    parts = grouped(item.runs, lambda run: run.experiment)
    named = [*parts.items(), *[("all", list(item.runs))] * (len(parts) > 1)]
    groups = [
        [row(name, method, same) for method, same in by_method(runs).items()]
        for name, runs in named
    ]
    return ReportTable(
        [
            "experiment",
            "method",
            *(f"δ = {words.percent(level)}" for level in levels),
            "all levels",
        ],
        groups,
    )


def _mean_coverage(results: Results, runs: Sequence[Run]) -> Number | None:
    """Return the mean share of points at which the band holds the true front.

    Every run that has a band counts alike.
    """
    banded = [run for run in runs if "coverage_s" in results.scores(run)]
    share = [mean(results.scores(run)["coverage_s"] for run in banded)] if banded else []
    return results.marked(share, [*banded, *results.failed(runs)], ".1%")


def outcome(item: Item, results: Results) -> ReportTable:
    """Return a table of what the runs found, which needs no true solution.

    It has a column for each method, and a group of rows for each cell.
    """
    methods, cells = list(by_method(item.runs)), grouped(item.runs, cell_of)
    by_cell = len(cells) > 1
    facts: dict[Path, Facts] = {}
    reasons: dict[str, None] = {}
    for run in results.finished(item.runs):
        solution = results.solution(run)
        facts[run.folder] = _facts(solution, in_detail=not by_cell)
        which = words.joined(run.method, cell_of(run), f"seed {run.seed}")
        reasons |= {
            f"{which}: {said}": None
            for said in (*solution.verdict.reasons, *solution.verdict.notes)
        }

    def row(cell: str, key: tuple[str, str]) -> list[Cell]:
        """Return one fact of one cell for each method. A failed run marks every fact."""
        having = by_method(
            run for run in cells[cell] if run.folder not in facts or key in facts[run.folder]
        )
        values = (
            results.summarise(having.get(each, []), lambda run: facts[run.folder][key], key[1])
            for each in methods
        )
        return [*[cell] * by_cell, key[0], *values]

    keys = dict.fromkeys(
        key for each in sorted(facts.values(), key=len, reverse=True) for key in each
    )
    keys = keys or {("solution", ""): None}  # Where every training failed, one row says so.
    remarks = results.failure_remarks(item.runs) + list(reasons)[:MOST_LISTED]
    if len(reasons) > MOST_LISTED:
        more = words.counted(len(reasons) - MOST_LISTED, "more remark")
        remarks.append(f"The runs' solution.json has {more}.")
    return ReportTable(
        [*["case"] * by_cell, "quantity", *methods],
        [[row(c, key) for key in keys] for c in cells],
        remarks,
    )


def _with_intervals(estimates: Mapping[str, Estimate]) -> Facts:
    """Return the estimates that have a value, each with the ends of its interval if it has one."""
    facts: Facts = {}
    for name, each in estimates.items():
        facts |= {(name, ".6g"): each.value} if np.isfinite(each.value) else {}
        if each.low is not None and each.high is not None:
            facts[f"{name}, 95% interval from", ".6g"] = each.low
            facts[f"{name}, 95% interval to", ".6g"] = each.high
    return facts


def _facts(solution: Solution, in_detail: bool) -> Facts:
    """Return what sums up a solution: its quantities, last front, constants and residuals.

    With `in_detail` they include the end time, the noise, each residual and the energy's imbalance.
    """
    domain, verdict = solution.problem.domain, solution.verdict
    if solution.problem.level_set and solution.problem.front.liquid is not None:
        label, final = "liquid at the end", float(solution.melted(t=solution.end_time))
    else:
        across = {axis: np.linspace(*domain[axis], 101) for axis in solution.problem.space[1:]}
        label = "front at the end" + ", mean over y" * ("y" in domain)
        final = float(np.mean(solution.front(t=solution.end_time, **across)))
    facts = _with_intervals(solution.quantities)
    facts |= {(label, ".6g"): final} if np.isfinite(final) else {}
    if solution.problem.layers:
        facts["melted thickness at the end", ".6g"] = float(solution.melted(t=solution.end_time))
    facts |= _with_intervals(solution.unknown)
    if not verdict.is_checked:
        return facts
    if not in_detail:
        return facts | {("largest residual", ".1e"): max(verdict.residuals.values())}
    facts["end time", ".6g"] = solution.end_time
    if solution.noise is not None:
        facts["noise of a reading", ".3g"] = solution.noise
    labels = (
        {}
        if solution.problem.layers
        else {each.name: each.label for each in conditions_of(solution.problem)}
    )
    facts |= {
        (f"residual: {labels.get(name, name)}", ".1e"): value
        for name, value in verdict.residuals.items()
    }
    return facts | {("imbalance of the energy", ".1e"): verdict.energy["imbalance"]}
