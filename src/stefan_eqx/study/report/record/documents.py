"""Keep a finished study as the record, and write the documents that quote it: `make record`."""

import argparse
import re
import shutil
import sys
from pathlib import Path

from stefan_eqx.files import write_text
from stefan_eqx.report import words
from stefan_eqx.study.manifest import METRICS, PROVENANCE
from stefan_eqx.study.report import catalogue
from stefan_eqx.study.report.paper import ALIKE, caveats, compare, one_line
from stefan_eqx.study.report.record.reproducibility import RECORD
from stefan_eqx.study.report.results import FinishedStudy, Results
from stefan_eqx.study.report.tables.files import build_table
from stefan_eqx.study.report.tables.scores import timings
from stefan_eqx.study.report.tables.table import (
    Cell,
    ReportTable,
    as_markdown,
    markdown_rows,
    markdown_text,
)

PAGE, README = Path("docs/results.md"), Path("README.md")
_MARKED = re.compile(r"(<!-- record -->\n).*?(<!-- /record -->)", re.DOTALL)
# The results page has these kinds of table, in this order. None of them needs a solution.
_TABLE_KINDS = ("league", "grid", "errors", "identified", "verification", "coverage", "settings")


def documents(record: Results, root: Path) -> dict[Path, str]:
    """Return the text of the results page and of the README under `root`, by their paths.

    The README changes only between its markers, which hold the headline table.
    """
    readme = (root / README).read_text(encoding="utf-8")
    readme = _MARKED.sub(lambda found: f"{found[1]}{_headline(record)}\n{found[2]}", readme)
    return {root / PAGE: _page(record), root / README: readme}


def _headline(record: Results) -> str:
    """Return the headline table as Markdown: each method's errors, beside the paper's."""
    manifest, comparisons = record.manifest, {each.optimiser: each for each in compare(record)}
    rows: list[list[Cell]] = []
    for name, runs in catalogue.by_optimiser(manifest).items():
        if (each := comparisons.get(name)) is None and comparisons:
            continue  # Its row would have no error. The league table has it.
        errors: list[Cell] = []
        for noisy in (False, True) if comparisons else ():
            errors += each.mean_errors(noisy) if each and each.errors(noisy) else (None, None)
        description = catalogue.describe_method(runs, name in comparisons)
        rows.append([name, description, *errors, record.verified_share(runs)])
    columns = ["our error, no noise", "the paper's", "our error, noisy data", "the paper's"]
    header = ["method", "what it is", *(columns if comparisons else ()), "runs verified"]
    meaning = (
        "An error is the relative L² distance from the exact solution, so 1.0e-02 is 1%. Each is "
        "the geometric mean over the paper's cases that the method ran, and the paper's own mean "
        "is over the same cases. "
    )
    seeds = words.seeds(run.seed for run in manifest.runs)
    origin = f"From {words.counted(len(manifest.runs), 'run')} with {seeds}."
    remarks = [meaning + origin if comparisons else origin, *caveats(manifest)]
    return markdown_rows(ReportTable(header, [rows], remarks))


def _page(record: Results) -> str:
    """Return docs/results.md, with every table that the record's metrics suffice for."""
    tables = catalogue.tables(record.manifest)
    sections = dict.fromkeys([catalogue.SUMMARY, *(item.section for item in tables)])
    items = [item for kind in _TABLE_KINDS for item in tables if item.views[0] == kind]
    parts = [
        "# Results",
        "The record of one run of the study, against which `stefan-eqx compare` checks yours. "
        "`make record` writes this page from it, so do not edit it. [workflow.md](workflow.md) "
        "defines the errors.",
        _headline(record),
        markdown_text(f"{one_line(record)} Errors within a factor of {ALIKE} count as alike."),
    ]
    for section in sections:
        if own := [item for item in items if item.section == section]:
            heading = "The whole study" if section == catalogue.SUMMARY else markdown_text(section)
            parts.append(f"## {heading}")
            parts += [
                as_markdown(build_table(item, record), item.title, item.caption).strip()
                for item in own
            ]
    versions = ", ".join(f"{name} {version}" for name, version in record.versions.items())
    machines = f"Trained on {'; '.join(record.machines)}, one core a run, with {versions}."
    parts += ["## Time and machine", markdown_rows(timings(record)), markdown_text(machines)]
    return "\n\n".join(parts) + "\n"


def main() -> None:
    """Copy the results folder on the command line into the record, and rewrite the documents."""
    parser = argparse.ArgumentParser(
        prog="python -m stefan_eqx.study.report.record.documents", description=__doc__
    )
    parser.add_argument(
        "results", type=Path, nargs="?", help="a finished results folder; without, the record stays"
    )
    if results := parser.parse_args().results:
        files = [results / METRICS.name, results / PROVENANCE.name]
        if absent := [path for path in files if not path.is_file()]:
            sys.exit(f"Error: there is no {absent[0]}. Run `make paper` first.")
        for path in files:
            shutil.copyfile(path, RECORD / path.name)
    for path, text in documents(FinishedStudy(RECORD), Path()).items():
        write_text(path, text)
        print(f"wrote {path}")


if __name__ == "__main__":
    main()
