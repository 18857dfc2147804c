"""The tasks after the scores: a table or a figure each, and the page. Loads without JAX and Matplotlib."""

import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

from stefan_eqx.files import write_text
from stefan_eqx.report import catalogue
from stefan_eqx.solvers.fingerprint import import_hash, source_hash
from stefan_eqx.study.layout import CAPTIONS, METRICS, REPORT, RESULTS, VERDICT
from stefan_eqx.study.plan import Plan, results_of
from stefan_eqx.study.tasks import digest

_OF_THE_SETUP = ("settings", "conditions")  # tables that show no result, and so need no training


def plan_report(plan: Plan) -> None:
    code = [import_hash("stefan_eqx.report.jobs"), source_hash("report"), version("matplotlib")]
    shown = []
    for kind, items in ("tables", catalogue.tables(plan.manifest)), ("figures", catalogue.figures(plan.manifest)):
        for item in items:
            # Figures share a job by section, since starting Matplotlib and JAX costs more than a figure does.
            group = re.sub(r"\W", "_", item.section, flags=re.ASCII) if kind == "figures" else "all"
            runs = [plan.tasks[f"train/{run.name}"].spec for run in item.runs]
            spec = {"code": code, "caption": item.caption, "runs": digest(runs)}
            needs = [] if item.views[0] in _OF_THE_SETUP else results_of(item.runs)
            shown.append(f"{kind}/{item.name}")
            plan.add(shown[-1], spec, (RESULTS / path for path in item.paths), needs, group=group)
            placing = {"category": kind.title(), "subcategory": item.section}
            labels = {"title": item.title, "name": item.name}
            _caption(plan, RESULTS / item.paths[0], item.caption, labels=labels, **placing)
    plan.add("report/all", {"code": code}, [REPORT, VERDICT], ["metrics/all", *shown, *results_of(plan.manifest.runs)])
    _caption(plan, METRICS, "Every score of every run, one a row.", category="Summary")
    _caption(plan, REPORT, "The study on one page.", category="Summary")


def _caption(plan: Plan, output: Path, text: str, **placing: Any) -> None:
    # Snakemake reads a caption as a Jinja template of reStructuredText. With its punctuation escaped, it stays text.
    path = CAPTIONS / f"{digest(text)}.rst"
    if not path.exists():
        write_text(path, re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split())) + "\n")
    plan.captions[output.as_posix()] = {"caption": path.as_posix(), **placing}
