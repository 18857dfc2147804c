"""The paper as data: its problems and protocol, what each of its tables and figures shows, and its numbers.

published.csv holds the results of S. Wang and P. Perdikaris, "Deep learning of free boundary and Stefan problems",
arXiv:2006.05311, each with the table or figure that it comes from. published_problems.json holds its three problems,
apart from the configuration, which a user may edit.
"""

import csv
import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from stefan_eqx.problem.serialisation import from_json, to_json
from stefan_eqx.report import words
from stefan_eqx.study.manifest import Experiment, Run

GIVEN = {
    "1d1p-direct": ("initial", "boundaries"),
    "1d1p-inverse1": ("initial", "front"),
    "1d1p-inverse2": ("measurements",),
    "1d2p-direct": ("initial", "boundaries"),
    "1d2p-inverse1": ("initial", "final"),
    "1d2p-inverse2": ("measurements",),
    "1d2p-diffusivity": ("measurements",),
    "2d1p-direct": ("initial", "boundaries"),
    "2d1p-inverse1": ("initial", "final"),
    "2d1p-inverse2": ("measurements",),
}
GUESSES = {"1d2p-diffusivity": {"k1": 0.1, "k2": 0.1}}
PROBLEMS = {
    problem: tuple(name for name in GIVEN if name.startswith(problem))
    for problem in ("1d1p", "1d2p", "2d1p")
}

_ADAM = {
    **{"steps": 40_000, "depth": 3, "width": 100, "batch": 128},
    **{"learning_rate": 1e-3, "decay_rate": 0.9, "decay_steps": 1000},
    **dict.fromkeys(("standardise", "beyond_front", "own_side", "own_mean", "raw_unknowns"), True),
    **dict.fromkeys(("network", "optimiser")),
}
PROTOCOL: dict[str, dict[str, Any]] = {
    "adam": _ADAM,
    "adam-adaptive": _ADAM | {"weight_every": 10, "weight_rate": 0.1},
}
_LONG_RUN = {("1d2p-diffusivity", "adam"): {"steps": 200_000}}
# Settings that act on these experiments alone.
_ONLY_IN = {
    **dict.fromkeys(("own_side", "own_mean"), ("1d2p-inverse2", "1d2p-diffusivity")),
    "raw_unknowns": ("1d2p-diffusivity",),
}


@dataclass(frozen=True)
class Entry:
    """`subject` is an experiment, a problem for all of its experiments, or nothing for the whole study.

    `views` name the panels of a figure, or the kind of a table and then its quantities. `measurements` picks the cell.
    """

    subject: str
    views: tuple[str, ...]
    measurements: int = 0


TABLES = {
    1: Entry("", ("settings",)),
    2: Entry("1d1p", ("conditions",)),
    3: Entry("1d1p-inverse2", ("grid", "error_u")),
    4: Entry("1d1p-inverse2", ("grid", "error_s")),
    5: Entry("1d2p", ("conditions",)),
    6: Entry("1d2p-inverse2", ("grid", "error_u")),
    7: Entry("1d2p-inverse2", ("grid", "error_s")),
    8: Entry("1d2p-diffusivity", ("identified",)),
    9: Entry("1d2p-diffusivity", ("errors",)),
    10: Entry("2d1p", ("conditions",)),
    11: Entry("2d1p-inverse2", ("grid", "error_u")),
    12: Entry("2d1p-inverse2", ("grid", "error_s")),
}
FIGURES = {
    1: Entry("1d1p-direct", ("temperature",)),
    2: Entry("1d1p-direct", ("front",)),
    3: Entry("1d1p-inverse1", ("temperature", "recovered_wall")),
    4: Entry("1d1p-inverse2", ("temperature", "front"), 10),
    5: Entry("1d1p-inverse2", ("fronts_by_noise",)),
    6: Entry("1d2p-direct", ("temperature", "front")),
    7: Entry("1d2p-inverse1", ("temperature", "front")),
    8: Entry("1d2p-inverse2", ("temperature", "front"), 50),
    9: Entry("1d2p-inverse2", ("fronts_by_noise",)),
    10: Entry("1d2p-diffusivity", ("constants",), 200),
    11: Entry("2d1p-direct", ("temperature",)),
    12: Entry("2d1p-direct", ("front",)),
    13: Entry("2d1p-inverse1", ("temperature",)),
    14: Entry("2d1p-inverse1", ("front",)),
    15: Entry("2d1p-inverse2", ("temperature",), 50),
    16: Entry("2d1p-inverse2", ("front",), 50),
}


