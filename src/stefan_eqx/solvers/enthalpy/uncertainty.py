"""This module mends a fit's posterior for what a fixed mesh does to it.

The mesh biases the constants, the temperatures and the front. And a front's derivative on a fixed
mesh is not that of the solution: it jitters as the front passes from cell to cell.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stefan_eqx.ensemble import Ensemble
from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.posterior import Z95, Parametrisation, Posterior
from stefan_eqx.solvers.enthalpy.error_control import RunWithErrors


def mesh_bias(
    constants: Parametrisation,
    fitted: Mapping[str, float],
    rough: Mapping[str, float],
    error_ratio: float,
) -> np.ndarray:
    """Return one standard deviation of the bias that the mesh leaves in the `fitted` constants.

    The bias is extrapolated from their shift since the `rough` fit, whose error the mesh has cut to
    `error_ratio` times as much. Twice the bias counts as a 95% bound.
    """
    shift = constants.parameters_of(fitted) - constants.parameters_of(rough)
    return 2 / Z95 * shift * error_ratio / max(1 - error_ratio, error_ratio)


def with_bias(posterior: Posterior, optimum: Optimum, bias: np.ndarray) -> Posterior:
    """Return the posterior with that bias, and with the front's part only for unknown walls.

    The constants' part of the front's band is left to the ensemble.
    """
    parameters = optimum.parameters
    count, column = len(parameters.vector), np.pad(bias, (0, parameters.functions.size))
    factor = np.linalg.qr(np.vstack([posterior.factor[:count].T, column])).R.T
    if not parameters.functions.size:
        return replace(posterior, mean=parameters.vector, factor=factor, front_size=0)
    front = optimum.simulation.front_coefficients().jacobian @ factor
    front[:, : len(bias)] = 0
    return replace(posterior, factor=np.vstack([factor, front]))


def with_mesh_errors(ensemble: Ensemble, solved: RunWithErrors, constants: int) -> Ensemble:
    """Return the ensemble with the run's own errors, and the front's part for so many `constants`.

    A sharp front costs the method an order, and the estimated error is then about the real one. So
    it counts as a 95% bound.
    """
    errors, ranges = solved.errors, solved.ranges
    return replace(
        ensemble,
        front_directions=[*range(constants), *ensemble.front_directions],
        mesh_errors={
            "temperature": errors.temperature * ranges.temperature / Z95,
            "length": errors.melted * ranges.melted / Z95,
        },
    )
