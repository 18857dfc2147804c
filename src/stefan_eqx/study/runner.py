"""Runs one job of a plan. Its detail goes to stdout, which is its log; progress and errors go to stderr."""

import contextlib
import fcntl
import gc
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from stefan_eqx.errors import InputError, TrainingError
from stefan_eqx.study.layout import LOCKS, LOGS
from stefan_eqx.study.plan import Job, Plan
from stefan_eqx.study.tasks import Task, digest, read_json

# How the Snakefile tells its jobs, also those on a cluster, what it planned. As part of a command or of `params`,
# these would count as a change, and make Snakemake run every job again.
PLAN_VARIABLE, START_VARIABLE, FORCE_VARIABLE = "STEFAN_EQX_PLAN", "STEFAN_EQX_START", "STEFAN_EQX_FORCE"

Actions = Mapping[str, Callable[[Plan, Task], None]]
logger = logging.getLogger("stefan_eqx")


def main(actions: Actions) -> None:
    """Run the job whose stamp is the program's argument. After a task that fails, the others are still done."""
    plan = Plan.from_json(read_json(Path(os.environ[PLAN_VARIABLE])))
    job = plan.jobs[sys.argv[1]]
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # or the first job takes most of a GPU's memory
    faults = []
    try:
        receipts = _checked_receipts(plan, job)
        for task in (plan.tasks[name] for name in job.tasks):
            try:
                with _logged(task, job), _locked(task):
                    _do(plan, task, actions, receipts)
            except (InputError, TrainingError) as error:
                faults.append(f"Error: {task.name}: {error}")
    except InputError as error:
        faults.append(f"Error: {error}")
    except OSError as error:
        faults.append(f"Error: {error.filename or job.name}: {error.strerror or error}")
    except KeyboardInterrupt:
        faults.append(f"Interrupted: {job.rule}/{job.name}")
    if faults:
        sys.exit("\n".join(faults))
    Path(job.stamp).touch()
    if job.rule != "score":
        print(_progress(plan, job), file=sys.stderr)
    gc.freeze()  # Python would spend a tenth of a short job collecting JAX's objects as it exits.


def _checked_receipts(plan: Plan, job: Job) -> dict[str, bytes]:
    """The receipts of all that the job reads, which must be what the plan says."""
    needed = [plan.tasks[name] for name in {need: None for name in job.tasks for need in plan.tasks[name].needs}]
    for task in needed:
        if not task.is_current():
            raise _not_as_planned(task)
    return {task.name: Path(task.receipt).read_bytes() for task in needed}


def _not_as_planned(task: Task) -> InputError:
    return InputError(
        f"{task.outputs[0]} is not what this study planned: it has been changed since, perhaps by a run of another "
        "configuration in this folder. Give the command again."
    )


def _do(plan: Plan, task: Task, actions: Actions, receipts: Mapping[str, bytes]) -> None:
    if task.is_current() and not os.environ.get(FORCE_VARIABLE):
        logger.info("%s is up to date.", task.name)
        return
    for output in map(Path, task.outputs):
        for left_by_a_kill in output.parent.glob(f".{output.stem}.*.partial*"):
            left_by_a_kill.unlink(missing_ok=True)
    actions[task.kind](plan, task)
    for needed in (plan.tasks[name] for name in task.needs):
        if Path(needed.receipt).read_bytes() != receipts[needed.name]:
            raise _not_as_planned(needed)
    task.write_receipt()


@contextlib.contextmanager
def _locked(task: Task) -> Iterator[None]:
    """Snakemake locks jobs, and two workflows in one folder may have put a task into different ones."""
    LOCKS.mkdir(parents=True, exist_ok=True)
    with (LOCKS / digest(task.name)).open("w") as file:
        with contextlib.suppress(OSError):  # Some clusters' file systems have no locks.
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def _logged(task: Task, job: Job) -> Iterator[None]:
    """Details go to the job's log and warnings to the terminal. A training in a batch has a log of its own too."""
    details, warnings = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    details.addFilter(lambda record: record.levelno < logging.WARNING)
    handlers: list[logging.Handler] = [details]
    if task.kind == "train" and task.subject != job.name and not task.is_current():
        (LOGS / task.name).parent.mkdir(parents=True, exist_ok=True)
        handlers.append(logging.FileHandler(LOGS / f"{task.name}.log", "w", encoding="utf-8"))
    for handler in handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    warnings.setLevel(logging.WARNING)
    warnings.setFormatter(logging.Formatter(f"{task.name}: %(message)s"))
    logger.setLevel(logging.INFO)
    logger.handlers, logger.propagate = [*handlers, warnings], False
    logging.raiseExceptions = False  # a full disk is reported once, by the job, and not by each line of its log
    try:
        yield
    finally:
        for handler in handlers:
            handler.close()


def _progress(plan: Plan, job: Job) -> str:
    """What the job did, and for trainings how many are done and the time left, at the pace so far."""
    start, more = float(os.environ[START_VARIABLE]), len(job.tasks) - 1
    stamp = time.strftime("%H:%M:%S")
    if job.rule != "train":
        return f"{stamp} made the {job.rule}" + f" ({job.name})" * (job.name != "all")
    pending = [plan.tasks[name] for name in plan.pending]
    done = [task for task in pending if Path(task.receipt).exists() and Path(task.receipt).stat().st_mtime > start]
    line = f"{stamp} trained {plan.tasks[job.tasks[0]].subject}" + f" and {more} more" * bool(more)
    if not done:
        return line
    share = sum(task.seconds for task in done) / sum(task.seconds for task in pending)
    minutes = (time.time() - start) * (1 - share) / share / 60
    left = f", about {minutes:.0f} min left" if minutes >= 1 else ", under a minute left" * (len(done) < len(pending))
    return f"{line}: {len(done)} of {len(pending)} done{left}"
