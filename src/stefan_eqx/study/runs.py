"""From the configuration to the manifest: the experiments, and the runs that each one's grid makes."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.gaps import require_determined
from stefan_eqx.problem.reader import read_problem
from stefan_eqx.problem.serial import to_json
from stefan_eqx.solvers.fingerprint import import_hash
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.config import GIVEN, NAME, Config, ExperimentConfig, Only, read_config, refuse, unknown_name
from stefan_eqx.study.layout import DATA, RUNS, spell
from stefan_eqx.study.manifest import Experiment, Manifest, Run
from stefan_eqx.study.metrics import QUANTITIES
from stefan_eqx.study.posing import pose, stated
from stefan_eqx.study.specs import canonical, digest

ON_REQUEST = "adam-adaptive"  # the paper uses it for one experiment, so it runs only where it is named


def build_manifest(raw: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Manifest:
    """`raw` is the merged configuration, and `overrides` the part of it that came from the command line."""
    config = read_config(raw)
    only = config.only or Only()
    read = cache(read_problem)
    experiments: dict[str, Experiment] = {}
    runs: list[Run] = []
    for name, entry in config.experiments.items():
        if not re.fullmatch(NAME, name):
            raise refuse(f"experiments.{name}", "a name has up to 80 letters, digits, and after the first - _ or .")
        methods = [method for method in _methods(config, entry) if method in (only.methods or METHODS)]
        if name not in (only.experiments or [name]) or not methods:
            continue
        try:
            problem = read(Path(entry.problem))
        except InputError as error:
            raise refuse(f"experiments.{name}.problem", str(error)) from None
        experiments[name] = _experiment(name, entry, problem)
        if ON_REQUEST in methods and "measurements" not in experiments[name].given:
            raise refuse(f"experiments.{name}.methods", f"{ON_REQUEST} weights measurements, and none are given.")
        for method in methods:
            runs += _runs(experiments[name], method, config, _settings(config, name, method, overrides or {}))
    if not runs:
        raise refuse(
            "only" if config.only else "methods",
            f"leaves nothing to run. A method must be under `methods`, and {ON_REQUEST} under an experiment's own.",
        )
    return Manifest(experiments, tuple(runs))


def _methods(config: Config, entry: ExperimentConfig) -> list[str]:
    chosen = entry.methods or set(config.methods) - {ON_REQUEST}
    return [method for method in METHODS if method in chosen]


def _settings(config: Config, name: str, method: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """An experiment's setting beats the method's, unless the method's alone came from the command line."""

    def overridden(*keys: str) -> set[str]:
        section: Any = overrides
        for key in keys:
            section = section.get(key) if isinstance(section, Mapping) else None
        return set(section or ())

    outranked = overridden("methods", method) - overridden("experiments", name, "methods", method)
    own = (config.experiments[name].methods or {}).get(method, {})
    merged = config.methods.get(method, {}) | {key: value for key, value in own.items() if key not in outranked}
    return METHODS[method].settings.model_validate(merged).model_dump(mode="json")


def _experiment(name: str, entry: ExperimentConfig, problem: Problem) -> Experiment:
    key = f"experiments.{name}"
    drawn = {"measurements"} if entry.measurements else set()
    given = stated(problem) | drawn if entry.given is None else set(entry.given)
    if entry.noise and not drawn:
        raise refuse(f"{key}.noise", "needs `measurements`, the sizes of the data sets to draw, such as [50].")
    if drawn and "measurements" not in given:
        raise refuse(f"{key}.measurements", "needs `measurements` in `given`.")
    if drawn and problem.exact is None:
        raise refuse(f"{key}.measurements", f"are drawn from an `exact` block, and {entry.problem} has none.")
    for word in sorted(given - stated(problem) - drawn - ({"final", "front"} if problem.exact else set())):
        remedy = " List the sizes to draw, such as `measurements: [50]`." if word == "measurements" else ""
        raise refuse(f"{key}.given", f"{entry.problem} states no {word}.{remedy if problem.exact else ''}")
    for constant, guess in entry.unknown.items():
        if constant not in problem.constants:
            raise refuse(f"{key}.unknown", unknown_name(constant, "constant", problem.constants))
        if guess == 0:
            raise refuse(f"{key}.unknown.{constant}", "an unknown keeps the sign of its guess, so that cannot be 0.")
    unknown = dict(sorted(entry.unknown.items()))
    names = {*unknown, *problem.unknown}
    if taken := sorted(names & {*QUANTITIES, *(f"{each}_{end}" for each in names for end in ("low", "high"))}):
        raise refuse(key, f"metrics.csv has a quantity {taken[0]!r} of its own. Give that unknown another name.")
    try:
        posed = pose(problem, given, unknown, draw=entry.given is not None)
        if not drawn:
            require_determined(posed)
    except InputError as error:
        raise refuse(key, f"{entry.problem}: {error}") from None
    posed = replace(posed, readings=None) if drawn else posed
    return Experiment(name, problem, posed, tuple(word for word in GIVEN if word in given), unknown)


def _runs(experiment: Experiment, method: str, config: Config, settings: Mapping[str, Any]) -> Iterator[Run]:
    name, entry, readings = experiment.name, config.experiments[experiment.name], experiment.posed.readings
    # The folder's name tells what the data were drawn from, so that a file which exists is a current one.
    origin = [to_json(experiment.problem), import_hash("stefan_eqx.study.data"), np.__version__]
    data_folder = DATA / name / digest(canonical(origin))[:12]
    for size, noise, seed in product(entry.measurements or [0], entry.noise or [0.0], config.seeds):
        cell = f"M{size}-noise{spell(noise)}-seed{seed}" if size else f"seed{seed}"
        data = data_folder / f"{cell}.csv" if size else None
        count = size if readings is None else int(readings.count.sum())
        yield Run(name, method, count, noise, seed, RUNS / name / method / cell, data, settings)
