"""Build the tables of how far the runs can be trusted: verification, coverage and outcome."""

from collections.abc import Sequence
from pathlib import Path
from statistics import mean, median

import numpy as np

from stefan_eqx.physics.conditions import conditions
from stefan_eqx.report import words
from stefan_eqx.solution.solution import Solution
from stefan_eqx.study.manifest import Run, grouped
from stefan_eqx.study.report import captions
from stefan_eqx.study.report.catalogue import Item
from stefan_eqx.study.report.results import MOST_LISTED, Number, Results, by_method
from stefan_eqx.study.report.tables.table import Cell, ReportTable

Facts = dict[tuple[str, str], float]  # The key is a number's label and its format.


def verification(item: Item, results: Results) -> ReportTable:
    """Return a table of the verified runs and the residuals, by experiment and method."""
    groups = []
    for name, runs in grouped(item.runs, lambda run: run.experiment).items():
        rows: list[list[Cell]] = []
        for method, same in by_method(runs).items():
            residuals = [results.scores(run)["residual"] for run in results.finished(same)]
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
        by_level = grouped(runs, lambda run: run.noise)
        return [
            name,
            method,
            *(_mean_coverage(results, by_level.get(level, [])) for level in levels),
            _mean_coverage(results, runs),
        ]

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
    methods, cells = list(by_method(item.runs)), grouped(item.runs, captions.cell_of)
    by_cell = len(cells) > 1
    facts: dict[Path, Facts] = {}
    reasons: dict[str, None] = {}
    for run in results.finished(item.runs):
        solution = results.solution(run)
        facts[run.folder] = _facts(solution, in_detail=not by_cell)
        which = words.joined(run.method, captions.cell_of(run), f"seed {run.seed}")
        reasons |= {
            f"{which}: {said}": None
            for said in (*solution.verdict.reasons, *solution.verdict.notes)
        }

    def row(cell: str, key: tuple[str, str]) -> list[Cell]:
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


def _facts(solution: Solution, in_detail: bool) -> Facts:
    """Return the numbers that sum up a solution: its last front, constants and residuals.

    With `in_detail` they include the end time, the noise, each residual and the energy's imbalance.
    """
    domain, verdict = solution.problem.domain, solution.verdict
    y = np.linspace(*domain["y"], 101) if "y" in domain else None
    final = float(np.mean(solution.front(t=solution.end_time, y=y)))
    facts = (
        {("front at the end" + ", mean over y" * ("y" in domain), ".6g"): final}
        if np.isfinite(final)
        else {}
    )
    if solution.problem.layers:
        facts["melted thickness at the end", ".6g"] = float(solution.melted(t=solution.end_time))
    for name, estimate in solution.unknown.items():
        facts[name, ".6g"] = estimate.value
        if estimate.low is not None and estimate.high is not None:
            facts[f"{name}, 95% interval from", ".6g"] = estimate.low
            facts[f"{name}, 95% interval to", ".6g"] = estimate.high
    if not in_detail:
        return facts | {("largest residual", ".1e"): max(verdict.residuals.values())}
    facts["end time", ".6g"] = solution.end_time
    if solution.noise is not None:
        facts["noise of a reading", ".3g"] = solution.noise
    labels = (
        {}
        if solution.problem.layers
        else {each.name: each.label for each in conditions(solution.problem)}
    )
    facts |= {
        (f"residual: {labels.get(name, name)}", ".1e"): value
        for name, value in verdict.residuals.items()
    }
    return facts | {("imbalance of the energy", ".1e"): verdict.energy["imbalance"]}
