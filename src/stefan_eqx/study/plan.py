"""The jobs that a manifest needs, each with its specification. Loads without JAX."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from stefan_eqx.solution.storage import FILES
from stefan_eqx.solvers.fingerprint import method_fingerprint, source_hash
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.layout import DATA, METRICS, RECEIPTS, RUN_SPEC, RUNS, SCORES, TIMING
from stefan_eqx.study.manifest import Manifest
from stefan_eqx.study.specs import Job, canonical, digest, read_json, specify, store

RUN_FILES = (*FILES, TIMING, RUN_SPEC)


@dataclass
class Plan:
    """`jobs` holds each rule's jobs by name. `captions` holds, by output, what `snakemake --report` says of it."""

    manifest: str
    jobs: dict[str, dict[str, Job]] = field(default_factory=dict)
    captions: dict[str, dict[str, Any]] = field(default_factory=dict)

    def add(self, rule: str, name: str, content: dict[str, Any], receipt: Path | None = None, **details: Any) -> Job:
        job = specify(content, receipt or RECEIPTS / rule / f"{name}.json", **details)
        self.jobs.setdefault(rule, {})[name] = job
        return job

    def every_job(self) -> Iterable[Job]:
        return (job for jobs in self.jobs.values() for job in jobs.values())

    def products(self, *rules: str) -> list[str]:
        jobs = (job for rule in rules for job in self.jobs.get(rule, {}).values())
        return [path for job in jobs for path in dict.fromkeys([*job.outputs, job.receipt])]

    def save(self) -> Path:
        return store(canonical(asdict(self)))

    @classmethod
    def load(cls, path: Path) -> "Plan":
        stored = read_json(path)
        jobs = {rule: {name: Job(**job) for name, job in each.items()} for rule, each in stored["jobs"].items()}
        return cls(stored["manifest"], jobs, stored["captions"])


def training_code(method: str) -> dict[str, Any]:
    return {"solver": method_fingerprint(METHODS[method]), "job": source_hash("study/train.py")}


def plan_study(manifest: Manifest) -> Plan:
    """The jobs up to metrics.csv: data sets, trainings and scores."""
    stored = manifest.to_json()
    plan = Plan(store(canonical(stored)).as_posix())
    experiments = {each["name"]: each for each in stored["experiments"]}
    _plan_trainings(plan, experiments, stored["runs"])
    _plan_scores(plan, experiments, stored["runs"])
    return plan


def _plan_trainings(plan: Plan, experiments: dict[str, Any], runs: Sequence[dict[str, Any]]) -> None:
    whole = {name: digest(canonical(each["problem"])) for name, each in experiments.items()}

    def cost(run: dict[str, Any]) -> int:
        return run["settings"]["steps"] * len(experiments[run["experiment"]]["problem"]["domain"])

    ranks = {value: rank for rank, value in enumerate(sorted(set(map(cost, runs))), start=1)}
    for run in sorted(runs, key=cost, reverse=True):
        experiment, folder = experiments[run["experiment"]], Path(run["folder"])
        priority = 2 * ranks[cost(run)]
        if run["data"]:
            # Just below its longest training, so that no short one is started while that one waits for its data.
            _plan_drawing(plan, experiment["problem"], run, priority - 1)
        # The solver's job sees the whole problem as a hash alone: any change retrains, and nothing leaks.
        content = {**run, "problem": experiment["posed"], "whole_problem": whole[run["experiment"]]}
        plan.add(
            "train",
            folder.relative_to(RUNS).as_posix(),
            content | {"code": training_code(run["method"])},
            receipt=folder / RUN_SPEC,
            needs=[run["data"]] if run["data"] else [],
            outputs=[f"{run['folder']}/{file}" for file in RUN_FILES],
            priority=priority,
        )


def _plan_drawing(plan: Plan, problem: dict[str, Any], run: dict[str, Any], priority: int) -> None:
    """A data set needs no other receipt than itself: its path tells all that it depends on."""
    name, jobs = Path(run["data"]).relative_to(DATA).with_suffix("").as_posix(), plan.jobs.setdefault("draw", {})
    if name not in jobs:
        content = {"problem": problem} | {key: run[key] for key in ("measurements", "noise", "seed", "data")}
        jobs[name] = Job(store(canonical(content)).as_posix(), run["data"], current=True, priority=priority)


def _plan_scores(plan: Plan, experiments: dict[str, Any], runs: Sequence[dict[str, Any]]) -> None:
    """One job an experiment and method, since each pays for importing JAX. Sorted, to fix metrics.csv's order."""
    code = source_hash("study/scoring.py", "study/exact.py", "study/metrics.py", "study/jobs.py")

    def batch(run: dict[str, Any]) -> tuple[str, str]:
        return run["experiment"], run["method"]

    for (experiment, method), group in groupby(sorted(runs, key=batch), key=batch):
        members = list(group)
        trainings = [plan.jobs["train"][Path(run["folder"]).relative_to(RUNS).as_posix()] for run in members]
        name = f"{experiment}/{method}"
        outputs = [(SCORES / f"{name}.csv").as_posix()]
        content = {"problem": experiments[experiment]["problem"], "runs": members, "code": code, "outputs": outputs}
        content["trainings"] = [job.spec for job in trainings]
        plan.add("score", name, content, needs=[job.receipt for job in trainings], outputs=outputs)
    scores = plan.jobs["score"].values()
    parts, outputs = [job.outputs[0] for job in scores], [METRICS.as_posix()]
    content = {"parts": parts, "scores": [job.spec for job in scores], "outputs": outputs}
    plan.add("metrics", "all", content, needs=plan.products("score"), outputs=outputs)
