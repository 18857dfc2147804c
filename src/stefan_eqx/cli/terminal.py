"""The command line prints text, progress and errors, and exits with a code.

Results go to standard output. Progress, warnings and errors go to standard error.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from stefan_eqx.errors import InputError, TrainingError

if TYPE_CHECKING:
    from stefan_eqx.result import Progress

# The exit codes.
FAILED, BAD_INPUT, UNVERIFIED, INTERRUPTED = 1, 2, 3, 130


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    """Print text as it is: never read as markup, and never broken within a path."""
    printable = "\n".join(map(_printable, text.split("\n")))
    Console(stderr=stderr, soft_wrap=True).print(Text(printable, style))


def say_lines(lines: list[tuple[str, str]]) -> None:
    """Print pairs of a label and a text in two columns."""
    console = Console()
    if not console.is_terminal:  # A line for each, however long, so that a script can search them.
        width = max(len(label) for label, _ in lines)
        return say("\n".join(f"  {label:{width}}  {text}" for label, text in lines))
    table = Table.grid(padding=(0, 2))
    table.add_column(style="cyan", overflow="fold")
    table.add_column(overflow="fold")
    for line in lines:
        table.add_row(*(Text(_printable(cell)) for cell in line))
    console.print(Padding(table, (0, 0, 0, 2), expand=False))


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Put the problem file's path before any error from code that has only the problem."""
    try:
        yield
    except (InputError, TrainingError) as error:
        raise type(error)(f"{path}: {error}") from None


@contextmanager
def exit_on_error(folder: Path = Path()) -> Iterator[None]:
    """Print the package's warnings, and turn a foreseen error into a message and an exit code.

    `folder` is named in the message if writing fails.
    """
    logger, handler = logging.getLogger("stefan_eqx"), _WarningPrinter()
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


class _WarningPrinter(logging.Handler):
    """This log handler prints each message in yellow, to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "yellow", stderr=True)


@contextmanager
def progress_display() -> Iterator[Callable[["Progress"], None]]:
    """Yield a function that shows progress: as a bar on a terminal, and otherwise as lines."""
    from rich import progress as bars

    console = Console(stderr=True)
    if not console.is_interactive:
        yield _ProgressLines()
        return
    columns = (
        bars.SpinnerColumn(),
        bars.BarColumn(24),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}"),
    )
    with bars.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("starting", total=None)

        def show(progress: "Progress") -> None:
            total = None if progress.fraction is None else 1
            bar.update(
                task,
                description=_stage_and_loss(progress),
                completed=progress.fraction,
                total=total,
            )

        yield show


class _ProgressLines:
    """This callback prints a line of progress now and then, for a log or a pipe."""

    def __init__(self) -> None:
        self.start = time.monotonic()
        self.due = 0.0

    def __call__(self, progress: "Progress") -> None:
        from stefan_eqx.solvers.checkpoint import INTERVAL_SECONDS

        if (seconds := time.monotonic() - self.start) >= self.due:
            self.due = seconds + INTERVAL_SECONDS
            share = "" if progress.fraction is None else f"{progress.fraction:4.0%}  "
            say(f"{seconds:4.0f} s  {share}{_stage_and_loss(progress)}", stderr=True)


def _stage_and_loss(progress: "Progress") -> str:
    """Return the name of the solver's stage, with its loss if it has one."""
    return progress.stage + ("" if progress.loss is None else f", loss {progress.loss:.2e}")


def _printable(text: str) -> str:
    """Return `text` with a space in place of each character that cannot be printed."""
    return "".join(character if character.isprintable() else " " for character in text)
