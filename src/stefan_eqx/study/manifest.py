"""The manifest: the experiments and runs that a configuration stands for. Loads without JAX."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.measurements import Readings
from stefan_eqx.problem.serial import from_json, to_json
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.layout import REFERENCES, RUNS, SCORES, spell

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
    def name(self) -> str:
        cell = cell_name(self.measurements if self.data else 0, self.noise, self.seed)
        return f"{self.experiment}/{self.method}/{cell}"

    @property
    def folder(self) -> Path:
        return RUNS / self.name

    @property
    def score_file(self) -> Path:
        return SCORES / f"{self.name}.json"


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
        return replace(self.posed, readings=scattered_readings({**centre, "u": np.ones(1), "sigma": np.ones(1)}))


@dataclass(frozen=True)
class Manifest:
    """Experiments come in the configuration's order, and their runs by method, measurements, noise and seed."""

    experiments: Mapping[str, Experiment]
    runs: tuple[Run, ...]

    def to_json(self) -> dict[str, Any]:
        experiments = [
            {**vars(each), "problem": to_json(each.problem), "posed": to_json(each.posed)}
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


def cell_name(measurements: int, noise: float, seed: int) -> str:
    return f"M{measurements}-noise{spell(noise)}-seed{seed}" if measurements else f"seed{seed}"


def trains_networks(solver: str) -> bool:
    return "network" in METHODS[solver].settings.model_fields


def scattered_readings(columns: Mapping[str, np.ndarray]) -> Readings:
    """A data set's columns as a problem's readings."""
    ones = np.ones(len(columns["u"]), dtype=int)
    x, y, t, noise = columns["x"], columns.get("y"), columns["t"], float(columns["sigma"][0])
    return Readings(x=x, y=y, t=t, u=columns["u"], count=ones, probe=0 * ones, probes=(), noise=noise)


def grouped(members: Iterable[Member], key: Callable[[Member], Key]) -> dict[Key, list[Member]]:
    """The members by `key`, in the order in which the keys first appear."""
    groups: dict[Key, list[Member]] = {}
    for member in members:
        groups.setdefault(key(member), []).append(member)
    return groups
