"""This program runs one job for Snakemake.

The job's specification comes on standard input, since it may be too long for an argument. Details
go to standard output, which is the job's log. Warnings and errors go to standard error.
"""

import argparse
import gc
import json
import logging
import os
import sys
from pathlib import Path

from stefan_eqx.errors import InputError, TrainingError
from stefan_eqx.study.workflow.specifications import (
    Specification,
    describe_stale,
    find_stale,
    subject_of,
    write_specification,
)


def main() -> None:
    """Run the job that standard input specifies, and end the process."""
    parser = argparse.ArgumentParser(
        prog="python -m stefan_eqx.study.workflow", description=__doc__
    )
    parser.add_argument("spec", help="the specification's file, as Snakemake names it for this job")
    parser.add_argument("outputs", nargs="*", type=Path, help="the job's outputs")
    arguments, job = parser.parse_args(), json.load(sys.stdin)
    root = Path(arguments.spec.removesuffix(job["file"]))
    name = subject_of(job["file"]) if "experiment" in job else job["rule"]
    _start_logging(name)
    # At its default pace the garbage collector would spend a sixth of a short job looking through
    # JAX's objects.
    gc.set_threshold(1_000_000)
    try:
        _run(job, [path for path in arguments.outputs if path != Path(arguments.spec)], root)
    except (InputError, TrainingError) as error:
        sys.exit(f"Error: {name}: {error}")
    except OSError as error:
        sys.exit(f"Error: {error.filename or name}: {error.strerror or error}")
    except KeyboardInterrupt:
        sys.exit(f"Interrupted: {name}")
    # All files are closed by now, and taking JAX's objects apart would cost a twentieth of a short
    # job.
    logging.shutdown()
    sys.stdout.flush()
    os._exit(0)


def _run(job: Specification, outputs: list[Path], root: Path) -> None:
    """Check the job's inputs for staleness, run it, and record its specification with `outputs`."""
    from stefan_eqx.study.workflow import jobs

    stale, edited = find_stale(job["after"], root, with_files=job["rule"] == "verdict")
    # These rest on all runs, and so name all stale ones at once. An earlier refusal would name only
    # a few.
    if stale and job["rule"] in ("metrics", "report", "verdict"):
        raise InputError(describe_stale(stale))
    if stale and "item" in job:
        logging.warning("Do not use %s. %s", job["item"]["name"], describe_stale(stale))
    for file in edited:
        logging.warning("%s was edited after it was drawn. Delete it to have it drawn again.", file)
    for output in outputs:
        for left_by_a_kill in output.parent.glob(f".{output.stem}.*.partial*"):
            left_by_a_kill.unlink(missing_ok=True)
    getattr(jobs, job["rule"])(job, root)
    if outputs:
        write_specification(
            job, [path.relative_to(root).as_posix() for path in outputs], stale, root
        )


def _start_logging(name: str) -> None:
    """Send details to standard output, and warnings to standard error after the job's `name`."""
    details, warnings = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    details.addFilter(lambda record: record.levelno < logging.WARNING)
    details.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    warnings.setLevel(logging.WARNING)
    warnings.setFormatter(logging.Formatter(f"{name}: %(message)s"))
    logging.basicConfig(handlers=[details, warnings])
    logging.getLogger("stefan_eqx").setLevel(logging.INFO)
    # A full disk is reported once, by the job, and not by each line of its log.
    logging.raiseExceptions = False


main()
