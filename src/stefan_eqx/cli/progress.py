"""This module shows on standard error what a solve is doing.

A thread of its own does so by the clock, since a solver cannot report while JAX compiles.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from stefan_eqx.result import Progress

HEARTBEAT_SECONDS = 5.0
"""This is the time between two lines of progress in a log or a pipe."""


class Status:
    """A status holds the latest news of a solve. It is the solver's callback for progress."""

    def __init__(self, stage: str) -> None:
        self.start, self.spinner = time.monotonic(), Spinner("dots", style="green")
        self.announce: Callable[[], None] | None = None
        """A function that is called once, when the solver first reports."""
        self.begin(stage)

    def begin(self, stage: str, fraction: float | None = None) -> None:
        """Take note of a new stage, and of the share of the work that is done."""
        self.stage, self.fraction = stage, fraction

    def __call__(self, progress: "Progress") -> None:
        """Take note of a solver's report."""
        loss = "" if progress.loss is None else f", loss {progress.loss:.2e}"
        self.begin(progress.stage + loss, progress.fraction)
        if (announce := self.announce) is not None:
            self.announce = None
            announce()

    def line(self) -> str:
        """Return the time so far, the share that is done if it is known, and the stage."""
        fraction = self.fraction  # The solver's thread may change it at any moment.
        share = "" if fraction is None else f"{fraction:4.0%}  "
        return f"{time.monotonic() - self.start:4.0f} s  {share}{self.stage}"

    def bar(self) -> Table:
        """Return the line after a spinner and a bar, for a terminal."""
        fraction, row = self.fraction, Table.grid(padding=(0, 1))
        bar = ProgressBar(None if fraction is None else 1, fraction or 0, width=24)
        row.add_row(self.spinner, bar, Text(self.line()))
        return row


@contextmanager
def progress_display(stage: str) -> Iterator[Status]:
    """Yield a status that starts at `stage`. It shows as a bar on a terminal, or else as lines."""
    status, console = Status(stage), Console(stderr=True)
    if console.is_interactive:
        with Live(console=console, transient=True, get_renderable=status.bar):
            yield status
        return
    is_over = threading.Event()

    def print_line() -> None:
        """Print the status. A pipe that nobody reads any more is no reason to lose the result."""
        with suppress(OSError):
            console.file.write(status.line() + "\n")
            console.file.flush()

    def beat() -> None:
        """Print a line at each heartbeat, until the solve is over."""
        while not is_over.wait(HEARTBEAT_SECONDS):
            print_line()

    status.announce = print_line
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield status
    finally:
        is_over.set()
        heart.join()
