"""What each kind of task of the study does. JAX is loaded only by those that need it."""

import json
import platform
from dataclasses import replace
from pathlib import Path

import stefan_eqx
from stefan_eqx.errors import TrainingError
from stefan_eqx.files import write_text
from stefan_eqx.study import data, scoring
from stefan_eqx.study.layout import METRICS, PROVENANCE, TIMING
from stefan_eqx.study.manifest import scattered_readings
from stefan_eqx.study.metrics import write_metrics, write_provenance
from stefan_eqx.study.plan import Plan, training_code
from stefan_eqx.study.reference import truth
from stefan_eqx.study.tasks import Task, digest, read_json


def reference(plan: Plan, task: Task) -> None:
    _start_jax()
    experiment = plan.manifest.experiments[task.subject]
    stefan_eqx.solve(experiment.problem).save(experiment.reference)


def train(plan: Plan, task: Task) -> None:
    _start_jax()
    from stefan_eqx.study import train

    run = plan.runs[task.subject]
    experiment = plan.manifest.experiments[run.experiment]
    if training_code(run) != task.spec["code"]:
        raise TrainingError("its code or libraries changed after it was planned. Give the command again.")
    problem = experiment.posed
    if run.data:
        if (true := truth(experiment)) is None:
            reasons = " ".join(stefan_eqx.load(experiment.reference).verdict.reasons)
            raise TrainingError(f"no data can be drawn, as the problem's direct solution is not verified. {reasons}")
        columns = data.draw(true, run.measurements, run.noise, run.seed)
        data.write_data(Path(run.data), columns)
        problem = replace(problem, readings=scattered_readings(columns))
    train.train(problem, run, digest(task.spec))


def score(plan: Plan, task: Task) -> None:
    _start_jax()
    run = plan.runs[task.subject]
    solution = stefan_eqx.load(run.folder, network=run.settings.get("network"))
    scores = scoring.score(solution, truth(plan.manifest.experiments[run.experiment]))
    write_text(run.score_file, json.dumps(scores) + "\n")


def metrics(plan: Plan, _: Task) -> None:
    manifest, runs = plan.manifest, plan.runs
    write_metrics(METRICS, manifest, {name: read_json(run.score_file) for name, run in runs.items()})
    timings = {name: read_json(run.folder / TIMING) for name, run in runs.items()}
    versions = read_json(manifest.runs[-1].folder / "solution.json")["versions"]
    write_provenance(PROVENANCE, manifest, timings, {"Python": platform.python_version(), **versions})


def _start_jax() -> None:
    import jax

    # A job has one core, on which handing each of many small calls to another thread only costs time.
    jax.config.update("jax_cpu_enable_async_dispatch", False)


ACTIONS = {action.__name__: action for action in (reference, train, score, metrics)}
