"""The command line prints text and errors, and exits with a code.

Results go to standard output. Progress, warnings and errors go to standard error.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from stefan_eqx.errors import InputError, TrainingError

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


def _printable(text: str) -> str:
    """Return `text` with a space in place of each character that cannot be printed."""
    return "".join(character if character.isprintable() else " " for character in text)
