"""The study's report: one page that opens with the verdict, and holds every table and figure."""

from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from stefan_eqx.files import write_text
from stefan_eqx.problem.definition import Problem
from stefan_eqx.report import catalogue, graph, html, paper, words
from stefan_eqx.report.catalogue import SUMMARY, Item
from stefan_eqx.report.comparison import compare
from stefan_eqx.report.results import Results, by_method
from stefan_eqx.report.table import Math, Number
from stefan_eqx.report.tables import checks, page_only
from stefan_eqx.report.tables.files import build_table
from stefan_eqx.study.manifest import Experiment


@dataclass(frozen=True)
class Section:
    """`parts` holds each experiment's items under its name; the tables of several experiments come first, under ""."""

    name: str
    problem: Problem
    parts: dict[str, list[Item]]


def write_page(results: Results, out: Path, rule_graph: Path | None = None) -> None:
    manifest, runs = results.manifest, results.manifest.runs
    items = catalogue.tables(manifest) + catalogue.figures(manifest)
    summary = {item.name: item for item in items if item.section == SUMMARY}
    comparisons = compare(results)

    def picture(item: Item) -> Image.Image:
        with Image.open(out / item.paths[0]) as file:
            return file.convert("RGB")

    page = html.render(
        "study.html",
        words=words,
        Math=Math,
        Number=Number,
        isinstance=isinstance,
        picture=picture,
        table_of=lambda item: build_table(item, results),
        exact_equations=_exact_equations,
        results=results,
        by_method=by_method(runs),
        summary=summary,
        sections=_sections(results, items),
        published=len(paper.published()),
        comparisons=comparisons,
        departures=page_only.side_by_side(comparisons, page_only.departs),
        all_pairs=page_only.side_by_side(comparisons, lambda *_: True),
        coverage=checks.covered(results, summary["coverage"].runs) if "coverage" in summary else None,
        timings=page_only.timings(results),
        machines=sorted({results.timing(run).get("machine", "not recorded") for run in runs}),
        versions=results.solution(runs[-1]).versions,
        graph=graph.lay_out(rule_graph) if rule_graph and rule_graph.exists() else None,
    )
    write_text(out / "report.html", page)


def _sections(results: Results, items: list[Item]) -> list[Section]:
    sections: dict[str, Section] = {}
    for experiment in sorted(results.manifest.experiments.values(), key=_place):
        name = catalogue.section_of(experiment)
        sections.setdefault(name, Section(name, experiment.problem, {"": []})).parts[experiment.name] = []
    for item in items:
        if item.section != SUMMARY:
            names = {run.experiment for run in item.runs}
            is_shared = len(names) > 1 or item.views == ("conditions",)
            sections[item.section].parts["" if is_shared else names.pop()].append(item)
    return list(sections.values())


def _place(experiment: Experiment) -> int:
    """The paper's experiments in its own order, whatever the configuration's; then the user's."""
    order = [name for names in paper.PROBLEMS.values() for name in names]
    return order.index(experiment.name) if paper.is_papers(experiment) else len(order)


def _exact_equations(problem: Problem) -> list[str]:
    if problem.exact is None:
        return []
    temperatures = sorted(problem.exact.temperature.items())
    names = ["u"] if len(temperatures) == 1 else ["u_1", "u_2"]
    stated = (f"{name} = {formula.latex}" for name, (_, formula) in zip(names, temperatures, strict=True))
    return [*stated, f"s = {problem.exact.front.latex}"]
