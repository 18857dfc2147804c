"""A solution is scored by its verdict, its unknown constants and, given a truth, its errors."""

import json
import logging
import platform
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import stefan_eqx
from stefan_eqx.errors import TrainingError
from stefan_eqx.exact import (
    ReferenceProblem,
    exact_front,
    exact_gradient,
    exact_temperature,
    front_in_box,
    grid,
)
from stefan_eqx.files import read_json, write_text
from stefan_eqx.problem import Problem
from stefan_eqx.study.manifest import TIMING, Experiment, Manifest, Run

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution


def load_truth(experiment: Experiment, root: Path) -> Problem | None:
    """Return an experiment's problem with its true solution, or None if it has none.

    The truth is the `exact` block, or else the reference, which is the problem's own direct
    solution. A reference that is not verified is no truth.
    """
    if not experiment.has_reference:
        return experiment.problem if experiment.problem.exact else None
    solution = stefan_eqx.load(root / experiment.reference)
    truth = ReferenceProblem(**vars(experiment.problem), solution=solution)
    return truth if solution.verdict.verified else None


def write_scores(manifest: Manifest, root: Path) -> None:
    """Score the runs of one experiment and method, and write them with timings and versions."""
    first = manifest.runs[0]
    truth = load_truth(manifest.experiments[first.experiment], root)
    runs = {
        run.cell: {
            "scores": score_run(run, truth, root),
            "timing": read_json(root / run.folder / TIMING),
        }
        for run in manifest.runs
    }
    versions = {
        "Python": platform.python_version(),
        **read_json(root / first.folder / "solution.json")["versions"],
    }
    write_text(root / first.score_file, json.dumps({"versions": versions, "runs": runs}) + "\n")


def score_run(run: Run, truth: Problem | None, root: Path) -> dict[str, float]:
    """Return a saved run's scores.

    If its training failed, or its solution is not a number, the only score is `failed`.
    """
    try:
        return score(stefan_eqx.load(root / run.folder, network=run.settings.get("network")), truth)
    except TrainingError as error:
        logging.getLogger("stefan_eqx").info("%s: %s", run.name, error)
        return {"failed": 1.0}


def score(solution: "Solution", truth: Problem | None) -> dict[str, float]:
    """Return a solution's quantities for metrics.csv.

    `truth` is the whole problem, with its `exact` block or its reference. Raise a TrainingError if
    an error or an inferred constant is not a number.
    """
    scores = _errors(solution, truth) if truth and can_judge(truth, solution) else {}
    scores |= {name: estimate.value for name, estimate in sorted(solution.unknown.items())}
    if broken := [quantity for quantity, value in scores.items() if not np.isfinite(value)]:
        raise TrainingError(f"{broken[0]} is not a number, so the run cannot be scored.")
    for name, estimate in sorted(solution.unknown.items()):
        if estimate.low is not None and estimate.high is not None:
            scores |= {f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    return scores | {
        "verified": float(solution.verdict.verified),
        "residual": max(solution.verdict.residuals.values()),
    }


def can_judge(truth: Problem, solution: "Solution") -> bool:
    """Tell whether errors against `truth` mean anything for `solution`.

    A reference cannot judge its own method on its own problem: that error would be 0.
    """
    if isinstance(truth, ReferenceProblem):
        return solution.method != truth.solution.method or solution.problem.readings is not None
    return truth.exact is not None


def _errors(solution: "Solution", problem: Problem) -> dict[str, float]:
    """Return the relative L2 errors, |predicted - exact| / |exact|, on a uniform grid.

    The temperature is always scored. With it goes the melted thickness of layers; or a front that
    was not given, and the share of it that its band covers; or the temperature and gradient at a
    wall whose boundary condition was unknown.
    """

    def error(predicted: np.ndarray, exact: np.ndarray, at: dict[str, np.ndarray]) -> float:
        # A solution whose front met a wall too early has no temperature afterwards. That counts
        # as wholly wrong.
        predicted = np.where(np.isnan(predicted) & (at["t"] > solution.end_time), 0.0, predicted)
        kept = np.isfinite(exact) & front_in_box(problem, at)
        difference, size = (
            np.sqrt(np.sum(values[kept] ** 2)) for values in (predicted - exact, exact)
        )
        # What is zero throughout, such as an insulated wall's gradient, has only an absolute
        # error: the RMS.
        return float(difference / (size or np.sqrt(kept.sum())))

    box, face = grid(problem), grid(problem, without="x")
    errors = {"error_u": error(solution.temperature(**box), exact_temperature(problem, **box), box)}
    if isinstance(problem, ReferenceProblem) and problem.layers:
        # Layers may have no front, or several, so the melted thickness is scored in its place.
        errors["error_melted"] = error(
            solution.melted(**face), problem.solution.melted(**face), face
        )
    elif solution.problem.front.position is None:
        front = exact_front(problem, **face)
        errors["error_s"] = error(solution.front(**face), front, face)
        if (band := solution.front_band(**face)) is not None:
            # The band has no width at the start, where the front is given. Rounding must not
            # decide those points.
            rounding = 1e-12 * np.abs(front).max()
            covered = (band[0] - rounding <= front) & (front <= band[1] + rounding)
            errors["coverage_s"] = float(covered[front_in_box(problem, face)].mean())
    elif not solution.problem.boundaries and 0 in problem.phases:
        wall = {**face, "x": np.full_like(face["t"], problem.domain["x"][0])}
        errors["error_wall_u"] = error(
            solution.temperature(**wall), exact_temperature(problem, **wall), wall
        )
        errors["error_wall_gradient"] = error(
            solution.gradient(**wall), exact_gradient(problem, **wall), wall
        )
    return errors
