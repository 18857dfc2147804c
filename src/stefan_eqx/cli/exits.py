"""Foreseen failures as sentences and exit codes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from stefan_eqx.cli.terminal import Warnings, say
from stefan_eqx.errors import InputError, TrainingError

if TYPE_CHECKING:
    pass

FAILED, BAD_INPUT, UNVERIFIED, INTERRUPTED = 1, 2, 3, 130


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Name the problem file in an error from code that has only the problem."""
    try:
        yield
    except (InputError, TrainingError) as error:
        raise type(error)(f"{path}: {error}") from None


@contextmanager
def reported(folder: Path = Path()) -> Iterator[None]:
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
