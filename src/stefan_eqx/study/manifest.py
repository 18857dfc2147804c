"""The manifest lists the experiments and runs that a configuration stands for, and their files.

This module loads without JAX. A `root` is the folder that holds `results/`.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from stefan_eqx.files import read_json, write_text
from stefan_eqx.problem import Problem, Readings
from stefan_eqx.problem.serialisation import from_json, to_json
from stefan_eqx.study.withholding import restrict

# These paths are relative to the root. The rules in workflow/ name the same ones.
RESULTS = Path("results")
PROBLEMS = RESULTS / "problems"
DATA = RESULTS / "data"
REFERENCES = RESULTS / "references"
RUNS = RESULTS / "runs"
SCORES = RESULTS / "scores"
METRICS = RESULTS / "metrics.csv"
CONVERGENCE = RESULTS / "convergence.csv"
PROVENANCE = RESULTS / "provenance.json"
VERDICT = RESULTS / "verdict.txt"
REPORT = RESULTS / "report.html"

# These lie in a run's folder, beside the solution.
TIMING = "timing.json"
SNAPSHOTS = "snapshots.npz"
CHECKPOINT = "checkpoint.npz"
SNAPSHOTS_SO_FAR = "checkpoint-snapshots.npz"
ELAPSED = "checkpoint-clock.json"

# These fields are the same for all runs of one experiment and method.
_SHARED_BY_A_GROUP = "experiment", "method", "solver", "settings", "family", "swept"

Key = TypeVar("Key")
Member = TypeVar("Member")


@dataclass(frozen=True, kw_only=True)
class Run:
    """A run is one training: one method on one experiment, with one data set and seed.

    `method` is its name in the configuration, and `solver` the built-in method that this is like,
    or else "solver" or "command". `measurements` and `noise` (a share of the largest temperature)
    are 0 where there are none.
    """

    experiment: str
    method: str
    solver: str
    measurements: int
    noise: float
    seed: int
    data: str | None
    """The file of its drawn data set, if it has one."""
    settings: Mapping[str, Any]
    """All settings that have an effect."""
    family: str = ""
    """The name of the sweep that its method belongs to, if any."""
    swept: Mapping[str, Any] = field(default_factory=dict)
    """The values that its method takes from that sweep's lists."""

    @property
    def cell(self) -> str:
        """Return the name of its place in the experiment's grid, such as M10-noise0.01-seed0."""
        return cell_name(self.measurements if self.data else 0, self.noise, self.seed)

    @property
    def name(self) -> str:
        """Return experiment/method/cell, which is unique in a study."""
        return f"{self.experiment}/{self.method}/{self.cell}"

    @property
    def wildcards(self) -> dict[str, str]:
        """Return the parts of its name, as the workflow's rules call them."""
        return {"experiment": self.experiment, "method": self.method, "cell": self.cell}

    @property
    def folder(self) -> Path:
        """Return the folder of its solution."""
        return RUNS / self.name

    @property
    def score_file(self) -> Path:
        """Return the file of scores that it shares with its experiment and method's other runs."""
        return SCORES / self.experiment / f"{self.method}.json"


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """An experiment is a problem, with a choice of what the solvers are given of it.

    `problem` is all that the file states, with `exact` and the true constants. `posed` is what a
    solver gets, but lacks the drawn measurements, which differ from run to run. `unknown` holds the
    guesses of the constants that are to be inferred.
    """

    name: str
    problem: Problem
    posed: Problem
    given: tuple[str, ...]
    unknown: Mapping[str, float]
    has_reference: bool = False
    """Whether the problem's own direct solution stands in for the `exact` block that it lacks."""
    reference_files: Mapping[str, str] = field(default_factory=dict)
    """The files of the reference values that stand in for it instead, by their quantity."""
    about: Mapping[str, Any] = field(default_factory=dict)
    """Its `description`, and the `source` and `error` of those values, where they are stated."""
    recipe: Mapping[str, Any] = field(default_factory=dict)
    """The arguments with which `pose` makes it again."""
    files: Sequence[str] = ()
    """The problem file, and the files that this names."""

    @classmethod
    def pose(cls, name: str, problem: Problem, **recipe: Any) -> "Experiment":
        """Return the experiment that `recipe` makes of `problem`.

        What the recipe's `given` lacks is withheld, and so are the file's own readings if others
        are to be drawn (`is_drawn`). `unknown` and `from_exact` are as for `restrict`.
        """
        given, unknown = tuple(recipe["given"]), recipe["unknown"]
        from_file = set(given) - ({"measurements"} if recipe["is_drawn"] else set())
        posed = restrict(problem, from_file, unknown, from_exact=recipe["from_exact"])
        return cls(
            name=name, problem=problem, posed=posed, given=given, unknown=unknown, recipe=recipe
        )

    def save(self, root: Path) -> None:
        """Write the whole and the posed problem apart, so that a training gets only the posed."""
        whole = {"problem": to_json(self.problem), "given": self.given, "unknown": self.unknown}
        for file, content in ("whole.json", whole), ("posed.json", to_json(self.posed)):
            write_text(root / PROBLEMS / self.name / file, json.dumps(content) + "\n")

    @classmethod
    def load(cls, name: str, root: Path, **others: Any) -> "Experiment":
        """Return the experiment that `save` wrote under `root`, with these other fields."""
        whole = read_json(root / PROBLEMS / name / "whole.json")
        whole |= {"problem": from_json(whole["problem"]), "given": tuple(whole["given"])}
        return cls(name=name, posed=load_posed(name, root), **others, **whole)

    @property
    def has_truth(self) -> bool:
        """Tell whether its runs can be scored against an exact or a reference solution."""
        return self.has_reference or bool(self.reference_files) or self.problem.exact is not None

    @property
    def truth_fields(self) -> dict[str, Any]:
        """Return the fields that say where its truth is, which a job hands to `load`."""
        return {"has_reference": self.has_reference, "reference_files": self.reference_files}

    @property
    def reference_values(self) -> Path:
        """Return the file in which the study keeps its reference values."""
        return self.reference / "values.json"

    @property
    def reference(self) -> Path:
        """Return the folder of its reference solution."""
        return REFERENCES / self.name

    @property
    def specimen(self) -> Problem:
        """Return a problem of the form that its runs get, for checks before any data are drawn.

        It is `posed`, with one made-up reading in place of any drawn ones.
        """
        if "measurements" not in self.given or self.posed.readings is not None:
            return self.posed
        centre = {axis: np.array([sum(ends) / 2]) for axis, ends in self.posed.domain.items()}
        return replace(
            self.posed,
            readings=scattered_readings({**centre, "u": np.ones(1), "sigma": np.ones(1)}),
        )


