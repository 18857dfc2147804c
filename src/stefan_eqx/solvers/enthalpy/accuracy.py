"""This module gives the verdict a run's estimated errors, its heat balance, and how it ended."""

from collections.abc import Iterator

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.result import Accuracy
from stefan_eqx.solvers.enthalpy.refinement import RunWithErrors
from stefan_eqx.solvers.enthalpy.thresholds import NEGLIGIBLE
from stefan_eqx.solvers.enthalpy.time_stepping import Trajectory
from stefan_eqx.verification.melting import passing_the_melting_point

_LABELS = {
    "temperature": "temperature",
    "melted": "melted thickness",
    "wall_heat": "heat through the walls",
}


def mesh_accuracy(solved: RunWithErrors, tolerance: float, *, is_fitted: bool) -> Accuracy:
    """Return a run's accuracy, from its differences to runs on coarser meshes.

    Finite volumes have no pointwise residuals, so these estimated errors stand in their place.
    """
    checks = [
        Check(
            Code.MESH_ERROR,
            error,
            tolerance,
            f"The mesh is too coarse: with {2 * solved.mesh.cells:,} cells and "
            f"{2 * solved.mesh.steps:,} steps, the error of the {_LABELS[name]} is put at "
            f"{error:.1e} of its range; {tolerance:.1g} is allowed.",
            name,
        )
        for name, error in solved.errors._asdict().items()
    ]
    return Accuracy(
        residuals={check.subject: check.value for check in checks},
        tolerance=tolerance,
        # A run that got stuck has failed for that, and no finer mesh would help.
        checks=[] if solved.run.is_stuck else checks,
        melting=list(_melting_checks(solved, tolerance, is_fitted)),
        energy=_heat_balance(solved.run),
        temperature_range=solved.ranges.temperature,
        front_range=solved.ranges.melted,
    )


def completion_failures(run: Trajectory) -> Iterator[Check]:
    """Yield a failed check if the run got stuck, or its front ran off the grid at an open end."""
    problem, end, wall = run.fields.body.problem, run.fields.times[-1], run.monitor.wall
    amount, (low, high) = problem.units.amount, problem.domain["x"]
    if run.is_stuck:
        u = run.fields.u.at(np.arange(len(run.fields.grid.x)), end)
        yield Check.failure(
            Code.COMPLETION,
            f"No time step leads beyond t = {amount('t', end)}, where u spans {u.min():.4g} to "
            f"{amount('u', u.max(), '.4g')}. The temperature may run away there, or a source or a "
            "wall's flux may have no value.",
        )
    if wall is not None and not low <= wall <= high and (wall or problem.geometry == "slab"):
        message = f"The front goes far past the open end, to x = {amount('x', wall)}."
        yield Check.failure(Code.COMPLETION, message)


def _melting_checks(solved: RunWithErrors, tolerance: float, is_fitted: bool) -> Iterator[Check]:
    """Check that a lone phase does not pass its melting point, since it has no other to turn into.

    The value is the greatest thickness that changed its phase away from the front.
    """
    monitor, body = solved.run.monitor, solved.stepper.body
    if body.passive is None:
        return
    # A step's overshoot shrinks quickly with its length, and a real thaw does not.
    may_be_error = is_fitted or solved.coarse_inclusion > 2 * monitor.thickest_inclusion
    limit = tolerance * solved.ranges.melted * (1 if may_be_error else NEGLIGIBLE.change)
    message = ""
    if first := next((each for each in monitor.inclusions if each.thickness > limit), None):
        amount = body.problem.units.amount
        message = (
            f"{passing_the_melting_point(not body.passive)} at x = {amount('x', first.x, '.4g')}, "
            f"from about t = {amount('t', first.t)}. A second front must form: state both phases, "
            "or layers."
        )
    yield Check(Code.SECOND_FRONT, monitor.thickest_inclusion, limit, message)


def _heat_balance(run: Trajectory) -> dict[str, float]:
    """Return the terms of a run's heat balance, and their `imbalance` relative to the turnover.

    The heats are per unit area of a slab, and per unit length of a cylinder.
    """
    angles = {"slab": 1.0, "cylinder": 2 * np.pi, "sphere": 4 * np.pi}
    angle = angles[run.fields.body.problem.geometry]
    walls, sources = run.heat[-1, :2].sum(), run.heat[-1, 2]
    turnover = (np.abs(np.diff(run.heat, axis=0)).sum() + np.abs(run.stored).sum()) / 2
    imbalance = abs(walls + sources - run.stored.sum()) / max(turnover, run.negligible_heat)
    return {
        "walls": float(angle * walls),
        "sources": float(angle * sources),
        "front": 0.0,
        "stored": float(angle * (run.stored.sum() - run.latent.sum())),
        "latent": float(angle * run.latent.sum()),
        "imbalance": float(imbalance),
    }
