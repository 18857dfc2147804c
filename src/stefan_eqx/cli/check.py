"""`stefan-eqx check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stefan_eqx.cli.exits import about, reported
from stefan_eqx.cli.terminal import say, say_lines

if TYPE_CHECKING:
    from stefan_eqx.problem.definition import Problem

ProblemPath = Annotated[Path, typer.Argument(metavar="PROBLEM.yaml", help="The problem file.", show_default=False)]


def check(path: ProblemPath) -> None:
    """Print what a problem gives, what will be inferred, and its readings. Solves nothing."""
    from stefan_eqx.problem.overview import overview

    with reported():
        problem = determined_problem(path)
    say(problem.title, "bold")
    for heading, lines in overview(problem).items():
        say(f"\n{heading}", "bold")
        say_lines(lines)


def determined_problem(path: Path) -> "Problem":
    from stefan_eqx.problem.gaps import require_determined
    from stefan_eqx.problem.reader import read_problem

    problem = read_problem(path)
    with about(path):
        require_determined(problem)
    return problem
