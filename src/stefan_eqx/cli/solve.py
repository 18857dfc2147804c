"""`stefan-eqx solve` solves one problem file and writes the results to a folder."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import stefan_eqx
from stefan_eqx.cli.check import ProblemPath
from stefan_eqx.cli.terminal import (
    UNVERIFIED,
    exit_on_error,
    naming_file,
    progress_display,
    say,
    say_lines,
)
from stefan_eqx.errors import InputError, quote, suggest

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution

CHECKPOINT = ".stefan-eqx-checkpoint.npz"
METHOD_HELP = (
    "gauss-newton, enthalpy, natural-gradient, adam or adam-adaptive. "
    "By default, what the problem needs."
)


def solve(
    path: ProblemPath,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the results.", show_default=False)
    ],
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help=METHOD_HELP, show_default=False)
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, max=2**31 - 1, help="Seeds every random draw.")
    ] = 0,
) -> None:
    """Solve a problem, verify the solution, and write it with a report."""
    from stefan_eqx.problem import require_determined
    from stefan_eqx.report.solution.folder import OutputFolder
    from stefan_eqx.report.solution.writer import NAMES, write_outputs
    from stefan_eqx.result import Progress
    from stefan_eqx.solvers.methods import METHODS
    from stefan_eqx.solvers.runtime import jax_runtime

    with exit_on_error(out):
        if method is not None and method not in METHODS:
            raise InputError(
                f"--method: there is no method {quote(method)}. {suggest(method, METHODS)}"
            )
        problem = stefan_eqx.read_problem(path)
        with naming_file(path):
            require_determined(problem)
        folder = OutputFolder(out, NAMES)
        with folder.claimed(), jax_runtime(), progress_display() as show:
            with naming_file(path):
                solution = stefan_eqx.solve(
                    problem, method, seed, checkpoint=out / CHECKPOINT, progress=show
                )
            show(Progress("writing the results", None, None))
            with folder.staged() as scratch:
                write_outputs(solution, problem, scratch)
            # The pattern also finds a checkpoint that was set aside.
            for checkpoint in out.glob(f"{CHECKPOINT}*"):
                checkpoint.unlink()
    _print_outcome(solution, out)
    raise typer.Exit(0 if solution.verdict.verified else UNVERIFIED)


def _print_outcome(solution: "Solution", out: Path) -> None:
    """Print the verdict with its reasons and notes, the main findings, and the report's path."""
    from stefan_eqx.report.solution.summary import findings

    verdict = solution.verdict
    say(solution.problem.title, "bold")
    if verdict.verified:
        say("Verified.", "bold green")
    else:
        say("NOT VERIFIED: do not rely on it.", "bold red")
    for remark in (*verdict.reasons, *verdict.notes):
        say(f"  - {remark}")
    say_lines(findings(solution))
    say(f"Report: {out / 'report.html'}")
