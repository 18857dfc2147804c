"""The manifest: the experiments and runs that a configuration stands for. Loads without JAX."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from stefan_eqx.files import read_json, write_text
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.measurements import Readings
from stefan_eqx.problem.serialisation import from_json, to_json
from stefan_eqx.study.given import restrict
from stefan_eqx.study.layout import DATA, PROBLEMS, REFERENCES, RUNS, SCORES, spell

Key = TypeVar("Key")
Member = TypeVar("Member")


@dataclass(frozen=True, kw_only=True)
class Run:
    """One training. `method` is its name in the configuration, and `solver` the built-in method that this is like.

    `measurements` and `noise` (a share of the largest temperature) are 0 where there are none.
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

    @property
    def cell(self) -> str:
        return cell_name(self.measurements if self.data else 0, self.noise, self.seed)

    @property
    def name(self) -> str:
        return f"{self.experiment}/{self.method}/{self.cell}"

    @property
    def wildcards(self) -> dict[str, str]:
        """The parts of its name, as the workflow's rules call them."""
        return {"experiment": self.experiment, "method": self.method, "cell": self.cell}

    @property
    def folder(self) -> Path:
        return RUNS / self.name

    @property
    def score_file(self) -> Path:
        """The file that it shares with the other runs of its experiment and method."""
        return SCORES / self.experiment / f"{self.method}.json"


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """`problem` is all that the file states, with `exact` and the true constants; `posed` is what a solver gets.

    `posed` lacks the drawn measurements, which differ from run to run. `unknown` holds the constants' guesses.
    """

    name: str
    problem: Problem
    posed: Problem
    given: tuple[str, ...]
    unknown: Mapping[str, float]
    has_reference: bool = False
    """Whether the problem's own direct solution stands in for the `exact` block that it lacks."""
    recipe: Mapping[str, Any] = field(default_factory=dict)
    """The arguments with which `pose` makes it again."""
    files: Sequence[str] = ()
    """The problem file, and the files that this names."""

    @classmethod
    def pose(cls, name: str, problem: Problem, **recipe: Any) -> "Experiment":
        """Withhold from `problem` what the recipe's `given` lacks, and its own readings if others are to be drawn."""
        given, unknown = tuple(recipe["given"]), recipe["unknown"]
        from_file = set(given) - ({"measurements"} if recipe["is_drawn"] else set())
        posed = restrict(problem, from_file, unknown, from_exact=recipe["from_exact"])
        return cls(
            name=name, problem=problem, posed=posed, given=given, unknown=unknown, recipe=recipe
        )

    def save(self, root: Path) -> None:
        """Write the posed problem to a file of its own, so that a training is handed nothing else."""
        whole = {"problem": to_json(self.problem), "given": self.given, "unknown": self.unknown}
        write_text(root / PROBLEMS / self.name / "whole.json", json.dumps(whole) + "\n")
        write_text(
            root / PROBLEMS / self.name / "posed.json", json.dumps(to_json(self.posed)) + "\n"
        )

    @classmethod
    def load(cls, name: str, root: Path, has_reference: bool = False) -> "Experiment":
        whole = read_json(root / PROBLEMS / name / "whole.json")
        whole |= {"problem": from_json(whole["problem"]), "given": tuple(whole["given"])}
        return cls(name=name, posed=load_posed(name, root), has_reference=has_reference, **whole)

    @property
    def has_truth(self) -> bool:
        return self.has_reference or self.problem.exact is not None

    @property
    def reference(self) -> Path:
        return REFERENCES / self.name

    @property
    def specimen(self) -> Problem:
        """A problem of the form that its runs get: `posed`, with one made-up reading in place of any drawn ones."""
        if "measurements" not in self.given or self.posed.readings is not None:
            return self.posed
        centre = {axis: np.array([sum(ends) / 2]) for axis, ends in self.posed.domain.items()}
        return replace(
            self.posed,
            readings=scattered_readings({**centre, "u": np.ones(1), "sigma": np.ones(1)}),
        )


