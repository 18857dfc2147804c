"""The jobs after metrics.csv: tables, figures and the page. The report's catalogue says which there are."""

import re
from collections import defaultdict
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

from stefan_eqx.solvers.fingerprint import source_hash
from stefan_eqx.study.layout import METRICS, REPORT, RESULTS
from stefan_eqx.study.plan import Plan
from stefan_eqx.study.specs import store


class Exhibit(Protocol):
    """A table or a figure."""

    @property
    def name(self) -> str: ...
    @property
    def paths(self) -> Sequence[Path]: ...
    @property
    def title(self) -> str: ...
    @property
    def caption(self) -> str: ...
    @property
    def section(self) -> str: ...


def plan_exhibits(plan: Plan, tables: Sequence[Exhibit], figures: Sequence[Exhibit]) -> None:
    code = {"source": source_hash("report", "study/manifest.py"), "matplotlib": version("matplotlib")}
    metrics = plan.jobs["metrics"]["all"]
    basis = {"manifest": plan.manifest, "metrics": metrics.spec, "code": code}

    def add(rule: str, name: str, outputs: list[str], needs: list[str], **details: Any) -> None:
        plan.add(rule, name, {**basis, "outputs": outputs}, needs=needs, outputs=outputs, **details)

    def files(exhibits: Sequence[Exhibit]) -> list[str]:
        return [(RESULTS / path).as_posix() for exhibit in exhibits for path in exhibit.paths]

    add("tables", "all", files(tables), [metrics.receipt])
    # A job a section, since starting Matplotlib and JAX costs more than a figure does.
    sections = defaultdict(list)
    for figure in figures:
        sections[re.sub(r"\W", "_", figure.section)].append(figure)
    for section, members in sections.items():
        names = [figure.name for figure in members]
        add("figures", section, files(members), [metrics.receipt], arguments=names, priority=len(members))
    add("report", "all", [REPORT.as_posix()], plan.products("tables", "figures"))

    for category, exhibits, suffix in ("Tables", tables, ".csv"), ("Figures", figures, ".png"):
        for exhibit in exhibits:
            (path,) = (file for file in files([exhibit]) if file.endswith(suffix))
            labels = {"title": exhibit.title, "name": exhibit.name}
            _caption(plan, path, exhibit.caption, category=category, subcategory=exhibit.section, labels=labels)
    _caption(plan, METRICS.as_posix(), "Every score of every run, one a row.", category="Summary")
    _caption(plan, REPORT.as_posix(), "The study on one page, beside the published numbers.", category="Summary")


def _caption(plan: Plan, path: str, text: str, **placing: Any) -> None:
    # Snakemake reads a caption as a Jinja template of reStructuredText. With its punctuation escaped, it stays text.
    escaped = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))
    plan.captions[path] = {"caption": store(escaped + "\n", ".rst").as_posix(), **placing}
