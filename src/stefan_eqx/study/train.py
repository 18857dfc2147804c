"""One run of a study is trained, logged, timed and saved in its folder.

The training is handed only what its solver may see.
"""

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
from stefan_eqx.files import digest, write_text
from stefan_eqx.result import Progress
from stefan_eqx.solution.solving import solve, versions
from stefan_eqx.solvers.checkpoint import INTERVAL_SECONDS
from stefan_eqx.solvers.clock import cpu_seconds
from stefan_eqx.solvers.methods import EVERY_METHOD
from stefan_eqx.solvers.runtime import cpu_info
from stefan_eqx.storage import write_failure
from stefan_eqx.study.data import read_data
from stefan_eqx.study.manifest import (
    CHECKPOINT,
    ELAPSED,
    SNAPSHOTS,
    SNAPSHOTS_SO_FAR,
    TIMING,
    Run,
    is_outside,
    load_posed,
    scattered_readings,
)
from stefan_eqx.study.snapshots import MOST_SNAPSHOTS, Recorder, read_snapshots

logger = logging.getLogger("stefan_eqx")


class TrainingTimer:
    """This progress callback logs a training, and keeps its time and answers across interruptions.

    They are written to files beside the checkpoint in `folder`, as often as that is. A later timer
    with the same `key` goes on from them. The `recorder` keeps at most `most` answers.
    """

    def __init__(self, folder: Path, key: str, most: int | None = MOST_SNAPSHOTS) -> None:
        self.path, self.key = folder / ELAPSED, key
        self.recorder = Recorder(most, list(read_snapshots(folder / SNAPSHOTS_SO_FAR, key)))
        self.start = self.reported = time.monotonic()
        # The time and the fraction done from which the pace is measured.
        self.first: tuple[float, float] | None = None
        self.earlier = 0.0
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            if (folder / CHECKPOINT).exists():
                self.earlier = float(json.loads(self.path.read_bytes())[key])

    @property
    def seconds(self) -> float:
        """Return the wall-clock time of the training so far, with its interrupted parts."""
        return self.earlier + time.monotonic() - self.start

    def __call__(self, progress: Progress) -> None:
        """Log the stage, the loss and the time left, and save the time, if that is due."""
        self.recorder(progress)
        now = time.monotonic()
        if progress.fraction and (self.first is None or progress.fraction < self.first[1]):
            self.first = now, progress.fraction
        if now - self.reported < INTERVAL_SECONDS:
            return
        self.reported = now
        parts = [progress.stage]
        if progress.loss is not None:
            parts.append(f"loss {progress.loss:.3e}")
        # A pace from next to no progress would give an absurd time left.
        if self.first and progress.fraction and progress.fraction > self.first[1] + 1e-4:
            pace = (now - self.first[0]) / (progress.fraction - self.first[1])
            minutes, seconds = divmod(int(pace * (1 - progress.fraction)), 60)
            parts += [f"{progress.fraction:.1%} done", f"{minutes} min {seconds} s left"]
        logger.info(", ".join(parts))
        write_text(self.path, json.dumps({self.key: self.seconds}))
        if self.path.with_name(CHECKPOINT).exists():
            self.recorder.save(self.path.with_name(SNAPSHOTS_SO_FAR), self.key)


def train_run(run: Run, root: Path, key: str) -> None:
    """Solve a run's problem, and write the solution and its timing to its folder under `root`.

    A training that diverges is saved as a failure. `key` tells this training's saved time from that
    of an earlier one.
    """
    problem, folder = load_posed(run.experiment, root), root / run.folder
    if run.data:
        problem = replace(problem, readings=scattered_readings(read_data(root / run.data, problem)))
    logger.info("Training %s with %s", run.folder, dict(run.settings))
    # Importing the solver is no part of the training's time.
    resolve_name((method := EVERY_METHOD[run.solver]).train)
    timer = TrainingTimer(folder, key, None if is_outside(run.solver) else MOST_SNAPSHOTS)
    checkpoint, started, solution = folder / CHECKPOINT, cpu_seconds(), None
    try:
        solution = solve(
            problem,
            run.solver,
            run.seed,
            settings=run.settings,
            checkpoint=checkpoint,
            progress=timer,
        )
    except TrainingError as error:
        logger.warning("The training failed, and is recorded as such: %s", error)
        write_failure(str(error), versions(), folder)
    timing = {"seconds": round(timer.seconds, 3), "peak_mb": _peak_mb(), "machine": _machine()}
    # Other work on the machine does not lengthen the CPU time. The earlier parts of a resumed run
    # count by the wall clock.
    timing["cpu_seconds"] = round(timer.earlier + cpu_seconds() - started, 3)
    timing["training_seconds"] = round(timer.recorder.cpu_seconds, 6)
    timing["compile_seconds"] = round(timer.recorder.compile_seconds, 3)
    if hashes := method.settings(**run.settings).code_hashes():
        timing["code"] = digest(hashes)
    timer.recorder.save(folder / SNAPSHOTS)
    if solution is not None:
        if count := solution._parameter_count:
            timing["parameters"] = count
        solution.save(folder, overwrite=True)  # The folder is the workflow's, even if damaged.
        status = "not verified:" if solution.verdict.is_checked else "not checked:"
        verdict = (
            ["verified."] if solution.verdict.verified else [status, *solution.verdict.reasons]
        )
        logger.info("Done in %.1f s, %s", timing["seconds"], "\n  ".join(verdict))
    write_text(folder / TIMING, json.dumps(timing, indent=2) + "\n")
    for leftover in checkpoint, timer.path, folder / SNAPSHOTS_SO_FAR:
        leftover.unlink(missing_ok=True)


def _peak_mb() -> int:
    """Return the most memory that this process or a command of its has held, in megabytes."""
    both = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peak = max(resource.getrusage(who).ru_maxrss for who in both)
    return round(peak / (2**20 if sys.platform == "darwin" else 2**10))


def _machine() -> str:
    """Return the processor's model and the number of cores that this process may use."""
    model = cpu_info("model name").partition(":")[2].strip() or platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{model}, {cores} cores"