@dataclass(frozen=True)
class Manifest:
    """Experiments come in the configuration's order, and their runs by method, measurements, noise and seed."""

    experiments: Mapping[str, Experiment]
    runs: tuple[Run, ...]

    def to_json(self) -> dict[str, Any]:
        experiments = [
            {key: getattr(each, key) for key in ("name", "given", "unknown", "has_reference")}
            | {"problem": to_json(each.problem), "posed": to_json(each.posed)}
            for each in self.experiments.values()
        ]
        return {"experiments": experiments, "runs": [vars(run) for run in self.runs]}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Manifest":
        def experiment(each: dict[str, Any]) -> Experiment:
            problems: dict[str, Any] = {key: from_json(each[key]) for key in ("problem", "posed")}
            return Experiment(**{**each, **problems, "given": tuple(each["given"])})

        experiments = {each["name"]: experiment(each) for each in stored["experiments"]}
        return cls(experiments, tuple(Run(**run) for run in stored["runs"]))

    def outline(self, runs: Iterable[Run]) -> list[dict[str, Any]]:
        """Describe some of the runs briefly: without their problems, and with each method's settings once."""
        blocks = []
        for _, same in groupby(runs, lambda run: (run.experiment, run.method)):
            first, *others = same
            block = {
                key: getattr(first, key) for key in ("experiment", "method", "solver", "settings")
            }
            block["cells"] = [[run.measurements, run.noise, run.seed] for run in (first, *others)]
            block["is_drawn"] = first.data is not None
            blocks.append(
                block | {"has_reference": self.experiments[first.experiment].has_reference}
            )
        return blocks

    @classmethod
    def from_outline(cls, blocks: Iterable[Mapping[str, Any]], root: Path) -> "Manifest":
        """Return the manifest of the outlined runs, with the experiments that are saved under `root`."""
        experiments, runs = {}, []
        for block in blocks:
            name, shared = (
                block["experiment"],
                {key: block[key] for key in ("method", "solver", "settings")},
            )
            if name not in experiments:
                experiments[name] = Experiment.load(name, root, block["has_reference"])
            for size, noise, seed in block["cells"]:
                data = data_file(name, size, noise, seed) if block["is_drawn"] else None
                runs.append(
                    Run(
                        experiment=name,
                        measurements=size,
                        noise=noise,
                        seed=seed,
                        data=data,
                        **shared,
                    )
                )
        return cls(experiments, tuple(runs))


def load_posed(experiment: str, root: Path) -> Problem:
    return from_json(read_json(root / PROBLEMS / experiment / "posed.json"))


def data_file(experiment: str, measurements: int, noise: float, seed: int) -> str:
    return (DATA / experiment / f"{cell_name(measurements, noise, seed)}.csv").as_posix()


def cell_name(measurements: int, noise: float, seed: int) -> str:
    return f"M{measurements}-noise{spell(noise)}-seed{seed}" if measurements else f"seed{seed}"


def trains_networks(solver: str) -> bool:
    from stefan_eqx.solvers.methods import (
        METHODS,  # Slow to import, and drawing data has no use for it.
    )

    return "network" in METHODS[solver].settings.model_fields


def rough_seconds(run: Run, manifest: Manifest) -> int:
    """Estimate a training's time on one core of today, to within a factor of about 3."""
    dimensions = len(manifest.experiments[run.experiment].problem.domain) - 1
    if "batch" in run.settings:
        return 3 + run.settings["steps"] * (1 + dimensions) // 800
    return (3 if trains_networks(run.solver) else 1) * dimensions**2


def scattered_readings(columns: Mapping[str, np.ndarray]) -> Readings:
    """A data set's columns as a problem's readings."""
    ones = np.ones(len(columns["u"]), dtype=int)
    x, y, t, noise = columns["x"], columns.get("y"), columns["t"], float(columns["sigma"][0])
    return Readings(
        x=x, y=y, t=t, u=columns["u"], count=ones, probe=0 * ones, probes=(), noise=noise
    )


def grouped(members: Iterable[Member], key: Callable[[Member], Key]) -> dict[Key, list[Member]]:
    """The members by `key`, in the order in which the keys first appear."""
    groups: dict[Key, list[Member]] = {}
    for member in members:
        groups.setdefault(key(member), []).append(member)
    return groups
