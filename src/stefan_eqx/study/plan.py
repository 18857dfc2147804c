"""The plan: every task of a study, and the jobs that share them out. Loads without JAX."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

from stefan_eqx.errors import InputError
from stefan_eqx.problem.serial import to_json
from stefan_eqx.solution.storage import FILES
from stefan_eqx.solvers.fingerprint import import_hash, method_fingerprint, source_hash
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.solvers.networks import factories
from stefan_eqx.study.config import refuse
from stefan_eqx.study.layout import METRICS, PROVENANCE, RECEIPTS, RUN_SPEC, STAMPS, TIMING
from stefan_eqx.study.manifest import Manifest, Run, grouped, trains_networks
from stefan_eqx.study.reference import reference_code
from stefan_eqx.study.tasks import Task, digest

RUN_FILES = (*FILES, TIMING)
BATCH_SECONDS = 60  # long enough to make start-up and compilation a small share, short enough to keep all cores busy


@dataclass(frozen=True, kw_only=True)
class Job:
    """What Snakemake starts: one process, which does those of its `tasks` that are not up to date.

    Its `stamp` is an empty file that stands for it in Snakemake's graph, and `needs` holds the stamps of earlier jobs.
    """

    rule: str
    name: str
    tasks: list[str]
    needs: list[str]
    is_stale: bool
    priority: int

    @property
    def stamp(self) -> str:
        return (STAMPS / self.rule / f"{self.name}.done").as_posix()


@dataclass(eq=False)
class Plan:
    """`tasks` go by their names, each after those that it needs, and `jobs` by their stamps."""

    manifest: Manifest
    tasks: dict[str, Task] = field(default_factory=dict)
    jobs: dict[str, Job] = field(default_factory=dict)
    captions: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By output, what `snakemake --report` says of it."""
    pending: list[str] = field(default_factory=list)
    """The trainings that the targets still need, as the workflow starts."""

    @cached_property
    def runs(self) -> dict[str, Run]:
        return {run.name: run for run in self.manifest.runs}

    def add(
        self, name: str, spec: dict[str, Any], outputs: Iterable[Path], needs: Sequence[str] = (), **details: Any
    ) -> None:
        """A task's specification includes those of the tasks that it needs."""
        spec = {**spec, "after": digest([self.tasks[needed].spec for needed in needs])}
        details = {"receipt": (RECEIPTS / f"{name}.json").as_posix(), **details}
        files = [path.as_posix() for path in outputs]
        self.tasks[name] = Task(name=name, spec=spec, outputs=files, needs=list(needs), **details)

    def of_rule(self, rule: str) -> list[Job]:
        return [job for job in self.jobs.values() if job.rule == rule]

    def outputs(self, job: Job) -> list[str]:
        return [path for name in job.tasks for path in self.tasks[name].outputs]

    def to_json(self) -> dict[str, Any]:
        tasks, jobs = ([vars(each) for each in part.values()] for part in (self.tasks, self.jobs))
        rest = {"captions": self.captions, "pending": self.pending}
        return {"manifest": self.manifest.to_json(), "tasks": tasks, "jobs": jobs, **rest}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Plan":
        return cls(
            manifest=Manifest.from_json(stored["manifest"]),
            tasks={each["name"]: Task(**each) for each in stored["tasks"]},
            jobs={job.stamp: job for job in (Job(**each) for each in stored["jobs"])},
            captions=stored["captions"],
            pending=stored["pending"],
        )


def plan_study(manifest: Manifest) -> Plan:
    """The tasks up to metrics.csv: references, trainings and scores."""
    plan, scoring = Plan(manifest), import_hash("stefan_eqx.study.scoring")
    for name, experiment in manifest.experiments.items():
        if experiment.has_reference:
            spec = {"problem": digest(to_json(experiment.problem)), "code": reference_code()}
            plan.add(f"reference/{name}", spec, (experiment.reference / file for file in FILES), group=name)
    for name, runs in grouped(manifest.runs, lambda run: run.experiment).items():
        experiment = manifest.experiments[name]
        problems = {"problem": digest(to_json(experiment.problem)), "posed": digest(to_json(experiment.posed))}
        reference = [f"reference/{name}"] * experiment.has_reference
        for same in grouped(runs, lambda run: run.method).values():
            code, group = training_code(same[0]), f"{same[0].method} on {problems['problem']}"
            for run in same:
                plan.add(
                    f"train/{run.name}",
                    {**vars(run), **problems, "code": code},
                    (run.folder / file for file in RUN_FILES),
                    reference if run.data else [],
                    receipt=(run.folder / RUN_SPEC).as_posix(),
                    group=group,
                    seconds=_rough_seconds(run, len(experiment.problem.domain) - 1),
                )
                needs = [f"train/{run.name}", *reference]
                plan.add(f"score/{run.name}", {"code": scoring}, [run.score_file], needs, group=group)
    code = {"code": source_hash("study/metrics.py", "study/jobs.py")}
    plan.add("metrics/all", code, [METRICS, PROVENANCE], results_of(manifest.runs))
    return plan


