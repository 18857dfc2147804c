"""The study's report: one page that opens with the verdict, and holds every table and figure."""

from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from stefan_eqx.files import write_text
from stefan_eqx.problem.definition import Problem
from stefan_eqx.report import html, words
from stefan_eqx.study.manifest import Experiment
from stefan_eqx.study.report import catalogue, graph, headline, paper
from stefan_eqx.study.report.agreement import RECORD, Study, agreement
from stefan_eqx.study.report.catalogue import SUMMARY, Item
from stefan_eqx.study.report.published import ALIKE, compare
from stefan_eqx.study.report.results import Results
from stefan_eqx.study.report.table import Math, Number
from stefan_eqx.study.report.tables import page_only
from stefan_eqx.study.report.tables.files import build_table


@dataclass(frozen=True)
class Section:
    """`parts` holds each experiment's items under its name; the tables of several experiments come first, under ""."""

    name: str
    problem: Problem
    has_reference: bool
    parts: dict[str, list[Item]]


def write_page(results: Results, out: Path) -> None:
    manifest = results.manifest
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
        optimisers=headline.optimisers(manifest),
        describe=headline.describe,
        failures=headline.failures,
        caveats=headline.caveats(manifest),
        summary=summary,
        sections=_sections(results, items),
        alike=ALIKE,
        comparisons=comparisons,
        outliers=page_only.side_by_side(comparisons, page_only.is_outlier),
        all_pairs=page_only.side_by_side(comparisons, lambda *_: True),
        record=agreement(Study.of(results), Study.read(RECORD)),
        timings=page_only.timings(results),
        graph=graph.lay_out(manifest),
    )
    write_text(out / "report.html", page)


def _sections(results: Results, items: list[Item]) -> list[Section]:
    sections: dict[str, Section] = {}
    for experiment in sorted(results.manifest.experiments.values(), key=_place):
        name = catalogue.section_of(experiment)
        section = Section(name, experiment.problem, experiment.has_reference, {"": []})
        sections.setdefault(name, section).parts[experiment.name] = []
    for item in items:
        if item.section != SUMMARY:
            names = {run.experiment for run in item.runs}
            is_shared = len(names) > 1 or item.views == ("conditions",)
            sections[item.section].parts["" if is_shared else names.pop()].append(item)
    return list(sections.values())


def _place(experiment: Experiment) -> int:
    """The paper's experiments in its own order, whatever the configuration's; then the user's."""
    return (
        list(paper.GIVEN).index(experiment.name)
        if paper.has_papers_form(experiment)
        else len(paper.GIVEN)
    )


def _exact_equations(problem: Problem) -> list[str]:
    if problem.exact is None:
        return []
    temperatures = sorted(problem.exact.temperature.items())
    names = ["u"] if len(temperatures) == 1 else ["u_1", "u_2"]
    stated = (
        f"{name} = {formula.latex}" for name, (_, formula) in zip(names, temperatures, strict=True)
    )
    return [*stated, f"s = {problem.exact.front.latex}"]
