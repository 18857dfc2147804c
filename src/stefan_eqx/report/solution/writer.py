"""Write every file of the output folder of `stefan-eqx solve`.

The CSV files hold samples of the solution on grids.
"""

import csv
import io
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np

from stefan_eqx.files import write_text
from stefan_eqx.problem import Problem, Units, borders, conducting_ends, flux_label, grid_axes
from stefan_eqx.report.solution import vtk
from stefan_eqx.report.solution.summary import summary
from stefan_eqx.solution.ownership import SUMMARY
from stefan_eqx.solution.solution import Solution
from stefan_eqx.storage import FILES

Columns = dict[str, np.ndarray]


def front(solution: Solution) -> Columns:
    """Return the columns of front.csv: the front, and its 95% band if it has one."""
    at = _grid(solution, _times(solution, 201, 51))
    columns = {**at, "s": solution.front(**at)}
    if (band := solution.front_band(**at)) is not None:
        columns["s_low"], columns["s_high"] = band
    return columns


def fronts(solution: Solution) -> Columns:
    """Return the columns of fronts.csv: the melted thickness and the position of every front."""
    at = _grid(solution, _times(solution, 1001, 51))
    every = {f"s_{index}": column for index, column in enumerate(solution.fronts(**at).T, start=1)}
    return {**at, "melted": solution.melted(**at), **every}


def liquid_fraction(solution: Solution) -> Columns:
    """Return the columns of liquid_fraction.csv, over the whole domain."""
    at = _everywhere(solution)
    return {**at, "liquid_fraction": solution.liquid_fraction(**at)}


def temperature(solution: Solution) -> Columns:
    """Return the columns of temperature.csv, over the whole domain."""
    at = _everywhere(solution)
    return {**at, "u": solution.temperature(**at)}


def walls(solution: Solution) -> Columns:
    """Return the columns of walls.csv, for each end in x that a conducting phase touches.

    The first instant is left out, as the flux there may be infinite.
    """
    x = np.array(conducting_ends(solution.problem))
    at = _grid(solution, _times(solution, 201, 51)[1:], x=x)
    return {**at, "u": solution.temperature(**at), "heat_flux": solution.heat_flux(**at)}


def outlines(solution: Solution) -> Columns:
    """Return the columns of a level set's front.csv: its points, and the half-width of any band."""
    times = _times(solution, 0, 21)[:: 4 if "z" in solution.problem.domain else 1]
    parts = [solution._zero_set.vertices(t) for t in times]
    names = [name for name in ("t", "piece", *"xyz") if name in parts[0]]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in names}
    if band := solution.level_set_band(**{a: columns[a] for a in solution.problem.domain}):
        columns["half_width"] = (band[1] - band[0]) / 2
    return columns


def liquid(solution: Solution) -> Columns:
    """Return the columns of a level set's fronts.csv: the liquid's area or volume."""
    t, measure = _times(solution, 0, 51), solution.problem.measure
    is_known = solution.problem.front.liquid is not None
    return {"t": t, f"liquid_{measure}": solution.melted(t=t) if is_known else np.nan * t}


def _as_csv(sample: Callable[[Solution], Columns], solution: Solution) -> str:
    """Return the sampled columns under headings with units. A value that is not finite is empty."""
    columns, units = sample(solution), solution.problem.units
    # Adding 0.0 turns a negative zero into a plain one.
    cells = [
        [f"{v:.12g}" if np.isfinite(v) else "" for v in (column + 0.0).tolist()]
        for column in columns.values()
    ]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [[_heading(name, units) for name in columns], *zip(*cells, strict=True)]
    )
    return text.getvalue()


def _heading(name: str, units: Units) -> str:
    """Return a column's name with its unit, where the problem states one."""
    if name in ("heat_flux", "liquid_fraction", "piece"):
        return flux_label(units, name) if name == "heat_flux" else name
    if power := {"liquid_area": "²", "liquid_volume": "³"}.get(name):
        return f"{name} ({units.length}{power})" if units.length else name
    return units.label("x" if name in ("melted", "half_width") else name[0], name)


def _everywhere(solution: Solution) -> Columns:
    """Return the coordinates of a grid over the whole domain, in space and time."""
    if (problem := solution.problem).level_set:
        nodes = grid_axes(problem)
        axes = {"t": nodes["t"][::5], **{axis: nodes[axis] for axis in reversed(problem.space)}}
        return _mesh(axes)
    return _grid(solution, _times(solution, 101, 21), x=_positions(solution))


