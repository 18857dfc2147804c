"""What the workflow does as it starts and ends, while it holds the working directory's lock."""

import contextlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from stefan_eqx.files import write_text
from stefan_eqx.study.layout import CHECKPOINT, CLOCK, RECEIPTS, RESULTS, RULE_GRAPH, SPECS
from stefan_eqx.study.plan import Plan
from stefan_eqx.study.specs import read_json


def retire(plan: Plan) -> None:
    """Delete the scores, tables, figures and report of another configuration or code. Runs and data sets stay."""
    kept = {job.receipt for job in plan.every_job() if job.current}
    for receipt in RECEIPTS.rglob("*.json"):
        if receipt.as_posix() not in kept:
            with contextlib.suppress(ValueError):  # a receipt that was cut short
                for output in map(Path, read_json(receipt)["outputs"]):
                    if output.is_relative_to(RESULTS) and ".." not in output.parts:
                        output.unlink(missing_ok=True)
            receipt.unlink()


def write_rule_graph(dependencies: Mapping[Any, Iterable[Any]]) -> None:
    """`dependencies` is Snakemake's own graph of jobs. Its targets, which make nothing, are left out."""
    jobs = [job for job in dependencies if job.output]
    edges = {(needed.rule.name, job.rule.name) for job in jobs for needed in dependencies[job]}
    graph = {"rules": Counter(job.rule.name for job in jobs), "edges": sorted(edges)}
    write_text(RULE_GRAPH, json.dumps(graph, sort_keys=True))


def sweep(plan: Plan) -> None:
    """Delete finished runs' checkpoints, what killed jobs left half written, and other plans' specifications.

    A job cannot drop its own checkpoint: until Snakemake has recorded its end, an interruption starts it again.
    """
    for job in plan.jobs["train"].values():
        if (receipt := Path(job.receipt)).exists() and receipt.read_bytes() == Path(job.spec).read_bytes():
            for leftover in receipt.with_name(CHECKPOINT), receipt.with_name(CLOCK):
                leftover.unlink(missing_ok=True)
    for partial in RESULTS.rglob(".*.partial*"):
        partial.unlink(missing_ok=True)
    used = {plan.manifest, *(job.spec for job in plan.every_job()), *(c["caption"] for c in plan.captions.values())}
    for spec in SPECS.iterdir():
        if spec.as_posix() not in used:
            spec.unlink()
