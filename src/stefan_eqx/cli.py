"""The `stefan-eqx` command. Each subcommand imports what it needs, so that only `solve` waits for JAX."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stefan_eqx.errors import InputError, TrainingError
from stefan_eqx.outputs.terminal import Warnings, progress_display, say, say_lines

if TYPE_CHECKING:
    from stefan_eqx.model.solution import Solution
    from stefan_eqx.problem.definition import Problem

FAILED, BAD_INPUT, UNVERIFIED, INTERRUPTED = 1, 2, 3, 130
CHECKPOINT = ".stefan-eqx-checkpoint.npz"

app = typer.Typer(
    help="Direct and inverse Stefan problems, from a YAML file.",
    epilog="Exit codes: 0 success, 1 no solution or no room for it, 2 bad input, 3 a solution that is not verified.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
ProblemPath = Annotated[Path, typer.Argument(metavar="PROBLEM.yaml", help="The problem file.", show_default=False)]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"stefan-eqx {version('stefan-eqx')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def check(path: ProblemPath) -> None:
    """Print what a problem gives, what will be inferred, and its readings. Solves nothing."""
    from stefan_eqx.problem.overview import overview

    with _reported():
        problem = _determined_problem(path)
    say(problem.title, "bold")
    for heading, lines in overview(problem).items():
        say(f"\n{heading}", "bold")
        say_lines(lines)


@app.command()
def solve(
    path: ProblemPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.", show_default=False)],
    method: Annotated[str, typer.Option(metavar="NAME", help="gauss-newton, adam or adam-adaptive.")] = "gauss-newton",
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**31 - 1, help="Seeds every random draw.")] = 0,
) -> None:
    """Solve a problem, verify the solution, and write it with a report."""
    # The matrices are small, so more threads only wait for each other. JAX reads both when it is imported.
    os.environ.setdefault("PJRT_NPROC", "1")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    from stefan_eqx.outputs.folder import OutputFolder
    from stefan_eqx.outputs.writer import NAMES, write_outputs
    from stefan_eqx.problem.faults import quote, suggest
    from stefan_eqx.training.progress import Progress
    from stefan_eqx.training.settings import METHODS

    with _reported(out):
        if method not in METHODS:
            raise InputError(f"--method: there is no method {quote(method)}. {suggest(method, METHODS)}")
        problem, folder = _determined_problem(path), OutputFolder(out, NAMES)
        with folder.claimed(), progress_display() as show:
            from stefan_eqx.training import solver

            with _about(path):
                solution = solver.solve(problem, method, seed, checkpoint=out / CHECKPOINT, progress=show)
            show(Progress("writing the results", None, None))
            with folder.staged() as scratch:
                write_outputs(solution, problem, scratch)
            for checkpoint in out.glob(f"{CHECKPOINT}*"):  # With any that was set aside.
                checkpoint.unlink()
    _print_outcome(solution, out)
    raise typer.Exit(0 if solution.verdict.verified else UNVERIFIED)


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.", show_default=False)]) -> None:
    """Write a Snakefile and an editable config/ that run the paper's study in DIR."""
    from stefan_eqx.study import project

    with _reported(folder):
        written = project.init(folder)
    say("\n".join(f"wrote {path}" for path in written))
    say(f"\nIn {folder}, run `snakemake --cores all --configfile config/preview.yaml` for the study in minutes,")
    say("or `snakemake --cores all` for the paper's full protocol.")


def _determined_problem(path: Path) -> "Problem":
    from stefan_eqx.problem.gaps import require_determined
    from stefan_eqx.problem.reader import read_problem

    problem = read_problem(path)
    with _about(path):
        require_determined(problem)
    return problem


def _print_outcome(solution: "Solution", out: Path) -> None:
    from stefan_eqx.outputs.summary import findings

    verdict = solution.verdict
    say(solution.problem.title, "bold")
    say(*(("Verified.", "bold green") if verdict.verified else ("NOT VERIFIED: do not rely on it.", "bold red")))
    for remark in (*verdict.reasons, *verdict.notes):
        say(f"  - {remark}")
    say_lines(findings(solution))
    say(f"Report: {out / 'report.html'}")


@contextmanager
def _about(path: Path) -> Iterator[None]:
    """Name the problem file in an error from code that has only the problem."""
    try:
        yield
    except (InputError, TrainingError) as error:
        raise type(error)(f"{path}: {error}") from None


@contextmanager
def _reported(folder: Path = Path()) -> Iterator[None]:
    """Print the package's warnings, and turn a foreseen failure into a sentence and an exit code."""
    logger, handler = logging.getLogger("stefan_eqx"), Warnings()
    logger.addHandler(handler)
    try:
        yield
    except (InputError, TrainingError) as error:
        say(f"error: {error}", "red", stderr=True)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None
    except OSError as error:
        say(f"error: cannot write to {folder}: {error.strerror or error}", "red", stderr=True)
        raise typer.Exit(FAILED) from None
    finally:
        logger.removeHandler(handler)


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        # A title or a probe's name may hold letters that the terminal's code page lacks.
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="stefan-eqx")
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            say("Interrupted.", stderr=True)
            # Our files are in order by now. XLA may still be compiling, and would crash an orderly shutdown.
            os._exit(INTERRUPTED)
        raise


if __name__ == "__main__":
    main()
