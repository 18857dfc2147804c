"""This module draws noisy data sets, and reads them and reference values from CSV files."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.exact import TabulatedProblem, exact_temperature
from stefan_eqx.problem import Problem, grid

# Candidate points are drawn in blocks of a fixed size, so that a small set starts a larger one.
BLOCK = 4096


def draw(problem: Problem, size: int, noise: float, seed: int) -> dict[str, np.ndarray]:
    """Return `size` noisy readings at points that are uniform in the material.

    The columns are x, (y, z,) t, u and sigma. The noise is Gaussian, with the standard deviation
    sigma = `noise` * max|u|. For one seed, all sizes share their first points, and all noise levels
    scale the same draws. Reference values are known only at their own points, so the readings are
    drawn among those.
    """
    point_generator, noise_generator = np.random.default_rng(seed).spawn(2)
    if isinstance(problem, TabulatedProblem):
        known = problem.values["temperature"]
        chosen = point_generator.permutation(len(known["u"]))[:size]
        columns, largest = {name: known[name][chosen] for name in known}, np.abs(known["u"]).max()
    else:
        columns, largest = _in_the_material(problem, size, point_generator)
    sigma = noise * largest
    columns["u"] = columns["u"] + sigma * noise_generator.standard_normal(size)
    return {**columns, "sigma": np.full(size, sigma)}


def _in_the_material(
    problem: Problem, size: int, point_generator: np.random.Generator
) -> tuple[dict[str, np.ndarray], float]:
    """Return `size` uniform points in the material with their true u, and the largest |u| in it."""
    field = exact_temperature(problem, **grid(problem))
    field = field[np.isfinite(field)]
    if field.size == 0:
        raise InputError(
            f"The exact front of {problem.title!r} leaves no material in the domain to measure."
        )
    axes = [axis for axis in "xyzt" if axis in problem.domain]
    low, high = np.transpose([problem.domain[axis] for axis in axes])
    kept: list[np.ndarray] = []
    while sum(map(len, kept)) < size:
        points = point_generator.uniform(low, high, (BLOCK, len(axes)))
        u = exact_temperature(problem, **dict(zip(axes, points.T, strict=True)))
        kept.append(np.column_stack([points, u])[np.isfinite(u)])
        if len(kept) == 1000 and not any(map(len, kept)):
            raise InputError(
                f"The material of {problem.title!r} is too thin to draw measurements in."
            )
    columns = dict(zip([*axes, "u"], np.concatenate(kept)[:size].T, strict=True))
    return columns, np.abs(field).max()


def read_data(path: Path, problem: Problem) -> dict[str, np.ndarray]:
    """Return the columns of a data set for `problem`.

    A user may have edited the file, so an InputError is raised for anything amiss.
    """
    try:
        columns = _read_columns(path, problem, "xyzt", ["u", "sigma"])
        if np.ptp(columns["sigma"]) or columns["sigma"][0] < 0:
            raise InputError("sigma must be the same in every row, and not negative")
    except InputError as error:
        remedy = "Mend the file, or delete it to have it drawn again."
        raise InputError(f"{path}: {error}. {remedy}") from None
    return columns


def read_reference(files: Mapping[str, str], problem: Problem) -> dict[str, dict[str, np.ndarray]]:
    """Return the columns of the files of reference values, by "temperature" and "front".

    A level set's front is given as points on it. Raise an InputError that names the file for
     anything amiss.
    """
    front = ("xyzt", []) if problem.level_set else ("yt", ["s"])
    layouts, values = {"temperature": ("xyzt", ["u"]), "front": front}, {}
    for quantity, file in files.items():
        try:
            # Another program may write a coordinate with fewer digits, so just outside.
            values[quantity] = _read_columns(Path(file), problem, *layouts[quantity], slack=5e-10)
        except (InputError, OSError) as error:
            raise InputError(f"{file}: {getattr(error, 'strerror', error)}.") from None
    return values


def _read_columns(
    path: Path, problem: Problem, coordinates: str, others: list[str], slack: float = 0.0
) -> dict[str, np.ndarray]:
    """Return the columns of a CSV file: those `coordinates` that the problem has, and `others`.

    Raise an InputError with the cause if it has other columns, or a point outside the domain
    by more than `slack` times its length.
    """
    axes = [axis for axis in coordinates if axis in problem.domain]
    wanted, rows = [*axes, *others], []
    lines = csv.reader(path.read_text(encoding="utf-8-sig", errors="replace").splitlines())
    header = [name.strip().lower() for name in next(lines, [])]
    if sorted(header) != sorted(wanted):
        raise InputError(
            f"its first line must name the columns {','.join(wanted)} and no others, "
            "with commas between them"
        )
    bounds = {
        axis: (low - slack * (high - low), high + slack * (high - low))
        for axis, (low, high) in problem.domain.items()
    }
    for cells in (cells for cells in lines if "".join(cells).strip()):
        try:
            row = dict(zip(header, map(float, cells), strict=True))
        except ValueError:
            row = {}
        if not row or not all(map(math.isfinite, row.values())):
            raise InputError(
                f"line {lines.line_num} does not hold {len(header)} numbers "
                "with commas between them"
            )
        if not all(bounds[axis][0] <= row[axis] <= bounds[axis][1] for axis in axes):
            raise InputError(
                f"the point on line {lines.line_num} lies outside the problem's domain"
            )
        rows.append(row)
    if not rows:
        raise InputError("it has no readings")
    return {name: np.array([row[name] for row in rows]) for name in wanted}
