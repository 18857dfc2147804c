"""The paper as data: what each of its tables and figures shows, and the numbers that it prints.

published.csv holds the results of S. Wang and P. Perdikaris, "Deep learning of free boundary and Stefan problems",
arXiv:2006.05311, each with the table or figure that it comes from.
"""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from stefan_eqx.study.manifest import Experiment

PROBLEMS = {
    "1d1p": ("1d1p-direct", "1d1p-inverse1", "1d1p-inverse2"),
    "1d2p": ("1d2p-direct", "1d2p-inverse1", "1d2p-inverse2", "1d2p-diffusivity"),
    "2d1p": ("2d1p-direct", "2d1p-inverse1", "2d1p-inverse2"),
}
# The two variants of the paper's optimiser share its verdict, and its figure of the training.
OPTIMISERS = {"adam": "adam", "adam-adaptive": "adam"}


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


@cache
def published() -> tuple[Published, ...]:
    lines = files("stefan_eqx.report").joinpath("published.csv").read_text(encoding="utf-8").splitlines()
    return tuple(
        Published(experiment, method, int(measurements), float(noise), quantity, float(value), source)
        for experiment, method, measurements, noise, quantity, value, source in csv.reader(lines[1:])
    )


def optimiser(method: str) -> str:
    return OPTIMISERS.get(method, method)


def is_papers(experiment: Experiment) -> bool:
    """Whether it bears one of the paper's names, and still has what the paper's tables and figures show of it."""
    rows = [row for row in published() if row.experiment == experiment.name]
    return (
        bool(rows)
        and experiment.problem.exact is not None
        and ("measurements" in experiment.given) == bool(rows[0].measurements)
        and (experiment.posed.front.position is None) == any(row.quantity == "error_s" for row in rows)
        and all(row.is_error or row.quantity in experiment.posed.unknown for row in rows)
    )
