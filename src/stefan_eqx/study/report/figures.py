"""From an item of the catalogue to its figure, and to its two files."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from stefan_eqx.checks import Verdict
from stefan_eqx.report import panels, words
from stefan_eqx.report.style import Row, compose, save
from stefan_eqx.study.report import headline, overview
from stefan_eqx.study.report.catalogue import Item
from stefan_eqx.study.report.published import compare
from stefan_eqx.study.report.results import Results

_OF_ONE_RUN = {
    "temperature": panels.temperature,
    "front": panels.front,
    "recovered_wall": panels.recovered_wall,
    "walls": panels.walls,
    "readings": panels.readings,
    "loss": panels.loss,
}


def write_figure(item: Item, results: Results, out: Path) -> None:
    png, pdf = (out / path for path in item.paths)
    save(draw_figure(item, results), png, pdf)


def draw_figure(item: Item, results: Results) -> Figure:
    colours = overview.method_colours(run.method for run in item.runs)
    runs, failed = results.finished(item.runs), results.failed(item.runs)
    if not runs:
        return compose(
            [Row(0.3, lambda _: None)],
            f"There is nothing to draw. {headline.failures(results, failed)}",
        )
    left_out = f"Left out: {words.counted(len(failed), 'run')} whose training failed." * bool(
        failed
    )
    if item.views == ("against_published",):
        return compose([overview.against_published(compare(results), colours)], left_out)
    if item.views == ("against_time",):
        return compose([overview.against_time(runs, results, colours)], left_out)
    problem = results.manifest.experiments[runs[0].experiment].problem
    truth = results.truth(runs[0])
    subjects = [panels.Subject(results.solution(run), truth, results.scores(run)) for run in runs]

    def row(view: str) -> Row:
        if view == "fronts_by_noise":
            return panels.fronts_by_noise(
                {(r.measurements, r.noise): s for r, s in zip(runs, subjects, strict=True)}
            )
        if view == "constants":
            stated = subjects[0].solution.unknown.keys() & problem.constants.keys()
            true_values = {name: problem.evaluate(problem.constants[name], {}) for name in stated}
            return panels.constants(subjects, true_values, colours)
        return _OF_ONE_RUN[view](subjects[0])

    warning = _warning([each.solution.verdict for each in subjects])
    return compose([row(view) for view in item.views], f"{left_out} {warning}".strip())


def _warning(verdicts: Sequence[Verdict]) -> str:
    failed = [verdict for verdict in verdicts if not verdict.verified]
    if failed and len(verdicts) > 1:
        return f"Unverified: {len(failed)} of these {len(verdicts)} runs"
    return " ".join(["Unverified.", *failed[0].reasons[:1]]) if failed else ""
