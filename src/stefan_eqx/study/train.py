"""One training of the study, from its specification to its folder."""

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
from typing import Any

from stefan_eqx.files import write_text
from stefan_eqx.problem.serial import from_json
from stefan_eqx.result import Progress
from stefan_eqx.solution.solving import solve
from stefan_eqx.study.data import read_data
from stefan_eqx.study.layout import CHECKPOINT, CLOCK, RUN_SPEC, TIMING
from stefan_eqx.study.plan import training_code
from stefan_eqx.study.specs import canonical, digest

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
        parts = [progress.stage] if progress.loss is None else [progress.stage, f"loss {progress.loss:.3e}"]
        if self.first and progress.fraction and progress.fraction > self.first[1] + 1e-4:
            left = (now - self.first[0]) * (1 - progress.fraction) / (progress.fraction - self.first[1])
            parts += [f"{progress.fraction:.1%} done", f"{left // 60:.0f} min {left % 60 // 1:.0f} s left"]
        logger.info(", ".join(parts))
        write_text(self.path, json.dumps({self.key: self.seconds}))


def train(spec: dict[str, Any]) -> None:
    if spec["code"] != (code := training_code(spec["method"])):
        logger.warning("The solver's code or packages changed after this run was planned; it records those it used.")
        spec = {**spec, "code": code}
    folder, problem = Path(spec["folder"]), from_json(spec["problem"])
    if spec["data"]:
        problem = replace(problem, readings=read_data(Path(spec["data"])))
    logger.info("Training %s with %s", folder, spec["settings"])
    clock = Clock(folder, digest(canonical(spec)))
    solution = solve(
        problem, spec["method"], spec["seed"], settings=spec["settings"], checkpoint=folder / CHECKPOINT, progress=clock
    )
    timing = {"seconds": round(clock.seconds, 3), "peak_mb": _peak_mb(), "machine": _machine()}
    solution.save(folder)
    write_text(folder / TIMING, json.dumps(timing, indent=2) + "\n")
    write_text(folder / RUN_SPEC, canonical(spec))
    verdict = ["verified."] if solution.verdict.verified else ["not verified:", *solution.verdict.reasons]
    logger.info("Done in %.1f s, %s", timing["seconds"], "\n  ".join(verdict))


def _peak_mb() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return round(peak / (2**20 if sys.platform == "darwin" else 2**10))


def _machine() -> str:
    model = platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
        model = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{model}, {cores} cores"