@dataclass(frozen=True)
class Manifest:
    """A manifest holds all the experiments and runs of a study.

    Experiments come in the configuration's order, and their runs by method, measurements, noise and
    seed.
    """

    experiments: Mapping[str, Experiment]
    runs: tuple[Run, ...]
    baseline: str | None = None
    """The method against which the report sets the others."""
    methods: tuple[str, ...] = ()
    """Every method of the configuration, in its order, whether or not it runs."""

    def to_json(self) -> dict[str, Any]:
        """Return the whole manifest as plain data, for provenance.json."""
        experiments = [
            {key: getattr(each, key) for key in ("name", "given", "unknown", "has_reference")}
            | {key: value for key in ("reference_files", "about") if (value := getattr(each, key))}
            | {"problem": to_json(each.problem), "posed": to_json(each.posed)}
            for each in self.experiments.values()
        ]
        return {"experiments": experiments, "runs": [vars(run) for run in self.runs]}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Manifest":
        """Return the manifest that `to_json` described."""

        def experiment(each: dict[str, Any]) -> Experiment:
            problems: dict[str, Any] = {key: from_json(each[key]) for key in ("problem", "posed")}
            return Experiment(**{**each, **problems, "given": tuple(each["given"])})

        experiments = {each["name"]: experiment(each) for each in stored["experiments"]}
        return cls(experiments, tuple(Run(**run) for run in stored["runs"]))

    def outline(self, runs: Iterable[Run], with_words: bool = False) -> list[dict[str, Any]]:
        """Describe some runs for a job: without problems, and with each method's settings once.

        Only a job that shows the experiments' `about` gets them, so that they remake no other.
        """
        groups = grouped(runs, lambda run: (run.experiment, run.method))
        return [self._outline_group(group, with_words) for group in groups.values()]

    def _outline_group(self, runs: Sequence[Run], with_words: bool) -> dict[str, Any]:
        """Describe runs of one experiment and method by what they share, and by their cells."""
        first, experiment = runs[0], self.experiments[runs[0].experiment]
        return {
            "run": {key: getattr(first, key) for key in _SHARED_BY_A_GROUP},
            "cells": [[run.measurements, run.noise, run.seed] for run in runs],
            "is_drawn": first.data is not None,
            "experiment": experiment.truth_fields
            | {"about": experiment.about if with_words else {}},
        }

    @classmethod
    def from_outline(cls, blocks: Iterable[Mapping[str, Any]], root: Path) -> "Manifest":
        """Return the manifest of the outlined runs, with the experiments saved under `root`."""
        experiments, runs = {}, []
        for block in blocks:
            name = block["run"]["experiment"]
            if name not in experiments:
                experiments[name] = Experiment.load(name, root, **block["experiment"])
            runs += [
                Run(
                    **block["run"],
                    measurements=size,
                    noise=noise,
                    seed=seed,
                    data=data_file(name, size, noise, seed) if block["is_drawn"] else None,
                )
                for size, noise, seed in block["cells"]
            ]
        return cls(experiments, tuple(runs))


