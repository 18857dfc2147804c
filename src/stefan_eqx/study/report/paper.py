"""Describe the paper as data: its problems, its protocol, its tables, figures and numbers.

published.csv holds the results of S. Wang and P. Perdikaris, "Deep learning of free boundary and
Stefan problems", arXiv:2006.05311, each with the table or figure that it comes from.
published_problems.json holds its three problems, apart from the configuration, which a user may
edit.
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
from stefan_eqx.study.report.results import Number

_FILES = files("stefan_eqx.study.report")

# These are the paper's experiments in its own order, with the data that each is given.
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
# The unknown constants start from these values.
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
# These are the paper's methods, with the settings that it gives them.
PROTOCOL: dict[str, dict[str, Any]] = {
    "adam": _ADAM,
    "adam-adaptive": _ADAM | {"weight_every": 10, "weight_rate": 0.1},
}
_LONG_RUN = {("1d2p-diffusivity", "adam"): {"steps": 200_000}}
# Each of these settings acts on the named experiments alone.
_ONLY_IN = {
    **dict.fromkeys(("own_side", "own_mean"), ("1d2p-inverse2", "1d2p-diffusivity")),
    "raw_unknowns": ("1d2p-diffusivity",),
}


@dataclass(frozen=True)
class PaperItem:
    """This record says what one of the paper's tables or figures shows.

    `subject` is an experiment, a problem for all of its experiments, or "" for the whole study.
    `views` name the panels of a figure, or the kind of a table and then its quantities.
    `measurements` is the number of measurements in the cell that a figure shows.
    """

    subject: str
    views: tuple[str, ...]
    measurements: int = 0


TABLES = {
    1: PaperItem("", ("settings",)),
    2: PaperItem("1d1p", ("conditions",)),
    3: PaperItem("1d1p-inverse2", ("grid", "error_u")),
    4: PaperItem("1d1p-inverse2", ("grid", "error_s")),
    5: PaperItem("1d2p", ("conditions",)),
    6: PaperItem("1d2p-inverse2", ("grid", "error_u")),
    7: PaperItem("1d2p-inverse2", ("grid", "error_s")),
    8: PaperItem("1d2p-diffusivity", ("identified",)),
    9: PaperItem("1d2p-diffusivity", ("errors",)),
    10: PaperItem("2d1p", ("conditions",)),
    11: PaperItem("2d1p-inverse2", ("grid", "error_u")),
    12: PaperItem("2d1p-inverse2", ("grid", "error_s")),
}
FIGURES = {
    1: PaperItem("1d1p-direct", ("temperature",)),
    2: PaperItem("1d1p-direct", ("front",)),
    3: PaperItem("1d1p-inverse1", ("temperature", "recovered_wall")),
    4: PaperItem("1d1p-inverse2", ("temperature", "front"), 10),
    5: PaperItem("1d1p-inverse2", ("fronts_by_noise",)),
    6: PaperItem("1d2p-direct", ("temperature", "front")),
    7: PaperItem("1d2p-inverse1", ("temperature", "front")),
    8: PaperItem("1d2p-inverse2", ("temperature", "front"), 50),
    9: PaperItem("1d2p-inverse2", ("fronts_by_noise",)),
    10: PaperItem("1d2p-diffusivity", ("constants",), 200),
    11: PaperItem("2d1p-direct", ("temperature",)),
    12: PaperItem("2d1p-direct", ("front",)),
    13: PaperItem("2d1p-inverse1", ("temperature",)),
    14: PaperItem("2d1p-inverse1", ("front",)),
    15: PaperItem("2d1p-inverse2", ("temperature",), 50),
    16: PaperItem("2d1p-inverse2", ("front",), 50),
}


@dataclass(frozen=True)
class PublishedNumber:
    """A published number is a row of published.csv. `source` is its table or figure."""

    experiment: str
    method: str
    measurements: int
    noise: float
    quantity: str
    value: float
    source: str

    @property
    def is_error(self) -> bool:
        """Whether the number is a relative L² error, and not an identified constant."""
        return self.quantity.startswith("error_")

    @property
    def number(self) -> Number:
        """This is the value as a table shows it."""
        return Number(self.value, style=".2e" if self.is_error else "g")

    @property
    def cell(self) -> tuple[str, int, float]:
        """The experiment, the number of measurements and the noise make up its cell."""
        return self.experiment, self.measurements, self.noise


@cache
def published() -> tuple[PublishedNumber, ...]:
    """Return every number that the paper reports, in the order of published.csv."""
    _, *rows = csv.reader((_FILES / "published.csv").read_text(encoding="utf-8").splitlines())
    return tuple(
        PublishedNumber(name, method, int(count), float(noise), quantity, float(value), source)
        for name, method, count, noise, quantity, value, source in rows
    )


def optimiser(method: str) -> str:
    """Return "adam" for both of the paper's variants of Adam, and any other method's own name.

    The two variants are summed up together, and share their figure of the training.
    """
    return "adam" if method in PROTOCOL else method


def changed_settings(run: Run) -> list[str]:
    """Describe each setting in which a run by one of the paper's methods leaves its protocol.

    The list is empty for any other method.
    """
    protocol = PROTOCOL.get(run.method, {}) | _LONG_RUN.get((run.experiment, run.method), {})
    return [
        f"{key} {words.setting(run.settings.get(key))}, not {words.setting(value)}"
        for key, value in protocol.items()
        if run.settings.get(key) != value and run.experiment in _ONLY_IN.get(key, [run.experiment])
    ]


def changed_parts(experiment: Experiment) -> list[str]:
    """Name the parts in which an experiment differs from the paper's of the same name."""
    ours, theirs = to_json(experiment.problem), _problem(experiment.name)
    parts = {key: ours[key] != theirs[key] for key in ours if key not in ("title", "open_ends")}
    parts["given data"] = experiment.given != GIVEN[experiment.name]
    parts["unknowns"] = experiment.unknown != GUESSES.get(experiment.name, {})
    return [
        {"exact": "exact solution"}.get(part, part)
        for part, is_changed in parts.items()
        if is_changed
    ]


def closes_an_open_end(experiment: Experiment) -> bool:
    """Whether an end of the domain that is no wall in the paper is a wall here."""
    return not set(_problem(experiment.name)["open_ends"]) <= set(experiment.problem.open_ends)


def is_comparable(experiment: Experiment) -> bool:
    """Whether the experiment is one of the paper's, unchanged, so that its numbers apply."""
    return experiment.name in GIVEN and not changed_parts(experiment)


@cache
def _problem(experiment: str) -> dict[str, Any]:
    """Return the paper's problem for the named experiment, as JSON in the current format."""
    stored = json.loads((_FILES / "published_problems.json").read_text(encoding="utf-8"))
    return to_json(from_json(stored[experiment.partition("-")[0]]))


def has_papers_form(experiment: Experiment) -> bool:
    """Whether the experiment bears one of the paper's names and fits its tables and figures.

    It must still have what those show of it, although its problem may have been edited.
    """
    rows = [row for row in published() if row.experiment == experiment.name]
    return (
        bool(rows)
        and experiment.problem.exact is not None
        and ("measurements" in experiment.given) == bool(rows[0].measurements)
        and (experiment.posed.front.position is None)
        == any(row.quantity == "error_s" for row in rows)
        and all(row.is_error or row.quantity in experiment.posed.unknown for row in rows)
    )