def _grid(solution: Solution, t: np.ndarray, **x: np.ndarray) -> Columns:
    """Return every combination of the times `t`, of y in two dimensions, and of `x` if given."""
    domain = solution.problem.domain
    y = {"y": np.linspace(*domain["y"], 21)} if "y" in domain else {}
    return _mesh({"t": t, **y, **x})


def _mesh(axes: Columns) -> Columns:
    """Return every combination of the axes' values as flat columns. The last runs fastest."""
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    return {name: points.ravel() for name, points in zip(axes, mesh, strict=True)}


def _times(solution: Solution, count: int, count_in_two_dimensions: int) -> np.ndarray:
    """Return evenly spaced times from the start to the solution's end time."""
    domain = solution.problem.domain
    return np.linspace(
        domain["t"][0], solution.end_time, count_in_two_dimensions if "y" in domain else count
    )


def _positions(solution: Solution) -> np.ndarray:
    """Return the grid's x axis.

    It is evenly spaced over the domain, and closer within a layer, or within a phase that never
    fills a quarter of the domain.
    """
    low, high = solution.problem.domain["x"]
    count = 51 if "y" in solution.problem.domain else 101
    x = np.linspace(low, high, count)
    if solution.problem.layers:
        fitted = {name: each.value for name, each in solution.unknown.items()}
        edges = borders(solution.problem, fitted)
        for start, end in pairwise(edges):
            intervals = max(round((end - start) / (high - low) * 100), 100 // len(edges), 2)
            x = np.union1d(x[(x < start) | (x > end)], np.linspace(start, end, intervals + 1))
        return x
    s = solution.front(**_grid(solution, _times(solution, 101, 21)))
    for side in solution.problem.phases:
        start, end = (s.min(), high) if side else (low, s.max())
        if 0 < end - start < (high - low) / 4:
            x = np.union1d(x[(x < start) | (x > end)], np.linspace(start, end, count // 2 + 1))
    return x


_CSV_TABLES = {
    "front.csv": front,
    "temperature.csv": temperature,
    "walls.csv": walls,
    "fronts.csv": fronts,
    "liquid_fraction.csv": liquid_fraction,
}
_SHAPE_TABLES = {
    "front.csv": outlines,
    "temperature.csv": temperature,
    "fronts.csv": liquid,
    "liquid_fraction.csv": liquid_fraction,
}
REPORT, FILM = "report.html", "animation.gif"
PICTURES = {REPORT, FILM}
# The summary appears last, so a folder that has one is complete.
NAMES = (*FILES, *_CSV_TABLES, REPORT, SUMMARY)
SHAPE_NAMES = (*FILES, *_SHAPE_TABLES, *vtk.NAMES, FILM, REPORT, SUMMARY)
"""These are the files of a front that is a level set."""


def write_outputs(solution: Solution, problem: Problem, folder: Path) -> dict[str, str]:
    """Write a solution's files into `folder`, and return the cause for each that could not be made.

    `problem` is the problem file as it was read.
    """
    # The import is late so that a refusal does not wait for Matplotlib.
    from stefan_eqx.report.solution import page

    failures = {}

    @contextmanager
    def attempt(name: str) -> Iterator[Path]:
        """Yield the path of a view. Whatever goes wrong with it, the solution must be kept."""
        try:
            yield folder / name
        except OSError:
            raise
        except Exception as error:
            failures[name] = f"{type(error).__name__}: {' '.join(str(error).split())}"

    solution.save(folder)
    for name, sample in (_SHAPE_TABLES if problem.level_set else _CSV_TABLES).items():
        with attempt(name) as path:
            write_text(path, _as_csv(sample, solution))
    film = b""
    if problem.level_set:
        with attempt("vtk"):
            vtk.write_vtk(solution, folder)
        with attempt(FILM) as path:
            path.write_bytes(film := page.animation(solution))
    with attempt(REPORT) as path:
        write_text(path, page.page(solution, problem, film))
    with attempt(SUMMARY) as path:
        write_text(path, json.dumps(summary(solution), indent=2, allow_nan=False) + "\n")
    return failures
