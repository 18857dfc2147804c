"""Each public function here does the job of the workflow's rule of the same name.

Each imports only what it needs, since imports are most of a short job's time. `root` is the folder
that holds `results/`: the working directory, or a storage provider's local copy of it.
"""

import json
import logging
import os
import sys
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import stefan_eqx
from stefan_eqx.errors import InputError, TrainingError
from stefan_eqx.files import digest, write_columns, write_text
from stefan_eqx.problem.serialisation import to_json, to_plain
from stefan_eqx.study.manifest import (
    CONVERGENCE,
    METRICS,
    PROVENANCE,
    REPORT,
    RESULTS,
    VERDICT,
    Experiment,
    Manifest,
    Run,
)
from stefan_eqx.study.workflow.specifications import Specification

if TYPE_CHECKING:
    from stefan_eqx.study.report.catalogue import Item
    from stefan_eqx.study.report.results import Results

CHANGED = "changed after Snakemake started. Give the command again."


def problem(job: Specification, root: Path) -> None:
    """Read an experiment's problem file, and save the problem whole and as the solvers get it."""
    logging.disable()  # The Snakefile has read the same files, and given their warnings.
    recipe = job["recipe"]
    whole = stefan_eqx.read_problem(recipe["file"], constants=recipe.get("constants"))
    experiment = Experiment.pose(job["experiment"], whole, **recipe)
    if digest([to_json(experiment.problem), to_json(experiment.posed)]) != job["content"]:
        raise InputError(f"{recipe['file']} {CHANGED}")
    experiment.save(root)


def reference(job: Specification, root: Path) -> None:
    """Solve and save the direct problem of an experiment that has no exact solution."""
    from stefan_eqx.solvers.runtime import jax_runtime

    experiment = Experiment.load(job["experiment"], root)
    with jax_runtime():
        stefan_eqx.solve(experiment.problem).save(root / experiment.reference, overwrite=True)


def reference_values(job: Specification, root: Path) -> None:
    """Read an experiment's files of reference values, and keep what they hold in one."""
    from stefan_eqx.study.data import read_reference

    experiment = Experiment.load(job["experiment"], root)
    values = read_reference(job["files"], experiment.problem)
    if digest(plain := to_plain(values)) != job["content"]:
        raise InputError(f"{' or '.join(job['files'].values())} {CHANGED}")
    write_text(root / experiment.reference_values, json.dumps(plain) + "\n")


def data(job: Specification, root: Path) -> None:
    """Draw one noisy data set from the experiment's true solution, and write it."""
    from stefan_eqx.study.data import draw
    from stefan_eqx.study.scoring import load_truth

    experiment = Experiment.load(job["experiment"], root, **job["truth"])
    if (truth := load_truth(experiment, root)) is None:
        reasons = " ".join(stefan_eqx.load(root / experiment.reference).verdict.reasons)
        raise TrainingError(
            f"no data can be drawn, as the problem's direct solution is not verified. {reasons}"
        )
    write_columns(root / job["data"], draw(truth, job["measurements"], job["noise"], job["seed"]))


def train(job: Specification, root: Path) -> None:
    """Train one run, unless its code has changed since the study was planned."""
    from stefan_eqx.solvers.runtime import jax_runtime
    from stefan_eqx.study.workflow.code_hashes import is_code_unchanged

    run = Run(**{field.name: job[field.name] for field in fields(Run)})
    if not is_code_unchanged(run, job["code"], os.environ.get("STEFAN_EQX_SOURCE")):
        raise InputError(f"the code of {run.method} {CHANGED}")
    with jax_runtime():
        from stefan_eqx.study.train import train_run

        train_run(run, root, key=digest(job))


def score(job: Specification, root: Path) -> None:
    """Score the runs of one experiment and method."""
    from stefan_eqx.study.scoring import write_scores

    write_scores(Manifest.from_outline(job["study"], root), root)


def metrics(job: Specification, root: Path) -> None:
    """Gather all scores into metrics.csv and convergence.csv, and timings into provenance.json."""
    from stefan_eqx.study.metrics import write_convergence, write_metrics, write_provenance

    results = _results(job, root)
    runs = results.manifest.runs
    write_metrics(root / METRICS, results.manifest, {run.name: results.scores(run) for run in runs})
    curves = {run.name: results.curve(run) for run in runs}
    write_convergence(root / CONVERGENCE, results.manifest, curves)
    timings = {run.name: results.timing(run) for run in runs}
    write_provenance(root / PROVENANCE, results.manifest, timings, results.versions)


def table(job: Specification, root: Path) -> None:
    """Write one table as CSV, Markdown and LaTeX."""
    from stefan_eqx.study.report.tables.files import write_table

    write_table(*_item(job, root), root / RESULTS)


def figure(job: Specification, root: Path) -> None:
    """Draw one figure as PNG and PDF."""
    from stefan_eqx.study.report.figures import write_figure

    write_figure(*_item(job, root), root / RESULTS)


def report(job: Specification, root: Path) -> None:
    """Write the study's page, and the line that sums it up."""
    from stefan_eqx.study.report.page import write_page
    from stefan_eqx.study.report.paper import one_line

    results = _results(job, root)
    write_page(results, root / RESULTS)
    write_text(root / VERDICT, one_line(results) + "\n")


def verdict(job: Specification, root: Path) -> None:
    """Delete the tables and figures that the report lacks, and print the study's summary.

    Every result has proved current by the time that this is called.
    """
    for kind in "tables", "figures":
        for file in (root / RESULTS / "specs" / kind).glob("*.spec.json"):
            if file.relative_to(root).as_posix() not in job["after"]:
                name = file.name.removesuffix(".spec.json")
                for suffix in "csv", "md", "tex", "png", "pdf":
                    (root / RESULTS / kind / f"{name}.{suffix}").unlink(missing_ok=True)
                file.unlink()
    where = f"{REPORT} in the storage" if root != Path() else REPORT.resolve()
    print(f"{(root / VERDICT).read_text(encoding='utf-8')}The report is {where}", file=sys.stderr)


def _results(job: Specification, root: Path) -> "Results":
    """Return the saved results of the runs that a job's specification outlines."""
    from stefan_eqx.study.report.results import Results

    manifest = Manifest.from_outline(job["study"], root)
    return Results(replace(manifest, baseline=job.get("baseline")), root)


def _item(job: Specification, root: Path) -> tuple["Item", "Results"]:
    """Return the table or figure that a job makes, and the results that it shows."""
    from stefan_eqx.study.report.catalogue import Item
    from stefan_eqx.study.report.results import Results, Unscored

    manifest = Manifest.from_outline(job["study"], root)
    item = Item.from_outline(job["item"], manifest.runs)
    return item, (Results if item.reads_scores else Unscored)(manifest, root)
