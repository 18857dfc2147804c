"""This module mends a fit's posterior for what a fixed mesh does to it.

The mesh biases the constants and the front. And a front's derivative on a fixed mesh is not that of
the solution: it jitters as the front passes from cell to cell.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.posterior import Z95, Posterior
from stefan_eqx.solvers.enthalpy.error_control import RunWithErrors
from stefan_eqx.solvers.enthalpy.mesh import locate
from stefan_eqx.solvers.enthalpy.model import Fields
from stefan_eqx.solvers.enthalpy.thresholds import REFINEMENT


def with_mesh_bias(
    posterior: Posterior,
    fitted: Mapping[str, float],
    rough: Mapping[str, float],
    error_ratio: float,
) -> Posterior:
    """Add a column to the factor for the bias that the mesh may leave in the `fitted` constants.

    The bias is extrapolated from their shift since the `rough` fit, whose error the mesh has cut to
    `error_ratio` times as much. Twice the bias counts as a 95% bound.
    """
    constants, column = posterior.constants, np.zeros(len(posterior.mean))
    shift = constants.parameters_of(fitted) - constants.parameters_of(rough)
    column[: constants.size] = 2 / Z95 * shift * error_ratio / max(1 - error_ratio, error_ratio)
    return replace(posterior, factor=np.column_stack([posterior.factor, column]))


def with_band_from_runs(
    posterior: Posterior, parameters: Parameters, solved: RunWithErrors, fitted: Fields
) -> Posterior:
    """Return the posterior with the front's part in each constant's column taken from two runs.

    The factor is triangular but for the mesh's bias, so few of its columns move the constants. The
    runs lie a standard deviation either way along such a column, or further if the front would
    hardly move. A last column is added for the mesh's error in the front itself.
    """
    times, count = np.asarray(fitted.band_times), parameters.constants.size
    centre = posterior.mean[-posterior.front_size :]
    if not (has_front := np.isfinite(centre)).any():
        return posterior
    stepper, x, factor = solved.stepper, solved.run.fields.grid.x, posterior.factor.copy()
    mesh, cell = solved.mesh.halved(stepper.body), np.diff(x)[locate(x, centre[has_front])[0]].max()

    def front_after(step: np.ndarray) -> np.ndarray:
        """Return the front at the band's times after this step, and NaN where there is none."""
        moved = replace(parameters, vector=parameters.vector + step)
        run = stepper.body.admits(moved.values) and stepper.run(mesh, moved.values, moved.wall)
        if not run or run.is_stuck:
            return centre * np.nan
        return run.fields.front({"t": np.minimum(times, run.fields.times[-1])}).value

    for column in (each for each in factor.T if each[:count].any()):
        direction, slopes = column[: len(parameters.vector)], column[-posterior.front_size :]
        longest = np.abs(direction[:count]).max()
        wanted = min(
            REFINEMENT.band_cells * cell / np.abs(slopes).max(), REFINEMENT.band_step / longest
        )
        stretch = min(max(wanted, 1), 1 / longest)
        secant = (front_after(stretch * direction) - front_after(-stretch * direction)) / (
            2 * stretch
        )
        # Where a front comes or goes between the two runs, its derivative stays.
        slopes[:] = np.where(np.isfinite(secant) & has_front, secant, slopes)
    # A sharp front costs the method an order, and its estimated error is then about the real one.
    error = np.zeros(len(factor))
    error[-posterior.front_size :] = has_front * solved.errors.melted * solved.ranges.melted / Z95
    return replace(posterior, factor=np.column_stack([factor, error]))
