"""`make record`: keeps a finished study as the project's record, and writes the documents that quote it."""

import argparse
import re
import shutil
import sys
from pathlib import Path

from stefan_eqx.files import write_text
from stefan_eqx.report import words
from stefan_eqx.study.paths import METRICS, PROVENANCE
from stefan_eqx.study.report import catalogue, headline
from stefan_eqx.study.report.agreement import RECORD
from stefan_eqx.study.report.results import FinishedStudy, Results
from stefan_eqx.study.report.tables import page_only
from stefan_eqx.study.report.tables.files import build_table
from stefan_eqx.study.report.tables.formats import as_markdown, markdown_rows, markdown_text

PAGE, README = Path("docs/results.md"), Path("README.md")
_MARKED = re.compile(r"(<!-- record -->\n).*?(<!-- /record -->)", re.DOTALL)
_OF_METRICS = ("league", "grid", "errors", "identified", "verification", "coverage", "settings")


def documents(record: Results, root: Path) -> dict[Path, str]:
    """The results page, and the README with the headline figures between its markers."""
    readme = (root / README).read_text(encoding="utf-8")
    readme = _MARKED.sub(lambda found: f"{found[1]}{_headline(record)}\n{found[2]}", readme)
    return {root / PAGE: _page(record), root / README: readme}


def _headline(record: Results) -> str:
    seeds = sorted({run.seed for run in record.manifest.runs})
    made = f"From {words.counted(len(record.manifest.runs), 'run')} with {words.seeds(seeds)}."
    sentences = (markdown_text(each) for each in [made, *headline.caveats(record.manifest)])
    return f"{markdown_rows(headline.at_a_glance(record))} {' '.join(sentences)}"


def _page(record: Results) -> str:
    items = [item for item in catalogue.tables(record.manifest) if item.views[0] in _OF_METRICS]
    versions = ", ".join(f"{name} {version}" for name, version in record.versions.items())
    parts = [
        "# Results",
        "The record of one run of the study, against which `stefan-eqx compare` checks yours. `make record` writes "
        "this page from it, so do not edit it. [workflow.md](workflow.md) defines the errors.",
        _headline(record),
    ]
    for section in dict.fromkeys([catalogue.SUMMARY, *(item.section for item in items)]):
        parts.append(
            f"## {'The whole study' if section == catalogue.SUMMARY else markdown_text(section)}"
        )
        own = sorted(
            (item for item in items if item.section == section),
            key=lambda it: _OF_METRICS.index(it.views[0]),
        )
        parts += [
            as_markdown(build_table(item, record), item.title, item.caption).strip() for item in own
        ]
    parts += ["## Time and machine", markdown_rows(page_only.timings(record))]
    parts.append(
        markdown_text(f"Trained on {'; '.join(record.machines)}, one core a run, with {versions}.")
    )
    return "\n\n".join(parts) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m stefan_eqx.study.report.recording", description=__doc__
    )
    parser.add_argument(
        "results", type=Path, nargs="?", help="a finished results folder; without, the record stays"
    )
    if results := parser.parse_args().results:
        files = [results / METRICS.name, results / PROVENANCE.name]
        if absent := [path for path in files if not path.is_file()]:
            sys.exit(f"Error: there is no {absent[0]}. Run `make paper` first.")
        RECORD.mkdir(exist_ok=True)
        for path in files:
            shutil.copyfile(path, RECORD / path.name)
    for path, text in documents(FinishedStudy(RECORD), Path()).items():
        write_text(path, text)
        print(f"wrote {path}")


if __name__ == "__main__":
    main()
