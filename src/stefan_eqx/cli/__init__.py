"""This package is the `stefan-eqx` command, with `check`, `solve`, `init` and `compare`.

Each subcommand imports what it needs, so that only `solve` waits for JAX.
"""

import os
import sys
from typing import Annotated

import typer

from stefan_eqx.cli.commands import check, compare, init, solve
from stefan_eqx.cli.terminal import INTERRUPTED, say

app = typer.Typer(
    help="Direct and inverse Stefan problems, from a YAML file.",
    epilog="Exit codes: 0 success, 1 no solution or no room for it, 2 bad input, "
    "3 not verified, or studies differ.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if wanted:
        from importlib.metadata import version

        say(f"stefan-eqx {version('stefan-eqx')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Declare the options that come before a subcommand."""


for command in check, solve, init, compare:
    app.command()(command)


def main() -> None:
    """Run the `stefan-eqx` command on the process's arguments."""
    for stream in sys.stdout, sys.stderr:
        # A title or a probe's name may hold letters that the terminal's code page lacks.
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="stefan-eqx")
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            say("Interrupted.", stderr=True)
            # Our files are in order by now. XLA may still be compiling, and would crash an
            # orderly shutdown.
            os._exit(INTERRUPTED)
        raise
