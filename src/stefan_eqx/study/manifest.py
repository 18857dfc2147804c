"""What a configuration runs, as the scores, tables and figures need to know it. Loads without JAX."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.serial import from_json, to_json


@dataclass(frozen=True)
class Run:
    """One training. `measurements` and `noise` (a share of the largest temperature) are 0 where there are none.

    Paths are relative to the working directory. `data` is the drawn data set, where there is one.
    """

    experiment: str
    method: str
    measurements: int
    noise: float
    seed: int
    folder: Path
    data: Path | None
    settings: Mapping[str, Any]


@dataclass(frozen=True)
class Experiment:
    """`problem` is all that the file states, with `exact` and the true constants; `posed` is what a solver gets.

    `posed` lacks the drawn measurements, which differ from run to run. `unknown` holds the constants' guesses.
    """

    name: str
    problem: Problem
    posed: Problem
    given: tuple[str, ...]
    unknown: Mapping[str, float]


@dataclass(frozen=True)
class Manifest:
    """Experiments come in the configuration's order, and their runs by method, measurements, noise and seed."""

    experiments: Mapping[str, Experiment]
    runs: tuple[Run, ...]

    def to_json(self) -> dict[str, Any]:
        return {
            "experiments": [
                {**vars(each), "problem": to_json(each.problem), "posed": to_json(each.posed)}
                for each in self.experiments.values()
            ],
            "runs": [
                {**asdict(run), "folder": run.folder.as_posix(), "data": run.data and run.data.as_posix()}
                for run in self.runs
            ],
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Manifest":
        experiments = {
            each["name"]: Experiment(
                each["name"],
                from_json(each["problem"]),
                from_json(each["posed"]),
                tuple(each["given"]),
                each["unknown"],
            )
            for each in stored["experiments"]
        }
        runs = (
            Run(**{**run, "folder": Path(run["folder"]), "data": run["data"] and Path(run["data"])})
            for run in stored["runs"]
        )
        return cls(experiments, tuple(runs))


def read_manifest(path: Path | str) -> Manifest:
    return Manifest.from_json(json.loads(Path(path).read_text(encoding="utf-8")))
