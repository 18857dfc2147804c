"""The subcommands for studies."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stefan_eqx.cli.exits import reported
from stefan_eqx.cli.terminal import say

if TYPE_CHECKING:
    pass


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.", show_default=False)]) -> None:
    """Write a Snakefile and an editable config/ that run the paper's study in DIR."""
    from stefan_eqx.study import project

    with reported(folder):
        written = project.init(folder)
    say("\n".join(f"wrote {path}" for path in written))
    say(f"\nIn {folder}, run `snakemake --cores all --configfile config/preview.yaml` for the study in minutes,")
    say("or `snakemake --cores all` for the paper's full protocol.")
