"""Write every file of the output folder of `stefan-eqx solve`."""

import json
from pathlib import Path

from stefan_eqx.files import write_text
from stefan_eqx.problem import Problem
from stefan_eqx.report.solution import csv_tables
from stefan_eqx.report.solution.summary import summary
from stefan_eqx.solution.solution import Solution
from stefan_eqx.solution.storage import FILES

_CSV_TABLES = {
    "front.csv": csv_tables.front,
    "temperature.csv": csv_tables.temperature,
    "walls.csv": csv_tables.walls,
    "fronts.csv": csv_tables.fronts,
    "liquid_fraction.csv": csv_tables.liquid_fraction,
}
# The summary appears last, so a folder that has one is complete.
NAMES = (*FILES, *_CSV_TABLES, "report.html", "summary.json")


def write_outputs(solution: Solution, problem: Problem, folder: Path) -> None:
    """Write the files `NAMES` into `folder`. `problem` is the problem file as it was read."""
    # The import is late so that a folder that is refused does not wait for Matplotlib.
    from stefan_eqx.report.solution.page import page

    solution.save(folder)
    for name, sample in _CSV_TABLES.items():
        csv_tables.write_csv(folder / name, sample(solution), problem.units)
    write_text(folder / "report.html", page(solution, problem))
    write_text(
        folder / "summary.json", json.dumps(summary(solution), indent=2, allow_nan=False) + "\n"
    )
