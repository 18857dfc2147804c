"""`python -m stefan_eqx.study JOB SPEC`: how the workflow's rules run a job. Progress goes to stdout."""

import argparse
import gc
import logging
import os
import sys
from pathlib import Path

from stefan_eqx.errors import InputError, TrainingError
from stefan_eqx.study.jobs import JOBS
from stefan_eqx.study.specs import read_json


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m stefan_eqx.study", description="Run one job of the study.")
    parser.add_argument("job", choices=JOBS)
    parser.add_argument("spec", type=Path)
    arguments = parser.parse_args()
    spec = read_json(arguments.spec)
    subject = spec.get("folder") or spec.get("data") or arguments.job
    _start_logging(subject)
    # Otherwise the first job on a GPU takes most of its memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    try:
        JOBS[arguments.job](spec)
    except (InputError, TrainingError) as error:
        sys.exit(f"Error: {subject}: {error}")
    except OSError as error:
        sys.exit(f"Error: {error.filename or subject}: {error.strerror or error}")
    except KeyboardInterrupt:
        sys.exit(f"Interrupted: {subject}")
    gc.freeze()  # Python would spend a tenth of a short job collecting JAX's objects as it exits.


def _start_logging(subject: str) -> None:
    progress, warnings = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    progress.addFilter(lambda record: record.levelno < logging.WARNING)
    progress.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    warnings.setLevel(logging.WARNING)
    warnings.setFormatter(logging.Formatter("%(subject)s: %(message)s", defaults={"subject": subject}))
    logger = logging.getLogger("stefan_eqx")
    logger.setLevel(logging.INFO)
    logger.handlers, logger.propagate = [progress, warnings], False
    logging.raiseExceptions = False  # a full disk is reported once, by the job, and not by each line of its log


if __name__ == "__main__":
    main()
