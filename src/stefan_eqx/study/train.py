"""One training of the study, with its log, its clock and its folder. It is handed only what its solver may see."""

import contextlib
import json
import logging
import os
import platform
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

from stefan_eqx.errors import TrainingError
from stefan_eqx.files import write_text
from stefan_eqx.result import Progress
from stefan_eqx.solution.solving import solve, versions
from stefan_eqx.solution.storage import write_failure
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.data import read_data
from stefan_eqx.study.layout import CHECKPOINT, CLOCK, TIMING
from stefan_eqx.study.manifest import Run, load_posed, scattered_readings

REPORT_EVERY = 5  # seconds
logger = logging.getLogger("stefan_eqx")


class Clock:
    """Logs a training's progress, and keeps its time across interruptions in a file beside the checkpoint."""

    def __init__(self, folder: Path, key: str) -> None:
        self.path, self.key = folder / CLOCK, key
        self.start = self.reported = time.monotonic()
        self.first: tuple[float, float] | None = None
        self.earlier = 0.0
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            if (folder / CHECKPOINT).exists():
                self.earlier = float(json.loads(self.path.read_bytes())[key])

    @property
    def seconds(self) -> float:
        return self.earlier + time.monotonic() - self.start

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        if progress.fraction and (self.first is None or progress.fraction < self.first[1]):
            self.first = now, progress.fraction
        if now - self.reported < REPORT_EVERY:
            return
        self.reported = now
        parts = (
            [progress.stage]
            if progress.loss is None
            else [progress.stage, f"loss {progress.loss:.3e}"]
        )
        if self.first and progress.fraction and progress.fraction > self.first[1] + 1e-4:
            left = (
                (now - self.first[0])
                * (1 - progress.fraction)
                / (progress.fraction - self.first[1])
            )
            parts += [
                f"{progress.fraction:.1%} done",
                f"{left // 60:.0f} min {left % 60 // 1:.0f} s left",
            ]
        logger.info(", ".join(parts))
        write_text(self.path, json.dumps({self.key: self.seconds}))


def train_run(run: Run, root: Path, key: str) -> None:
    """Solve a run's problem and fill its folder under `root`. A training that diverges is saved as a failure.

    `key` tells this training's clock from that of an earlier one.
    """
    problem, folder = load_posed(run.experiment, root), root / run.folder
    if run.data:
        problem = replace(problem, readings=scattered_readings(read_data(root / run.data, problem)))
    logger.info("Training %s with %s", run.folder, dict(run.settings))
    resolve_name(
        METHODS[run.solver].train
    )  # Importing the solver is no part of the training's time.
    clock, checkpoint = Clock(folder, key), folder / CHECKPOINT
    started, solution = time.process_time(), None
    try:
        solution = solve(
            problem,
            run.solver,
            run.seed,
            settings=run.settings,
            checkpoint=checkpoint,
            progress=clock,
        )
    except TrainingError as error:
        logger.warning("The training failed, and is recorded as such: %s", error)
        write_failure(str(error), versions(), folder)
    timing = {"seconds": round(clock.seconds, 3), "peak_mb": _peak_mb(), "machine": _machine()}
    # What other work on the machine does not lengthen. Of a resumed run, the earlier parts count by the clock.
    timing["cpu_seconds"] = round(clock.earlier + time.process_time() - started, 3)
    if solution is not None:
        solution.save(folder)
        verdict = (
            ["verified."]
            if solution.verdict.verified
            else ["not verified:", *solution.verdict.reasons]
        )
        logger.info("Done in %.1f s, %s", timing["seconds"], "\n  ".join(verdict))
    write_text(folder / TIMING, json.dumps(timing, indent=2) + "\n")
    for leftover in checkpoint, clock.path:
        leftover.unlink(missing_ok=True)


def _peak_mb() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return round(peak / (2**20 if sys.platform == "darwin" else 2**10))


def _machine() -> str:
    model = platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
        model = next(
            line.partition(":")[2].strip() for line in lines if line.startswith("model name")
        )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{model}, {cores} cores"
