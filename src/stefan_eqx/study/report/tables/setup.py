"""Tables of what went into the runs: the methods' settings, and each experiment's conditions."""

from collections.abc import Iterator

from stefan_eqx.physics.conditions import conditions
from stefan_eqx.problem import unstated
from stefan_eqx.problem.definition import Problem
from stefan_eqx.report import words
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.manifest import Run, grouped
from stefan_eqx.study.report import paper
from stefan_eqx.study.report.catalogue import Item
from stefan_eqx.study.report.results import Results, by_method
from stefan_eqx.study.report.table import Cell, Math, ReportTable

_ROLES = {"equation": "known", "front": "known", "given": "given", "observed": "observed"}


def settings(item: Item, results: Results) -> ReportTable:
    """A column for each method, and a group of rows for the settings that the same methods have."""
    methods = by_method(item.runs)
    groups: dict[str, dict[tuple[str, str], dict[str, str]]] = {}
    for method, runs in methods.items():
        rows = groups.setdefault(paper.optimiser(runs[0].solver), {})
        for key, field in METHODS[runs[0].solver].settings.model_fields.items():
            if any(run.settings.get(key) is not None for run in runs):
                usual, *others = sorted(
                    _by_value(runs, key).items(), key=lambda pair: -len(pair[1])
                )
                rows.setdefault((key, field.description or ""), {})[method] = usual[0]
                for value, names in others:
                    rows.setdefault((key, f"The same, in {words.listed(names)}"), {})[method] = (
                        value
                    )
    body: list[list[list[Cell]]] = [
        [[*key, *map(values.get, methods)] for key, values in rows.items()]
        for rows in groups.values()
        if rows
    ]
    remark = f"With {words.seeds(sorted({run.seed for run in item.runs}))}."
    return ReportTable(["setting", "meaning", *methods], body, [remark])


def _by_value(runs: list[Run], key: str) -> dict[str, list[str]]:
    """The experiments in which a setting has each of its values."""
    by_value = grouped(runs, lambda run: words.setting(run.settings.get(key)))
    return {value: sorted({run.experiment for run in having}) for value, having in by_value.items()}


def experiment_conditions(item: Item, results: Results) -> ReportTable:
    """A row for each condition and for each thing sought; a column for each experiment, with its part in it."""
    experiments = [
        results.manifest.experiments[name]
        for name in grouped(item.runs, lambda run: run.experiment)
    ]
    groups: dict[str, dict[tuple[str, Cell], dict[str, str]]] = {
        role: {} for role in (*_ROLES.values(), "inferred")
    }
    for experiment in experiments:
        for role, label, equation in _stated(experiment.specimen):
            groups[role].setdefault((label, equation), {})[experiment.name] = role
        for sought in _sought(experiment.posed):
            groups["inferred"].setdefault((sought, ""), {})[experiment.name] = "inferred"
    names = [experiment.name for experiment in experiments]
    rows = [
        [[*key, *map(roles.get, names)] for key, roles in group.items()]
        for group in groups.values()
        if group
    ]
    prefix = f"{item.section}-"
    constants = [
        f"{name} = {value.text}" for name, value in experiments[0].problem.constants.items()
    ]
    remarks = (
        [f"Constants, where they are not inferred: {', '.join(constants)}."] if constants else []
    )
    return ReportTable(
        ["condition", "equation", *(name.removeprefix(prefix) for name in names)], rows, remarks
    )


def _stated(problem: Problem) -> Iterator[tuple[str, str, Cell]]:
    """Each condition's role, label and equation. Layers share one equation, and have no conditions at a front."""
    if not problem.layers:
        yield from (
            (_ROLES[each.kind], each.label, Math(each.latex)) for each in conditions(problem)
        )
        return
    names = words.listed(layer.name for layer in problem.layers)
    yield (
        "known",
        f"enthalpy balance in {names}",
        Math(r"\partial_t H = \nabla \cdot (k\,\nabla u) + q"),
    )
    yield "given", "initial state", ""
    for wall, boundary in problem.boundaries.items():
        yield (
            "given",
            f"{boundary.kind.replace('_', ' ')} at x = {problem.domain['x'][wall == 'x_max']:g}",
            "",
        )
    if problem.readings is not None:
        yield "observed", "measured temperatures", ""


def _sought(posed: Problem) -> Iterator[str]:
    yield "the temperature u"
    if posed.front.position is None:
        yield "the liquid fraction" if posed.layers else "the front s"
    gaps_left = unstated.unstated_functions(posed)
    initial = [gap for gap in gaps_left if gap.startswith("initial")]
    if initial and len(initial) == len(posed.phases):
        yield "the initial temperature"
    else:
        yield from (unstated.UNSTATED_LABELS[gap] for gap in initial)
    if walls := [
        f"{gap[0]} = {posed.domain[gap[0]][gap.endswith('max')]:g}"
        for gap in gaps_left
        if gap[1] == "_"
    ]:
        yield f"the wall{'s' * (len(walls) > 1)} at {words.listed(walls)}"
    if "front_initial" in gaps_left:
        yield unstated.UNSTATED_LABELS["front_initial"]
    if posed.unknown:
        yield words.listed(posed.unknown)
