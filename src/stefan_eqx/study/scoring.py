"""A solution is scored by its verdict, its unknown constants and, given a truth, its errors."""

import json
import logging
import platform
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import stefan_eqx
from stefan_eqx.errors import TrainingError
from stefan_eqx.exact import (
    ReferenceProblem,
    TabulatedProblem,
    exact_front,
    exact_gradient,
    exact_temperature,
    exact_zero_set,
    front_in_box,
)
from stefan_eqx.files import read_json, write_text
from stefan_eqx.physics import Points
from stefan_eqx.posterior import point_estimates
from stefan_eqx.problem import Problem, grid
from stefan_eqx.study.manifest import SNAPSHOTS, TIMING, Experiment, Manifest, Run, is_outside
from stefan_eqx.study.metrics import ERRORS, QUANTITIES, Curve, Scores
from stefan_eqx.study.snapshots import read_snapshots

if TYPE_CHECKING:
    from stefan_eqx.solution.solution import Solution

MANY_POINTS, SNAPSHOT_STRIDE = 5000, 13
"""A built-in method's earlier answers are scored on every 13th of more points than that, since
twenty of Adam's would take a tenth as long as their training. The stride divides no grid's axis."""
FRONT_POINTS = 2000
"""A level set is scored at no more points of each front than this."""
# Each error compares this method of a solution with this function of the truth.
_SCORED: dict[str, tuple[str, Callable[..., np.ndarray]]] = {
    "error_u": ("temperature", exact_temperature),
    "error_s": ("front", exact_front),
    "error_melted": ("melted", lambda truth, **at: truth.solution.melted(**at)),
    "error_wall_u": ("temperature", exact_temperature),
    "error_wall_gradient": ("gradient", exact_gradient),
}


def load_truth(experiment: Experiment, root: Path) -> Problem | None:
    """Return an experiment's problem with its true solution, or None if it has none.

    The truth is the `exact` block, or reference values, or else the problem's own direct solution.
    One that is not verified is no truth.
    """
    if experiment.reference_files:
        stored = read_json(root / experiment.reference_values)
        values = {
            quantity: {name: np.array(column) for name, column in columns.items()}
            for quantity, columns in stored.items()
        }
        return TabulatedProblem(**vars(experiment.problem), values=values)
    if not experiment.has_reference:
        return experiment.problem if experiment.problem.exact else None
    solution = stefan_eqx.load(root / experiment.reference)
    truth = ReferenceProblem(**vars(experiment.problem), solution=solution)
    return truth if solution.verdict.verified else None


def write_scores(manifest: Manifest, root: Path) -> None:
    """Score the runs of one experiment and method, and write them with timings and versions."""
    first = manifest.runs[0]
    truth = load_truth(manifest.experiments[first.experiment], root)
    runs: dict[str, dict[str, Any]] = {}
    for run in manifest.runs:
        scores, timing = score_run(run, truth, root), read_json(root / run.folder / TIMING)
        curve = _convergence(run, truth, root, scores, timing["training_seconds"])
        runs[run.cell] = {"scores": scores, "timing": timing, "curve": curve}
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


def _convergence(
    run: Run, truth: Problem | None, root: Path, scores: Scores, seconds: float
) -> Curve:
    """Return the errors and constants of each answer that a run kept, with its step and time.

    The last is the run's result, with its `scores` after all its `seconds`. A run that failed has
    that point alone.
    """
    from stefan_eqx.solution.solution import restorer

    snapshots = list(read_snapshots(root / run.folder / SNAPSHOTS))
    end = {"step": snapshots[-1].step if snapshots else 0, "cpu_seconds": seconds}
    if "failed" in scores:
        return [end | scores]
    network = run.settings.get("network")
    solution, curve = stefan_eqx.load(root / run.folder, network=network), []
    stride = 1 if is_outside(run.solver) else SNAPSHOT_STRIDE
    for snapshot in snapshots[:-1]:
        arrays = dict(snapshot.arrays())
        constants = {name: float(arrays.pop(f"unknown.{name}")) for name in solution.unknown}
        restore = restorer(str(arrays.pop("kind")), solution.settings, network)
        answer = replace(
            solution,
            unknown=point_estimates(constants),
            _model=restore(solution.problem, constants, arrays),
            _wall_reached=None,
            _posterior=None,
        )
        with np.errstate(all="ignore"):
            errors = _errors(answer, truth, stride) if truth and can_judge(truth, solution) else {}
        # An answer that is not a number is as wrong as can be.
        errors = {name: error if error < np.inf else np.inf for name, error in errors.items()}
        curve.append(
            {"step": snapshot.step, "cpu_seconds": snapshot.cpu_seconds} | errors | constants
        )
    return [*curve, end | {k: v for k, v in scores.items() if k in (*ERRORS, *solution.unknown)}]