def results_of(runs: Iterable[Run]) -> list[str]:
    """The tasks that make these runs' files and scores."""
    return [f"{kind}/{run.name}" for run in runs for kind in ("train", "score")]


def training_code(run: Run) -> dict[str, Any]:
    """Hashes of the solver's code and libraries, and of the files behind a user's network or optimiser."""
    method = METHODS[run.solver]
    try:
        files = [path for each in factories.references(_settings(run)) for path in factories.source_files(each)]
    except InputError as error:
        raise refuse(f"methods.{run.method}", str(error)) from None
    own = [sha256(path.read_bytes()).hexdigest() for path in files]
    return {"solver": method_fingerprint(method), "job": source_hash("study/train.py"), "factories": own}


def check_factories(plan: Plan) -> None:
    """Try out the user's networks and optimisers for the trainings that are to run."""
    runs = (plan.runs[plan.tasks[name].subject] for name in plan.pending)
    for (experiment, method), (run, *_) in grouped(runs, lambda run: (run.experiment, run.method)).items():
        try:
            factories.check_factories(plan.manifest.experiments[experiment].specimen, _settings(run))
        except InputError as error:
            raise refuse(f"methods.{method}", f"for {experiment}, {error}") from None


def plan_jobs(plan: Plan, targets: Iterable[str] = ()) -> None:
    """Share the tasks out among jobs. What the files in `targets` need is kept apart from what they do not."""
    stale = {name for name, task in plan.tasks.items() if not task.is_current()}
    wanted = _needed_for(plan, set(targets)) if stale else set()
    plan.pending = [name for name in plan.tasks if name.startswith("train/") and name in stale & (wanted or stale)]
    stamps: dict[str, str] = {}
    batches = list(_batches(plan, wanted))
    durations = sorted({sum(task.seconds for task in tasks) for _, tasks in batches})
    for name, tasks in batches:
        job = Job(
            rule=tasks[0].kind,
            name=name,
            tasks=[task.name for task in tasks],
            needs=sorted({stamps[needed] for task in tasks for needed in task.needs}),
            is_stale=any(task.name in stale for task in tasks),
            priority=durations.index(sum(task.seconds for task in tasks)),
        )
        plan.jobs[job.stamp] = job
        stamps |= dict.fromkeys(job.tasks, job.stamp)


def _needed_for(plan: Plan, targets: set[str]) -> set[str]:
    wanted = {name for name, task in plan.tasks.items() if targets & {*task.outputs, task.receipt}}
    for name in reversed(plan.tasks):
        if name in wanted:
            wanted.update(plan.tasks[name].needs)
    return wanted


def _batches(plan: Plan, wanted: set[str]) -> Iterator[tuple[str, list[Task]]]:
    """Each job's name and tasks. A job of runs is named for the first of them, as in RUN+4."""
    for kind, tasks in grouped(plan.tasks.values(), lambda task: task.kind).items():
        groups = grouped(tasks, lambda task: (task.group, task.seconds, task.name in wanted))
        for (group, seconds, is_wanted), members in groups.items():
            if kind in ("train", "score"):
                for batch in _split(members):
                    yield batch[0].subject + f"+{len(batch) - 1}" * (len(batch) > 1), batch
            elif is_wanted and (group, seconds, False) in groups:
                # Named for its members, so that two workflows with different targets do not lock the same job.
                yield f"{group}_{digest([task.name for task in members])[:6]}", members
            else:
                yield group, members


def _split(tasks: list[Task]) -> list[list[Task]]:
    """Tasks of one duration, in batches of equal size that last at most BATCH_SECONDS."""
    most = max(1, int(BATCH_SECONDS / tasks[0].seconds)) if tasks[0].seconds else len(tasks)
    count = -(-len(tasks) // most)
    return [tasks[index * len(tasks) // count : (index + 1) * len(tasks) // count] for index in range(count)]


def _rough_seconds(run: Run, dimensions: int) -> float:
    """A training's time on one core of today, to within a factor of about 3."""
    if "batch" in run.settings:
        return 3 + run.settings["steps"] * (1 + dimensions) / 800
    return (3.0 if trains_networks(run.solver) else 0.7) * dimensions**2


def _settings(run: Run) -> Any:
    return METHODS[run.solver].settings(**run.settings)
