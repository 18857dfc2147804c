"""A solution sampled on grids, as the columns of CSV files."""

import csv
import io
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stefan_eqx.files import write_text
from stefan_eqx.problem.layers import borders
from stefan_eqx.problem.measurements import Units, flux_label
from stefan_eqx.problem.unstated import conducting_ends

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution

Columns = dict[str, np.ndarray]


def front(solution: "Solution") -> Columns:
    at = _grid(t=_times(solution, 201, 51), **_across(solution))
    columns = {**at, "s": solution.front(**at)}
    if (band := solution.front_band(**at)) is not None:
        columns["s_low"], columns["s_high"] = band
    return columns


def fronts(solution: "Solution") -> Columns:
    at = _grid(t=_times(solution, 1001, 51), **_across(solution))
    every = {f"s_{index}": column for index, column in enumerate(solution.fronts(**at).T, start=1)}
    return {**at, "melted": solution.melted(**at), **every}


def liquid_fraction(solution: "Solution") -> Columns:
    at = _everywhere(solution)
    return {**at, "liquid_fraction": solution.liquid_fraction(**at)}


def temperature(solution: "Solution") -> Columns:
    at = _everywhere(solution)
    return {**at, "u": solution.temperature(**at)}


def walls(solution: "Solution") -> Columns:
    """The x walls that a conducting phase touches. The first instant is left out, as the flux there may be infinite."""
    x = np.array(conducting_ends(solution.problem))
    at = _grid(t=_times(solution, 201, 51)[1:], **_across(solution), x=x)
    return {**at, "u": solution.temperature(**at), "heat_flux": solution.heat_flux(**at)}


def write_csv(path: Path, columns: Columns, units: Units) -> None:
    """A value that is not finite becomes an empty cell."""
    cells = [
        [f"{v:.12g}" if np.isfinite(v) else "" for v in (column + 0.0).tolist()]
        for column in columns.values()
    ]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [[_heading(name, units) for name in columns], *zip(*cells, strict=True)]
    )
    write_text(path, text.getvalue())


def _heading(name: str, units: Units) -> str:
    if name in ("heat_flux", "liquid_fraction"):
        return flux_label(units, name) if name == "heat_flux" else name
    return units.label("x" if name == "melted" else name[0], name)


def _everywhere(solution: "Solution") -> Columns:
    return _grid(t=_times(solution, 101, 21), **_across(solution), x=_positions(solution))


def _grid(**axes: np.ndarray) -> Columns:
    return {
        name: points.ravel()
        for name, points in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)
    }


def _times(solution: "Solution", count: int, count_in_two_dimensions: int) -> np.ndarray:
    domain = solution.problem.domain
    return np.linspace(
        domain["t"][0], solution.end_time, count_in_two_dimensions if "y" in domain else count
    )


def _across(solution: "Solution") -> Columns:
    domain = solution.problem.domain
    return {"y": np.linspace(*domain["y"], 21)} if "y" in domain else {}


def _positions(solution: "Solution") -> np.ndarray:
    """Evenly spaced over the domain, and closer within a layer or a phase that never fills a quarter of it."""
    low, high = solution.problem.domain["x"]
    count = 51 if "y" in solution.problem.domain else 101
    x = np.linspace(low, high, count)
    if solution.problem.layers:
        edges = borders(
            solution.problem, {name: each.value for name, each in solution.unknown.items()}
        )
        for start, end in pairwise(edges):
            own = np.linspace(
                start, end, max(round((end - start) / (high - low) * 100), 100 // len(edges), 2) + 1
            )
            x = np.union1d(x[(x < start) | (x > end)], own)
        return x
    s = solution.front(**_grid(t=_times(solution, 101, 21), **_across(solution)))
    for side in solution.problem.phases:
        start, end = (s.min(), high) if side else (low, s.max())
        if 0 < end - start < (high - low) / 4:
            x = np.union1d(x[(x < start) | (x > end)], np.linspace(start, end, count // 2 + 1))
    return x