def load_posed(experiment: str, root: Path) -> Problem:
    """Return the saved problem that an experiment's solvers get."""
    return from_json(read_json(root / PROBLEMS / experiment / "posed.json"))


def data_file(experiment: str, measurements: int, noise: float, seed: int) -> str:
    """Return the path of a drawn data set."""
    return (DATA / experiment / f"{cell_name(measurements, noise, seed)}.csv").as_posix()


def cell_name(measurements: int, noise: float, seed: int) -> str:
    """Return the name of a place in an experiment's grid of sizes, noise levels and seeds."""
    return (
        f"M{measurements}-noise{number_text(noise)}-seed{seed}" if measurements else f"seed{seed}"
    )


def number_text(number: float) -> str:
    """Return the shortest text that reads back as `number`, for file names and metrics.csv."""
    return repr(float(number)).removesuffix(".0")


def trains_networks(solver: str) -> bool:
    """Tell whether the built-in method `solver` trains neural networks."""
    # The table is slow to import, and drawing data has no use for it.
    from stefan_eqx.solvers.methods import EVERY_METHOD

    return "network" in EVERY_METHOD[solver].settings.model_fields


def is_outside(solver: str) -> bool:
    """Tell whether `solver` runs a function or a command of the user's."""
    from stefan_eqx.solvers.methods import OUTSIDE

    return solver in OUTSIDE


def is_classical(solver: str) -> bool:
    """Tell whether `solver` is one of the built-in methods among which `solve` chooses."""
    return not (trains_networks(solver) or is_outside(solver))


def rough_seconds(run: Run, manifest: Manifest) -> int:
    """Estimate a training's time on one core of today, to within a factor of about 3."""
    dimensions = len(manifest.experiments[run.experiment].problem.domain) - 1
    if is_outside(run.solver):  # Nothing is known of it, so it is not taken for a short one.
        return 3 + round(run.settings.get("budget") or 60)
    if "batch" in run.settings:
        return 3 + run.settings["steps"] * (1 + dimensions) // 800
    return (3 if trains_networks(run.solver) else 1) * dimensions**2


def scattered_readings(columns: Mapping[str, np.ndarray]) -> Readings:
    """Return a data set's columns as a problem's readings, which belong to no probe."""
    ones = np.ones(len(columns["u"]), dtype=int)
    return Readings(
        x=columns["x"],
        y=columns.get("y"),
        z=columns.get("z"),
        t=columns["t"],
        u=columns["u"],
        count=ones,
        probe=0 * ones,
        probes=(),
        noise=float(columns["sigma"][0]),
    )


def grouped(members: Iterable[Member], key: Callable[[Member], Key]) -> dict[Key, list[Member]]:
    """Return the members grouped by `key`, in the order in which the keys first appear."""
    groups: dict[Key, list[Member]] = {}
    for member in members:
        groups.setdefault(key(member), []).append(member)
    return groups
