"""These are the subcommands of `stefan-eqx`.

`check` shows how a problem file was understood, and `solve` solves it and writes the results to a
folder. `init` starts a study's folder, and `compare` compares two studies.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import stefan_eqx
from stefan_eqx.cli.progress import progress_display
from stefan_eqx.cli.terminal import FAILED, UNVERIFIED, exit_on_error, naming_file, say, say_lines
from stefan_eqx.errors import InputError, quote, suggest

if TYPE_CHECKING:
    from stefan_eqx.problem import Problem, Readings
    from stefan_eqx.problem.data_files.summaries import FileSummary
    from stefan_eqx.solution.solution import Solution

CHECKPOINT = ".stefan-eqx-checkpoint.npz"
METHOD_HELP = (
    "gauss-newton, enthalpy, natural-gradient, adam or adam-adaptive. "
    "By default, what the problem needs."
)
ProblemPath = Annotated[
    Path, typer.Argument(metavar="PROBLEM.yaml", help="The problem file.", show_default=False)
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set one of the file's constants, or a key such as tables.air.file. May be repeated.",
        show_default=False,
    ),
]


def _assigned(assignments: list[str] | None) -> dict[str, str]:
    """Return the values of `--set` by their names."""
    values: dict[str, str] = {}
    for assignment in assignments or ():
        name, _, value = map(str.strip, assignment.partition("="))
        if not (name and value):
            raise InputError(f"--set: expected NAME=VALUE with no spaces, not {quote(assignment)}")
        if name in values:
            raise InputError(f"--set: {quote(name)} is set twice; keep one")
        values[name] = value
    return values


def check(
    path: ProblemPath,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object, for scripts.")
    ] = False,
    assignments: Assignments = None,
) -> None:
    """Print what a problem gives, what will be inferred, and how each file was understood.

    Nothing is solved, but what solve would refuse at the outset is refused here too.
    """
    from stefan_eqx.problem.file.reader import read_with_summaries
    from stefan_eqx.problem.overview import describe_file, overview
    from stefan_eqx.solution.refusals import require_solvable

    with exit_on_error():
        problem, summaries = read_with_summaries(path, _assigned(assignments))
        if as_json:
            return print(json.dumps(_as_json(problem, summaries), indent=2))
        with naming_file(path):
            require_solvable(problem)
    say(problem.title, "bold")
    files = [
        (f"File {summary.file} ({summary.key})", describe_file(summary, problem.units))
        for summary in summaries
    ]
    for heading, lines in [*overview(problem).items(), *files]:
        say(f"\n{heading}", "bold")
        say_lines(lines)


def _as_json(problem: "Problem", summaries: "list[FileSummary]") -> dict[str, Any]:
    """Return the object that `check --json` prints.

    A problem that cannot be solved as it stands still has readings to show, so that is a field and
    no error.
    """
    from stefan_eqx.problem import unstated_functions
    from stefan_eqx.solution.refusals import require_solvable

    try:
        require_solvable(problem)
        undetermined = None
    except InputError as error:
        undetermined = str(error)
        say(f"this cannot be solved as it stands: {error}", "yellow", stderr=True)
    front = problem.front_readings
    return {
        "title": problem.title,
        "units": asdict(problem.units),
        "undetermined": undetermined,
        "inferred": unstated_functions(problem),
        "unknown": dict(problem.unknown),
        "readings": _readings_as_json(problem.readings)
        if problem.readings
        else {"used": 0, "t": None, "u": None},
        "front_readings": front
        and {
            "used": len(front.t),
            "t": [front.t.min(), front.t.max()],
            "s": [front.s.min(), front.s.max()],
        },
        "share_readings": problem.share_readings and {"used": len(problem.share_readings.t)},
        "held_out": problem.held_out and problem.held_out.counts,
        "quantities": [each.name for each in problem.quantities],
        "files": list(map(asdict, summaries)),
    }


def _readings_as_json(readings: "Readings") -> dict[str, Any]:
    """Return the counts and ranges of the temperature readings, in all and for each probe."""
    probes = []
    for index, name in enumerate(readings.probes):
        own = readings.probe == index
        axes = {a: values for a in "xyz" if (values := getattr(readings, a)) is not None}
        place = {axis: values[own][0] if own.any() else None for axis, values in axes.items()}
        probes.append({"name": name, **place, "used": readings.total(index)})
    return {
        "used": readings.total(),
        "thinned": sum(readings.thinned),
        "spikes": len(readings.spikes),
        **(readings.ranges or {}),
        "skipped": readings.skipped,
        "outside": readings.outside,
        "fault_codes": {f"{code:g}": count for code, count in readings.fault_codes},
        "probes": probes,
    }


def solve(
    path: ProblemPath,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the results.", show_default=False)
    ],
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help=METHOD_HELP, show_default=False)
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, max=2**31 - 1, help="Seeds every random draw.")
    ] = 0,
    assignments: Assignments = None,
) -> None:
    """Solve a problem, verify the solution, and write it with a report."""
    with exit_on_error(out), progress_display("reading the problem") as status:
        from stefan_eqx.report.solution.folder import OutputFolder
        from stefan_eqx.report.solution.writer import (
            NAMES,
            PICTURES,
            REPORT,
            SHAPE_NAMES,
            write_outputs,
        )
        from stefan_eqx.solution.refusals import require_solvable
        from stefan_eqx.solvers.methods import METHODS
        from stefan_eqx.solvers.runtime import jax_runtime

        if method is not None and method not in METHODS:
            raise InputError(
                f"--method: there is no method {quote(method)}. {suggest(method, METHODS)}"
            )
        problem = stefan_eqx.read_problem(path, constants=_assigned(assignments))
        with naming_file(path):
            require_solvable(problem, method)  # A refusal need not wait for JAX.
        status.begin("starting the solver")
        folder = OutputFolder(out, SHAPE_NAMES if problem.level_set else NAMES, NAMES + SHAPE_NAMES)
        with folder.claimed(CHECKPOINT), jax_runtime():
            with naming_file(path):
                solution = stefan_eqx.solve(
                    problem, method, seed, checkpoint=out / CHECKPOINT, progress=status
                )
            status.begin("writing the results")
            with folder.staged() as scratch:
                failures = write_outputs(solution, problem, scratch)
            # The pattern also finds a checkpoint that was set aside.
            for checkpoint in out.glob(f"{CHECKPOINT}*"):
                checkpoint.unlink(missing_ok=True)
    for name, cause in failures.items():
        warning = f"{name} could not be made ({cause}). The solution is saved in {out}."
        say(warning, "yellow", stderr=True)
    _print_outcome(solution)
    say(f"Results: {out}" if REPORT in failures else f"Report: {out / REPORT}")
    # A script can do without the pictures, but not without a table or the summary.
    if failures.keys() - PICTURES:
        raise typer.Exit(FAILED)
    raise typer.Exit(0 if solution.verdict.verified else UNVERIFIED)


def _print_outcome(solution: "Solution") -> None:
    """Print the verdict with its reasons and notes, and the main findings."""
    from stefan_eqx.report.solution.summary import findings, quantity_lines

    verdict = solution.verdict
    say(solution.problem.title, "bold")
    if verdict.verified:
        say("Verified.", "bold green")
    else:
        say("NOT VERIFIED: do not rely on it.", "bold red")
    for reason in verdict.reasons:
        say(f"  - {reason}")
    if lines := quantity_lines(solution):
        say_lines(lines)
        say("")
    for note in verdict.notes:
        say(f"  - {note}")
    say_lines(findings(solution))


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
