"""`stefan-eqx check` shows how a problem file was understood."""

import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefan_eqx.cli.terminal import exit_on_error, naming_file, say, say_lines
from stefan_eqx.errors import InputError

if TYPE_CHECKING:
    from stefan_eqx.problem import Problem, Readings
    from stefan_eqx.problem.data_files.loader import FileSummary

ProblemPath = Annotated[
    Path, typer.Argument(metavar="PROBLEM.yaml", help="The problem file.", show_default=False)
]


def check(
    path: ProblemPath,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object, for scripts.")
    ] = False,
) -> None:
    """Print what a problem gives, what will be inferred, and how each file was understood.

    Nothing is solved.
    """
    from stefan_eqx.problem import require_determined
    from stefan_eqx.problem.file.reader import read_with_summaries
    from stefan_eqx.problem.overview import describe_file, overview

    with exit_on_error():
        problem, summaries = read_with_summaries(path)
        if as_json:
            return print(json.dumps(_as_json(problem, summaries), indent=2))
        with naming_file(path):
            require_determined(problem)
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
    from stefan_eqx.problem import require_determined, unstated_functions

    try:
        require_determined(problem)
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
        "files": list(map(asdict, summaries)),
    }


def _readings_as_json(readings: "Readings") -> dict[str, Any]:
    """Return the counts and ranges of the temperature readings, in all and for each probe."""
    probes, spikes = [], Counter(probe for probe, _, _ in readings.spikes)
    for index, name in enumerate(readings.probes):
        own = readings.probe == index
        axes = {"x": readings.x} | ({} if readings.y is None else {"y": readings.y})
        place = {axis: values[own][0] if own.any() else None for axis, values in axes.items()}
        probes.append(
            {"name": name, **place, "used": int(readings.count[own].sum()) + spikes[index]}
        )
    return {
        "used": int(readings.count.sum()) + len(readings.spikes),
        "spikes": len(readings.spikes),
        **(readings.ranges or {}),
        "skipped": readings.skipped,
        "outside": readings.outside,
        "fault_codes": {f"{code:g}": count for code, count in readings.fault_codes},
        "probes": probes,
    }
