"""What the command line prints. Results go to standard output; progress, warnings and errors to standard error."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from stefan_eqx.result import Progress

_SECONDS_BETWEEN_LINES = 10


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    """Print text as it is: never read as markup, and never broken within a path."""
    Console(stderr=stderr, soft_wrap=True).print(
        Text("\n".join(map(_printable, text.split("\n"))), style)
    )


def say_lines(lines: list[tuple[str, str]]) -> None:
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


class Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "yellow", stderr=True)


@contextmanager
def progress_display() -> Iterator[Callable[["Progress"], None]]:
    """A bar on a terminal. In a log or a pipe, a line now and then."""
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
    )
    with bars.Progress(
        *columns, bars.TextColumn("{task.description}"), console=console, transient=True
    ) as bar:
        task = bar.add_task("starting", total=None)

        def show(progress: "Progress") -> None:
            total = None if progress.fraction is None else 1
            bar.update(task, description=_stage(progress), completed=progress.fraction, total=total)

        yield show


class _ProgressLines:
    def __init__(self) -> None:
        self.start = time.monotonic()
        self.due = 0.0

    def __call__(self, progress: "Progress") -> None:
        if (seconds := time.monotonic() - self.start) >= self.due:
            self.due = seconds + _SECONDS_BETWEEN_LINES
            share = "" if progress.fraction is None else f"{progress.fraction:4.0%}  "
            say(f"{seconds:4.0f} s  {share}{_stage(progress)}", stderr=True)


def _stage(progress: "Progress") -> str:
    return progress.stage + ("" if progress.loss is None else f", loss {progress.loss:.2e}")


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
