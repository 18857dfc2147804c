"""What each job of the study does with its specification. Each imports what it needs alone: most jobs are short."""

from pathlib import Path
from typing import Any


def draw(spec: dict[str, Any]) -> None:
    from stefan_eqx.problem.serial import from_json
    from stefan_eqx.study import data

    columns = data.draw(from_json(spec["problem"]), spec["measurements"], spec["noise"], spec["seed"])
    data.write_data(Path(spec["data"]), columns)


def train(spec: dict[str, Any]) -> None:
    from stefan_eqx.study import train

    train.train(spec)


def score(spec: dict[str, Any]) -> None:
    from stefan_eqx.errors import TrainingError
    from stefan_eqx.problem.serial import from_json
    from stefan_eqx.solution.solution import load
    from stefan_eqx.study import metrics, scoring

    problem, rows = from_json(spec["problem"]), []
    for run in spec["runs"]:
        try:
            rows += metrics.rows(run, scoring.score(load(run["folder"]), problem))
        except TrainingError as error:
            raise TrainingError(f"{run['folder']}: {error}") from None
    metrics.write_metrics(Path(*spec["outputs"]), rows)


def metrics(spec: dict[str, Any]) -> None:
    from stefan_eqx.study.metrics import gather

    gather(map(Path, spec["parts"]), Path(*spec["outputs"]))


JOBS = {job.__name__: job for job in (draw, train, score, metrics)}
