"""Solve on a mesh that is fine enough, and fit on it whatever is unknown."""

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
from stefan_eqx.problem.definition import Problem
from stefan_eqx.result import Fit, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.enthalpy.accuracy import mesh_accuracy, unfinished
from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.errors import Checked
from stefan_eqx.solvers.enthalpy.forward import EnthalpyForward
from stefan_eqx.solvers.enthalpy.mesh import Mesh, first_mesh
from stefan_eqx.solvers.enthalpy.method import Enthalpy
from stefan_eqx.solvers.enthalpy.model import Fields
from stefan_eqx.solvers.enthalpy.refining import refined
from stefan_eqx.solvers.enthalpy.sensitivity import walls_of
from stefan_eqx.solvers.enthalpy.sizes import stated_span
from stefan_eqx.solvers.enthalpy.time_stepping import TimeStepper

KEPT = 1 / 30  # of the tolerance: how closely a field is stored
ROUGH = 8  # times the tolerance: enough for a fit to find its way from the guesses
FINEST, COARSEST = 1 / 5, 2  # times the tolerance: what a cheap fit aims for, and a dear one
CHEAP = 1e6  # cells times steps times parameters: under a second for one simulation
OVERSTATED = (
    3  # An estimated error is so many times the real one, where the method is of second order.
)
MOST_FITS = 3  # after the rough one


def train(
    problem: Problem, settings: Enthalpy, seed: int, checkpoint: Checkpoint, report: Report
) -> Fit:
    """Nothing is random, and nothing is kept in the checkpoint."""
    with np.errstate(all="ignore"):  # Formulas are looked at beyond where they apply.
        body, history = Body(problem), History(problem, report)
        span = stated_span(body, problem.unknown)
        stepper = TimeStepper(
            body=body, span=span, guide=problem.unknown, resolution=KEPT * settings.tolerance
        )
        mesh = first_mesh(body, problem.unknown, settings, span.middle)
        if needs_fit(problem):
            checked, found = _fitted(stepper, mesh, settings, history)
        else:
            checked = refined(stepper, mesh, {}, None, settings, history)
            found = Fit(checked.run.fields, history=history.columns())
        return replace(
            found,
            wall_reached=checked.run.watch.wall,
            checks=[*found.checks, *unfinished(checked.run)],
            accuracy=mesh_accuracy(checked, settings.tolerance, is_fitted=needs_fit(problem)),
        )


def _fitted(
    stepper: TimeStepper, mesh: Mesh, settings: Enthalpy, history: History
) -> tuple[Checked, Fit]:
    """Fit on a rough mesh, refine that for the estimate, and fit again, until the mesh needs no change."""

    def refined_for(
        stepper: TimeStepper, mesh: Mesh, parameters: Parameters, share: float, most: int
    ) -> Checked:
        wanted = {
            "tolerance": share * settings.tolerance,
            "refinements": min(most, settings.refinements),
        }
        return refined(
            stepper,
            mesh,
            parameters.values,
            walls_of(parameters),
            settings.model_copy(update=wanted),
            history,
        )

    def fit_on(checked: Checked, start: Optimum | None) -> Optimum:
        accuracy = max(checked.errors.temperature, checked.errors.melted, 1e-6) / OVERSTATED
        forward = EnthalpyForward(
            stepper=checked.stepper, mesh=checked.mesh.halved(stepper.body), accuracy=accuracy
        )
        if (found := fit(forward, history, steps=settings.steps, start=start)) is None:
            raise TrainingError(
                "there is no solution at or near the guesses: try others under unknown"
            )
        return found

    scales = EnthalpyForward(stepper=stepper, mesh=mesh, accuracy=0).scales
    checked = refined_for(stepper, mesh, Parameters.guessed(stepper.body.problem, scales), ROUGH, 1)
    rough = optimum = fit_on(checked, None)
    checked = refined_for(checked.stepper, checked.mesh, rough.parameters, 1, 0)
    rough_error = max(checked.errors)
    # Many readings can tell a constant better than the tolerance, so a fit that is cheap gets a finer mesh.
    work = 4 * checked.mesh.cells * checked.mesh.steps * (1 + len(rough.parameters.vector))
    share = float(np.clip(work * rough_error / settings.tolerance / CHEAP, FINEST, COARSEST))
    checked = refined_for(
        checked.stepper, checked.mesh, rough.parameters, share, settings.refinements
    )
    for _ in range(MOST_FITS):
        optimum, before = fit_on(checked, optimum), checked
        checked = refined_for(
            checked.stepper, checked.mesh, optimum.parameters, 2 * share, settings.refinements
        )
        if checked.mesh is before.mesh and checked.stepper.span == before.stepper.span:
            break
    found = conclude(optimum, history)
    posterior = None
    if found.posterior is not None and len(optimum.parameters.vector):
        error_ratio = max(before.errors) / (rough_error or 1)
        posterior = _with_mesh_bias(found.posterior, rough.parameters.values, error_ratio)
    if max(checked.errors) > settings.tolerance:
        checked = refined_for(
            checked.stepper, checked.mesh, optimum.parameters, 1, settings.refinements
        )
    # The fields are those of the last mesh, which the verdict judges. The band is the fit's.
    assert isinstance(found.model, Fields)
    fields = replace(checked.run.fields, band_times=found.model.band_times)
    return checked, replace(found, model=fields, posterior=posterior)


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
