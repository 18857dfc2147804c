"""The format of metrics.csv, and of the files of scores that it is gathered from."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from stefan_eqx.files import atomic
from stefan_eqx.study.layout import spell

COLUMNS = ("experiment", "method", "measurements", "noise", "seed", "quantity", "value", "run")
QUANTITIES = ("error_u", "error_s", "error_wall_u", "error_wall_gradient", "coverage_s", "verified", "residual")


def rows(run: Mapping[str, Any], scores: Mapping[str, float]) -> list[list[Any]]:
    cell = [run["experiment"], run["method"], run["measurements"], spell(run["noise"]), run["seed"]]
    return [[*cell, quantity, spell(value), run["folder"]] for quantity, value in scores.items()]


def write_metrics(path: Path, body: Iterable[Sequence[Any]]) -> None:
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([COLUMNS, *body])


def gather(parts: Iterable[Path], path: Path) -> None:
    write_metrics(path, [row for part in parts for row in csv.reader(part.read_text("utf-8").splitlines()[1:])])
