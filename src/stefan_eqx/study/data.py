"""Data sets: noisy measurements of the true solution, drawn and written."""

from pathlib import Path

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.files import write_text
from stefan_eqx.problem.definition import Problem
from stefan_eqx.study.exact import exact_temperature, grid

BLOCK = 4096  # candidates a draw; fixed, so that a smaller set is the start of a larger one


def draw(problem: Problem, size: int, noise: float, seed: int) -> dict[str, np.ndarray]:
    """Columns x, (y,) t, u and sigma: points uniform in the material, with noise of deviation `noise` * max|u|.

    For one seed, all sizes share their first points, and all noise levels scale the same draws.
    """
    field = exact_temperature(problem, **grid(problem))
    field = field[np.isfinite(field)]
    if field.size == 0:
        raise InputError(f"The exact front of {problem.title!r} leaves no material in the domain to measure.")
    sigma = noise * np.abs(field).max()

    axes = [axis for axis in "xyt" if axis in problem.domain]
    low, high = np.transpose([problem.domain[axis] for axis in axes])
    places, errors = np.random.default_rng(seed).spawn(2)
    kept: list[np.ndarray] = []
    while sum(map(len, kept)) < size:
        points = places.uniform(low, high, (BLOCK, len(axes)))
        u = exact_temperature(problem, **dict(zip(axes, points.T, strict=True)))
        kept.append(np.column_stack([points, u])[np.isfinite(u)])
        if len(kept) == 1000 and not any(map(len, kept)):
            raise InputError(f"The material of {problem.title!r} is too thin to draw measurements in.")
    columns = dict(zip([*axes, "u"], np.concatenate(kept)[:size].T, strict=True))
    columns["u"] = columns["u"] + sigma * errors.standard_normal(size)
    return {**columns, "sigma": np.full(size, sigma)}


def write_data(path: Path, columns: dict[str, np.ndarray]) -> None:
    rows = np.column_stack(list(columns.values())).tolist()
    write_text(path, "\n".join([",".join(columns), *(",".join(map(repr, row)) for row in rows)]) + "\n")
