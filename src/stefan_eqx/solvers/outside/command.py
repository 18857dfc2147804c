"""This module runs a solver that is a command, which reads a folder and writes an .npz file."""

import logging
import math
import os
import shlex
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from stefan_eqx.errors import InputError, TrainingError
from stefan_eqx.files import read_arrays, write_columns
from stefan_eqx.problem import Problem, grid
from stefan_eqx.problem.file.writer import write_problem
from stefan_eqx.result import Fit, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.clock import cpu_seconds
from stefan_eqx.solvers.outside.answers import last_fit
from stefan_eqx.solvers.outside.method import PLACEHOLDER, OwnCommand

LINES_QUOTED = 5
"""The message about a command that fails quotes this many of its last lines."""


def train(
    problem: Problem, settings: OwnCommand, seed: int, checkpoint: Checkpoint, report: Report
) -> Fit:
    """Return the fit of the command's last answer. Nothing is kept in the checkpoint."""
    with TemporaryDirectory(prefix="stefan-eqx-task-") as scratch:
        task, answer = Path(scratch, "task"), Path(scratch, "answer.npz")
        write_task(problem, task)
        values = {"task": task, "answer": answer, "seed": seed, "budget": settings.budget}
        started = cpu_seconds()
        was_stopped = _run(settings, values | (settings.options or {}))
        seconds = cpu_seconds() - started
        try:
            arrays = read_arrays(answer)
        except ValueError as error:
            if was_stopped:
                raise TrainingError("the command wrote no answer within its budget") from None
            cause = f"that is no .npz file of arrays ({error})" if answer.exists() else "nothing"
            raise InputError(f"the command must write {{answer}}, and wrote {cause}") from None
    seconds = min(seconds, settings.budget or math.inf)
    return last_fit(problem, _answers(problem, arrays, seconds), report, "the command")


def write_task(problem: Problem, folder: Path) -> None:
    """Write what a command is handed: the problem, and the points at which it must answer."""
    write_problem(problem, folder)
    write_columns(folder / "points.csv", grid(problem))
    write_columns(folder / "front_points.csv", grid(problem, without="x"))


def _run(settings: OwnCommand, values: dict[str, Any]) -> bool:
    """Run the command in the shell, log what it prints, and tell whether its budget stopped it.

    Raise an InputError if it fails.
    """
    line = PLACEHOLDER.sub(lambda name: shlex.quote(str(values[name[1]])), settings.command)
    limit = f"ulimit -c 0; ulimit -S -t {math.ceil(settings.budget)}; " if settings.budget else ""
    environment = dict(os.environ)
    if settings.conda is None:
        # `python` is then the study's own, even if its environment was never activated.
        environment["PATH"] = os.pathsep.join(
            [str(Path(sys.executable).parent), *os.get_exec_path()]
        )
    log, last_lines = logging.getLogger("stefan_eqx"), deque[str](maxlen=LINES_QUOTED)
    log.info("Running %s", line)
    with subprocess.Popen(
        limit + line,
        shell=True,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    ) as process:
        for printed in process.stdout or ():
            log.info("%s", printed.rstrip())
            last_lines.append(f"\n  {printed.rstrip()}")
    # A shell adds 128 to the number of the signal that ended its command.
    was_stopped = bool(limit) and process.returncode in (-signal.SIGXCPU, 128 + signal.SIGXCPU)
    if process.returncode and not was_stopped:
        raise InputError(
            f"the command `{settings.command}` ended with the status {process.returncode}."
            + "".join(last_lines)
        )
    return was_stopped


def _answers(
    problem: Problem, arrays: dict[str, np.ndarray], seconds: float
) -> Iterator[tuple[dict[str, Any], float]]:
    """Yield the answers in a command's file, each with its CPU time, of `seconds` in all.

    With `cpu_seconds` in the file, every array has a first axis for the answers. A constant may
    stand under its own name.
    """
    times = arrays.pop("cpu_seconds", None)
    if times is None:
        times, arrays = np.array([seconds]), {key: each[None] for key, each in arrays.items()}
    if times.ndim != 1 or any(each.shape[:1] != times.shape for each in arrays.values()):
        raise InputError(
            "the command's answer has cpu_seconds, so each array needs a row for each of its times"
        )
    for row, time in enumerate(np.minimum(times, seconds).tolist()):
        answer: dict[str, Any] = {key: each[row] for key, each in arrays.items()}
        if named := {name: answer.pop(name) for name in problem.unknown if name in answer}:
            answer["unknown"] = named
        yield answer, time