@dataclass(frozen=True)
class Published:
    experiment: str
    method: str
    measurements: int
    noise: float
    quantity: str
    value: float
    source: str

    @property
    def is_error(self) -> bool:
        return self.quantity.startswith("error_")

    @property
    def cell(self) -> tuple[str, int, float]:
        return self.experiment, self.measurements, self.noise


@cache
def published() -> tuple[Published, ...]:
    lines = (
        files("stefan_eqx.study.report")
        .joinpath("published.csv")
        .read_text(encoding="utf-8")
        .splitlines()
    )
    return tuple(
        Published(
            experiment, method, int(measurements), float(noise), quantity, float(value), source
        )
        for experiment, method, measurements, noise, quantity, value, source in csv.reader(
            lines[1:]
        )
    )


def optimiser(method: str) -> str:
    """The paper's two variants of Adam share their verdict, and their figure of the training."""
    return "adam" if method in PROTOCOL else method


def changed_settings(run: Run) -> list[str]:
    """Where a run by one of the paper's methods leaves its protocol, in words. Nothing for any other method."""
    protocol = PROTOCOL.get(run.method, {}) | _LONG_RUN.get((run.experiment, run.method), {})
    return [
        f"{key} {words.setting(run.settings.get(key))}, not {words.setting(value)}"
        for key, value in protocol.items()
        if run.settings.get(key) != value and run.experiment in _ONLY_IN.get(key, [run.experiment])
    ]


def changed_parts(experiment: Experiment) -> list[str]:
    """The parts in which an experiment that bears one of the paper's names is not the paper's."""
    ours, theirs = to_json(experiment.problem), _problem(experiment.name)
    parts = {key: ours[key] != theirs[key] for key in ours if key not in ("title", "open_ends")}
    parts["given data"] = experiment.given != GIVEN[experiment.name]
    parts["unknowns"] = experiment.unknown != GUESSES.get(experiment.name, {})
    return [
        {"exact": "exact solution"}.get(part, part)
        for part, is_changed in parts.items()
        if is_changed
    ]


def has_telling_end(experiment: Experiment) -> bool:
    """Whether an end that is no wall in the paper is one here."""
    return not set(_problem(experiment.name)["open_ends"]) <= set(experiment.problem.open_ends)


def is_comparable(experiment: Experiment) -> bool:
    """Whether it is one of the paper's experiments, unchanged, so that the published numbers apply to it."""
    return experiment.name in GIVEN and not changed_parts(experiment)


@cache
def _problem(experiment: str) -> dict[str, Any]:
    stored = json.loads(
        files("stefan_eqx.study.report")
        .joinpath("published_problems.json")
        .read_text(encoding="utf-8")
    )
    return to_json(from_json(stored[experiment.partition("-")[0]]))


def has_papers_form(experiment: Experiment) -> bool:
    """Whether it bears one of the paper's names, and still has what the paper's tables and figures show of it."""
    rows = [row for row in published() if row.experiment == experiment.name]
    return (
        bool(rows)
        and experiment.problem.exact is not None
        and ("measurements" in experiment.given) == bool(rows[0].measurements)
        and (experiment.posed.front.position is None)
        == any(row.quantity == "error_s" for row in rows)
        and all(row.is_error or row.quantity in experiment.posed.unknown for row in rows)
    )
