"""Invent a study's results to order, so that the report can be checked against known answers."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import yaml

from stefan_eqx.checks import Check, Code, Verdict
from stefan_eqx.exact import exact_front, exact_gradient, exact_temperature
from stefan_eqx.physics.conditions import conditions_of
from stefan_eqx.study.data import draw
from stefan_eqx.study.manifest import scattered_readings
from stefan_eqx.study.metrics import ERRORS, RunKey, write_metrics, write_provenance
from stefan_eqx.study.report import paper
from stefan_eqx.study.report.results import Results
from stefan_eqx.study.runs import build_manifest

ROOT = Path(__file__).parents[1]
OFFSET = 1e-3  # An invented temperature and front differ from the exact ones by this much.
CONFIG = yaml.safe_load((ROOT / "config/config.yaml").read_text())
_MANIFESTS = {}


def manifest_of(experiments=None, **changes):
    """Return the paper's study by Adam and gauss-newton, with `changes` to its configuration.

    `experiments` are added to the paper's, or merged into them. Each study is built only once.
    """
    key = repr((experiments, changes))
    if key not in _MANIFESTS:
        _MANIFESTS[key] = _build(experiments, changes)
    return _MANIFESTS[key]


def _merge(config, changes):
    """Merge nested mappings as Snakemake does, which is slow to import."""
    for key, value in changes.items():
        if isinstance(value, dict):
            config[key] = config.get(key) or {}
            _merge(config[key], value)
        else:
            config[key] = value


def _build(experiments, changes):
    config = deepcopy(CONFIG)
    del (
        config["methods"]["natural-gradient"],
        config["experiments"]["1d2p-diffusivity"]["methods"]["natural-gradient"],
    )
    config["experiments"]["1d2p-direct"].pop("also", None)
    _merge(config, {"seeds": [0], **changes})
    for name, entry in (experiments or {}).items():
        config["experiments"][name] = config["experiments"].get(name, {}) | entry
    for entry in config["experiments"].values():
        entry["problem"] = str(ROOT / entry["problem"])
    return build_manifest(config)


class Invented(Results):
    """Each error is `ratio(run)` times the published one, or times 0.01 where none is published."""

    versions = {"jax": "0.0"}

    def __init__(
        self, manifest, ratio=lambda run: 1.0, verified=lambda run: True, fails=lambda run: False
    ):
        super().__init__(manifest)
        for run in manifest.runs:
            scores = _scores(run, manifest.experiments[run.experiment], ratio(run))
            self._scores[RunKey.of(run)] = scores | {
                "verified": verified(run),
                "residual": 1e-4 * (1 + run.seed),
            }
            if fails(run):
                self._scores[RunKey.of(run)] = {"failed": 1}

    def save(self, folder):
        """Write the metrics and the provenance into `folder`, as a finished study leaves them."""
        runs = self.manifest.runs
        write_metrics(
            folder / "metrics.csv", self.manifest, {run.name: self.scores(run) for run in runs}
        )
        timings = {run.name: self.timing(run) for run in runs}
        write_provenance(folder / "provenance.json", self.manifest, timings, self.versions)
        return folder

    def timing(self, run):
        seconds = 2.0 if run.method == "gauss-newton" else 60.0
        return {
            "seconds": 3 * seconds,
            "cpu_seconds": seconds,
            "peak_mb": 300,
            "machine": "an abacus",
        }

    def curve(self, run):
        """The errors fall tenfold with each tenfold time, until they are the scores."""
        seconds, scores = self.timing(run)["cpu_seconds"], self.scores(run)
        errors = {name: value for name, value in scores.items() if name in ERRORS}
        earlier = [
            {"step": 1000 // factor, "cpu_seconds": seconds / factor}
            | {name: factor * value for name, value in errors.items()}
            for factor in (100, 10) * bool(errors)
        ]
        return [*earlier, {"step": 1000, "cpu_seconds": seconds} | (errors or scores)]

    def solution(self, run):
        experiment = self.manifest.experiments[run.experiment]
        posed = experiment.posed
        if run.data:
            columns = draw(experiment.problem, run.measurements, run.noise, run.seed)
            posed = replace(posed, readings=scattered_readings(columns))
        return _solution(run, experiment.problem, posed, self.scores(run))


def _scores(run, experiment, ratio):
    cell = (
        run.experiment,
        run.method if run.method in paper.PROTOCOL else "adam",
        run.measurements,
        run.noise,
    )
    theirs = {
        r.quantity: r.value
        for r in paper.published()
        if (r.experiment, r.method, r.measurements, r.noise) == cell
    }
    known_front = experiment.posed.front.position is not None
    errors = ["error_u", *(["error_wall_u", "error_wall_gradient"] if known_front else ["error_s"])]
    scores = {name: ratio * theirs.get(name, 0.01) for name in errors}
    has_band = run.method == "gauss-newton" and run.measurements
    for name in experiment.unknown:
        scores[name] = experiment.problem.evaluate(experiment.problem.constants[name], {}) - 0.125
        scores |= (
            {f"{name}_low": scores[name] - 0.25, f"{name}_high": scores[name] + 0.25}
            if has_band
            else {}
        )
    return scores | ({"coverage_s": 1 - run.noise} if has_band else {})


def _solution(run, truth, posed, scores):
    def front(t, y=None):
        return exact_front(truth, t, y) + OFFSET

    def temperature(x, t, y=None, z=None):
        return np.nan_to_num(exact_temperature(truth, x, t, y)) + OFFSET

    def gradient(x, t, y=None):
        return exact_gradient(truth, x, t, y)

    def band(t, y=None):
        width = 2 * OFFSET + run.noise
        return (front(t, y) - width, front(t, y) + width) if "coverage_s" in scores else None

    steps, names = np.arange(1.0, 21), [condition.name for condition in conditions_of(posed)]
    history = {"step": steps, "loss": 1 / steps} | {
        f"loss_{name}": steps**-index for index, name in enumerate(names)
    }
    history |= {f"unknown_{name}": scores[name] * (1 - 0.5**steps) for name in posed.unknown}
    history |= {"data_weight": steps} if run.method == "adam-adaptive" else {}
    unknown = {
        name: SimpleNamespace(
            value=scores[name], low=scores.get(f"{name}_low"), high=scores.get(f"{name}_high")
        )
        for name in posed.unknown
    }
    verdict = Verdict(
        tolerance=1e-3,
        checks=(Check(Code.RESIDUAL, 1 - scores["verified"], 0, "The heat equation is not met."),),
        residuals=dict.fromkeys(names, scores["residual"]),
        energy={"imbalance": 1e-5},
    )
    return SimpleNamespace(
        **{"front": front, "temperature": temperature, "gradient": gradient, "front_band": band},
        fronts=lambda t, y=None: np.asarray(front(t, y))[..., None],
        heat_flux=lambda x, t, y=None: -gradient(x, t, y),
        _zero_set=SimpleNamespace(level=lambda at: at["x"] - front(at["t"], at.get("y"))),
        problem=posed,
        method=run.method,
        end_time=posed.domain["t"][1],
        noise=posed.readings and posed.readings.noise,
        history=history,
        unknown=unknown,
        quantities={},
        verdict=verdict,
    )