def score(solution: "Solution", truth: Problem | None) -> dict[str, float]:
    """Return a solution's quantities for metrics.csv.

    `truth` is the whole problem, with its `exact` block or its reference. Raise a TrainingError if
    an error or an inferred constant is not a number.
    """
    scores = _errors(solution, truth) if truth and can_judge(truth, solution) else {}
    scores |= {name: estimate.value for name, estimate in sorted(solution.unknown.items())}
    if broken := [quantity for quantity, value in scores.items() if not np.isfinite(value)]:
        raise TrainingError(f"{broken[0]} is not a number, so the run cannot be scored.")
    found = {name: each for name, each in solution.quantities.items() if np.isfinite(each.value)}
    scores |= {name: estimate.value for name, estimate in found.items()}
    for name, estimate in [*sorted(solution.unknown.items()), *found.items()]:
        if estimate.low is not None and estimate.high is not None:
            scores |= {f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    if not solution.verdict.is_checked:
        return scores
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
    return isinstance(truth, TabulatedProblem) or truth.exact is not None


class TrueValues(NamedTuple):
    """These are one quantity's true values, at the points `at` where it is scored."""

    at: dict[str, np.ndarray]
    values: np.ndarray


@lru_cache(len(_SCORED))
def _true_values(problem: Problem, quantity: str) -> TrueValues | None:
    """Return what an error in `_SCORED` is measured against, or None if that is not known.

    That is the reference values, or else the truth on the grid, wherever it has one.
    """
    if isinstance(problem, TabulatedProblem):
        name, symbol = {"error_u": ("temperature", "u"), "error_s": ("front", "s")}.get(
            quantity, ("", "")
        )
        at = dict(problem.values.get(name, {}))
        return TrueValues(at, at.pop(symbol)) if at else None
    at = grid(problem, without="" if quantity == "error_u" else "x")
    if quantity.startswith("error_wall"):
        at["x"] = np.full_like(at["t"], problem.domain["x"][0])
    values = _SCORED[quantity][1](problem, **at)
    kept = np.isfinite(values) & front_in_box(problem, at)
    return TrueValues({axis: each[kept] for axis, each in at.items()}, values[kept])


def _errors(solution: "Solution", problem: Problem, stride: int = 1) -> dict[str, float]:
    """Return the relative L2 errors, |predicted - exact| / |exact|.

    The temperature is always scored. With it goes the melted thickness of layers; or a front that
    was not given, and the share of it that its band covers; or the temperature and gradient at a
    wall whose boundary condition was unknown. Of many points, every `stride`-th is taken.
    """
    quantities, errors = ["error_u"], {}
    if isinstance(problem, ReferenceProblem) and problem.layers:
        # Layers may have no front, or several, so the melted thickness is scored in its place.
        quantities.append("error_melted")
    elif problem.level_set:
        errors = _shape_errors(solution, problem)
    elif solution.problem.front.position is None:
        quantities.append("error_s")
    elif not solution.problem.boundaries and 0 in problem.phases:
        quantities += ["error_wall_u", "error_wall_gradient"]
    for quantity in quantities:
        if (true := _true_values(problem, quantity)) is None:
            continue
        if len(true.values) > MANY_POINTS:
            true = TrueValues({a: v[::stride] for a, v in true.at.items()}, true.values[::stride])
        predicted = getattr(solution, _SCORED[quantity][0])(**true.at)
        # A solution that ends too early has no values afterwards. That counts as wholly wrong.
        predicted = np.where(np.isnan(predicted) & (true.at["t"] > solution.end_time), 0, predicted)
        difference, size = (np.sqrt(np.sum(v**2)) for v in (predicted - true.values, true.values))
        # What is zero throughout, such as an insulated wall's gradient, has only an absolute
        # error: the RMS.
        errors[quantity] = float(difference / (size or np.sqrt(len(predicted))))
        if quantity == "error_s" and (band := solution.front_band(**true.at)) is not None:
            # The band has no width at the start, where the front is given. Rounding must not
            # decide those points.
            rounding = 1e-12 * np.abs(true.values).max()
            covered = (band[0] - rounding <= true.values) & (true.values <= band[1] + rounding)
            errors["coverage_s"] = float(covered.mean())
    return {name: errors[name] for name in QUANTITIES if name in errors}


def _shape_errors(solution: "Solution", problem: Problem) -> dict[str, float]:
    """Return a level set's rms distance from the true front over its size, and its band's coverage.

    The size is the rms distance of the true front's points from their centre. Distances are taken
    from either front to the other, so that a spurious piece counts as a missing one does. Reference
    values allow only those from the true front.
    """

    def thinned(points: Points) -> Any:
        # A stride would keep one side of a closed front, which each line crosses twice.
        kept = np.random.default_rng(0).permutation(len(points["t"]))[:FRONT_POINTS]
        return {axis: values[kept] for axis, values in points.items()}

    if isinstance(problem, TabulatedProblem):
        if (true := problem.values.get("front")) is None:
            return {}
        distances = [solution.level_set(**true)]
    else:
        truth, predicted = exact_zero_set(problem), solution._zero_set
        true = thinned(truth.points)
        distances = [predicted.distance(true), truth.distance(thinned(predicted.points))]
    size = np.sqrt(sum(np.var(true[axis]) for axis in problem.space))
    # Where one front has vanished, the other is wholly wrong.
    squares = [np.mean(np.where(np.isinf(d), size, d) ** 2) for d in distances if len(d)]
    errors = {"error_s": float(np.sqrt(np.mean(squares)) / size)}
    if (band := solution.level_set_band(**true)) is not None:
        errors["coverage_s"] = float(np.mean((band[0] <= 0) & (band[1] >= 0)))
    return errors
