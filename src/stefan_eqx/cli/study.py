"""`stefan-eqx init` starts a study's folder, and `stefan-eqx compare` compares two studies."""

from pathlib import Path
from typing import Annotated

import typer

from stefan_eqx.cli.terminal import UNVERIFIED, exit_on_error, say
from stefan_eqx.errors import InputError


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write.", show_default=False)
    ],
) -> None:
    """Write a Snakefile and an editable config/ that run the paper's study in DIR."""
    from stefan_eqx.study import project

    with exit_on_error(folder):
        written = project.init(folder)
    say("\n".join(f"wrote {path}" for path in written))
    say(
        f"\nIn {folder}, run `snakemake --cores all --configfile config/preview.yaml` "
        "for the study in minutes,\n"
        "or `snakemake --cores all` for the paper's full protocol."
    )


def compare(
    study: Annotated[
        Path, typer.Argument(help="A study's folder, its results folder or its metrics.csv.")
    ] = Path(),
    other: Annotated[
        Path | None,
        typer.Argument(
            help="Another such study. Without it, the project's record.", show_default=False
        ),
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Show the numbers that agree too.")
    ] = False,
) -> None:
    """Say which cells of two finished studies differ by more than they should.

    The exit code is 3 if any do.
    """
    from stefan_eqx.study.report.record.reproducibility import RECORD, StudyScores, compare_studies
    from stefan_eqx.study.report.tables.table import as_text

    names = (
        "this study" if study == Path() else str(study),
        "the record" if other is None else str(other),
    )
    with exit_on_error(study):
        found = compare_studies(StudyScores.read(study), StudyScores.read(other or RECORD))
        if not found.pairs:
            raise InputError(" ".join(found.sentences(*names)))
    if (table := found.table(*names, everything)).rows:
        say(as_text(table) + "\n")
    say("\n".join(found.sentences(*names)))
    if found.differing:
        raise typer.Exit(UNVERIFIED)
