"""A data set holds noisy readings of the true temperature, and is kept in a CSV file."""

import csv
from pathlib import Path

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.exact import exact_temperature, grid
from stefan_eqx.files import write_text
from stefan_eqx.problem import Problem

# Candidate points are drawn in blocks of a fixed size, so that a small set starts a larger one.
BLOCK = 4096


def draw(problem: Problem, size: int, noise: float, seed: int) -> dict[str, np.ndarray]:
    """Return `size` noisy readings at points that are uniform in the material.

    The columns are x, (y,) t, u and sigma. The noise is Gaussian, with the standard deviation sigma
    = `noise` * max|u|. For one seed, all sizes share their first points, and all noise levels scale
    the same draws.
    """
    field = exact_temperature(problem, **grid(problem))
    field = field[np.isfinite(field)]
    if field.size == 0:
        raise InputError(
            f"The exact front of {problem.title!r} leaves no material in the domain to measure."
        )
    sigma = noise * np.abs(field).max()

    axes = [axis for axis in "xyt" if axis in problem.domain]
    low, high = np.transpose([problem.domain[axis] for axis in axes])
    point_generator, noise_generator = np.random.default_rng(seed).spawn(2)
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
    columns["u"] = columns["u"] + sigma * noise_generator.standard_normal(size)
    return {**columns, "sigma": np.full(size, sigma)}


def write_data(path: Path, columns: dict[str, np.ndarray]) -> None:
    """Write a data set's columns as CSV, with every bit of each number."""
    rows = np.column_stack(list(columns.values())).tolist()
    write_text(path, "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows]))


def read_data(path: Path, problem: Problem) -> dict[str, np.ndarray]:
    """Return the columns of a data set for `problem`.

    A user may have edited the file, so an InputError is raised for anything amiss.
    """

    def refuse(cause: str) -> InputError:
        return InputError(f"{path}: {cause}. Mend the file, or delete it to have it drawn again.")

    axes = [axis for axis in "xyt" if axis in problem.domain]
    wanted, rows = [*axes, "u", "sigma"], []
    lines = csv.reader(path.read_text(encoding="utf-8-sig", errors="replace").splitlines())
    header = [name.strip().lower() for name in next(lines, [])]
    if sorted(header) != sorted(wanted):
        raise refuse(
            f"its first line must name the columns {','.join(wanted)} and no others, "
            "with commas between them"
        )
    for cells in (cells for cells in lines if "".join(cells).strip()):
        try:
            row = dict(zip(header, map(float, cells), strict=True))
        except ValueError:
            row = {}
        if not row or not np.isfinite(list(row.values())).all():
            raise refuse(
                f"line {lines.line_num} does not hold {len(header)} numbers "
                "with commas between them"
            )
        if not all(
            problem.domain[axis][0] <= row[axis] <= problem.domain[axis][1] for axis in axes
        ):
            raise refuse(f"the point on line {lines.line_num} lies outside the problem's domain")
        rows.append(row)
    if not rows:
        raise refuse("it has no readings")
    columns = {name: np.array([row[name] for row in rows]) for name in wanted}
    if np.ptp(columns["sigma"]) or columns["sigma"][0] < 0:
        raise refuse("sigma must be the same in every row, and not negative")
    return columns
