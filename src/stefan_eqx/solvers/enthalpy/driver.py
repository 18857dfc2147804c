"""This module solves a problem on a mesh that is fine enough, and fits whatever is unknown."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stefan_eqx.errors import TrainingError
from stefan_eqx.inference.assessment.conclusions import conclude
from stefan_eqx.inference.history import History
from stefan_eqx.inference.search.fit import fit, needs_fit
from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.posterior import Z95, Posterior
from stefan_eqx.problem import Problem
from stefan_eqx.result import Fit, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.enthalpy.body import Body, stated_range
from stefan_eqx.solvers.enthalpy.error_control import (
    RunWithErrors,
    completion_failures,
    mesh_accuracy,
    solve_to_tolerance,
)
from stefan_eqx.solvers.enthalpy.forward import EnthalpyForward
from stefan_eqx.solvers.enthalpy.mesh import SpaceTimeMesh, first_mesh
from stefan_eqx.solvers.enthalpy.method import Enthalpy
from stefan_eqx.solvers.enthalpy.model import Fields
from stefan_eqx.solvers.enthalpy.thresholds import REFINEMENT, STEPPING
from stefan_eqx.solvers.enthalpy.time_stepping import TimeStepper


def train(
    problem: Problem, settings: Enthalpy, seed: int, checkpoint: Checkpoint, report: Report
) -> Fit:
    """Solve a problem by the enthalpy method, and fit its unknowns if it has any.

    Nothing is random, and nothing is kept in the checkpoint.
    """
    with np.errstate(all="ignore"):  # Formulas are evaluated beyond where they apply.
        body, history = Body(problem), History(problem, report)
        stepper = TimeStepper(
            body=body,
            u_range=stated_range(body, problem.unknown),
            knot_constants=problem.unknown,
            resolution=STEPPING.storage_error * settings.tolerance,
        )
        mesh = first_mesh(
            body, problem.unknown, stepper.u_range.middle, settings.cells, settings.time_steps
        )
        if needs_fit(problem):
            solved, result = _fit_and_refine(stepper, mesh, settings, history)
        else:
            solved = solve_to_tolerance(
                stepper,
                mesh,
                constants={},
                walls=None,
                tolerance=settings.tolerance,
                refinements=settings.refinements,
                history=history,
            )
            result = Fit(solved.run.fields, history=history.columns())
        return replace(
            result,
            wall_reached=solved.run.monitor.wall,
            checks=[*result.checks, *completion_failures(solved.run)],
            accuracy=mesh_accuracy(solved, settings.tolerance, is_fitted=needs_fit(problem)),
        )


def _fit_and_refine(
    stepper: TimeStepper, mesh: SpaceTimeMesh, settings: Enthalpy, history: History
) -> tuple[RunWithErrors, Fit]:
    """Fit on a rough mesh, refine that for the estimate, and fit again, until the mesh suffices.

    Return the last run, which the verdict judges, and the fit.
    """

    def refine(
        previous: RunWithErrors | None,
        parameters: Parameters,
        tolerances: float,
        most: int = settings.refinements,
    ) -> RunWithErrors:
        """Refine the previous mesh, or the first, `most` times towards so many tolerances."""
        return solve_to_tolerance(
            previous.stepper if previous else stepper,
            previous.mesh if previous else mesh,
            parameters.values,
            parameters.wall,
            tolerance=tolerances * settings.tolerance,
            refinements=min(most, settings.refinements),
            history=history,
        )

    def fit_on(solved: RunWithErrors, start: Optimum | None) -> Optimum:
        """Return the optimum on the mesh of this run, or raise a TrainingError if there is none."""
        error = max(solved.errors.temperature, solved.errors.melted, STEPPING.newton_tolerance)
        # For a method of second order, the estimated error is three times the real one.
        forward = EnthalpyForward(
            stepper=solved.stepper, mesh=solved.mesh.halved(stepper.body), accuracy=error / 3
        )
        if (optimum := fit(forward, history, steps=settings.steps, start=start)) is None:
            raise TrainingError(
                "there is no solution at or near the guesses: try others under unknown"
            )
        return optimum

    scales = EnthalpyForward(stepper=stepper, mesh=mesh, accuracy=0).scales
    guesses = Parameters.guessed(stepper.body.problem, scales)
    solved = refine(None, guesses, REFINEMENT.rough_fit, most=1)
    rough = optimum = fit_on(solved, None)
    solved = refine(solved, rough.parameters, 1, most=0)
    rough_error = max(solved.errors)
    # Many readings can tell a constant better than the tolerance, so a cheap fit gets a finer mesh.
    work = solved.mesh.work * (1 + len(rough.parameters.vector))
    affordable = work * rough_error / settings.tolerance / REFINEMENT.cheap_work
    aim = float(np.clip(affordable, REFINEMENT.cheap_fit, REFINEMENT.costly_fit))
    solved = refine(solved, rough.parameters, aim)
    for _ in range(REFINEMENT.most_fits):
        optimum, fitted_on = fit_on(solved, optimum), solved
        solved = refine(solved, optimum.parameters, 2 * aim)
        if solved.mesh is fitted_on.mesh and solved.stepper.u_range == fitted_on.stepper.u_range:
            break
    result, posterior = conclude(optimum, history), None
    if result.posterior is not None and len(optimum.parameters.vector):
        error_ratio = max(fitted_on.errors) / (rough_error or 1)
        posterior = _with_mesh_bias(result.posterior, rough.parameters.values, error_ratio)
    if max(solved.errors) > settings.tolerance:
        solved = refine(solved, optimum.parameters, 1)
    # The fields are those of the last mesh, which the verdict judges. The band is the fit's.
    assert isinstance(result.model, Fields)
    fields = replace(solved.run.fields, band_times=result.model.band_times)
    return solved, replace(result, model=fields, posterior=posterior)


def _with_mesh_bias(
    posterior: Posterior, rough: Mapping[str, float], error_ratio: float
) -> Posterior:
    """Add a column to the factor for the bias that the mesh may leave in the constants.

    The bias is extrapolated from their shift since the `rough` fit, whose error the mesh has cut to
    `error_ratio` times as much. Twice the bias counts as a 95% bound.
    """
    constants, column = posterior.constants, np.zeros(len(posterior.mean))
    shift = posterior.mean[: constants.size] - constants.parameters_of(rough)
    column[: constants.size] = 2 / Z95 * shift * error_ratio / max(1 - error_ratio, error_ratio)
    return replace(posterior, factor=np.column_stack([posterior.factor, column]))
