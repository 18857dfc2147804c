"""Every file of an output folder."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from stefan_eqx.files import write_text
from stefan_eqx.problem.definition import Problem
from stefan_eqx.report.solution import sheets
from stefan_eqx.report.solution.summary import summary
from stefan_eqx.solution.storage import FILES

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution

_SHEETS = {
    "front.csv": sheets.front,
    "temperature.csv": sheets.temperature,
    "walls.csv": sheets.walls,
    "fronts.csv": sheets.fronts,
    "liquid_fraction.csv": sheets.liquid_fraction,
}
# The summary appears last, so a folder that has one is complete.
NAMES = (*FILES, *_SHEETS, "report.html", "summary.json")


def write_outputs(solution: "Solution", problem: Problem, folder: Path) -> None:
    from stefan_eqx.report.solution.page import (
        page,  # Here, so that a folder that is refused does not wait for matplotlib.
    )

    solution.save(folder)
    for name, sample in _SHEETS.items():
        sheets.write_csv(folder / name, sample(solution), problem.units)
    write_text(folder / "report.html", page(solution, problem))
    write_text(
        folder / "summary.json", json.dumps(summary(solution), indent=2, allow_nan=False) + "\n"
    )
