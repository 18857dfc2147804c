"""This module learns the size of a model's own error from the misfit of its readings.

Whatever a model of conduction lacks, be it moving water, sunlight or a property that changes, acts
as heat from nowhere. So its error is taken to be an unknown heat source, which moves temperatures,
fluxes and fronts together as the physics asks.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from stefan_eqx.ensemble import Outcome
from stefan_eqx.inference.evidence import EVIDENCE
from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.physics import value_at
from stefan_eqx.posterior import point_estimates
from stefan_eqx.problem import Discrepancy, Formula, Problem, Table, parse
from stefan_eqx.result import Fit
from stefan_eqx.verification.misfit import reading_residuals

HIDDEN = 1.5
"""A model's error is this many times what its residuals show, as the fit has absorbed the rest.
docs/accuracy.md says on which readings that was chosen, and how it fares on others."""
TRIAL = 0.02
"""The trial source would change the temperature by about this share of its scale."""
BLOCKS = 32
"""The probes' residuals are compared by their means over this many equal spans of time."""


def learned_discrepancy(optimum: Optimum) -> Discrepancy | None:
    """Return the discrepancy that the readings show, or else that of the problem's prior.

    The source is the one that moves the probes' temperatures by the model's error (rms).
    """
    forward, problem, scales = optimum.forward, optimum.forward.problem, optimum.forward.scales
    if problem.readings is None:
        return problem.joint_prior.discrepancy if problem.joint_prior else None
    if not optimum.iterate.noise.has_discrepancy:
        return None

    def residuals(outcome: Outcome) -> np.ndarray:
        """Return a solution less the readings."""
        return reading_residuals(problem, Fit(outcome.model, point_estimates(outcome.constants)))

    seen = systematic_residual(optimum) * scales.temperature
    materials = [*problem.phases.values(), *(layer.solid for layer in problem.layers)]
    at = optimum.parameters.values
    conductivity = min(value_at(problem, each.conductivity, at) for each in materials)
    trial = float(TRIAL * 8 * conductivity * scales.temperature / scales.depth**2)
    centre = Outcome(optimum.simulation.model, optimum.parameters.values)
    for size in trial, -trial:
        heated = forward.with_problem(with_heat_source(problem, size))
        if outcome := heated.run(optimum.parameters, centre.model):
            change = np.sqrt(np.nanmean((residuals(outcome) - residuals(centre)) ** 2))
            if change > 0:
                return Discrepancy(source=float(trial * HIDDEN * seen / change), temperature=seen)
    return Discrepancy(source=0.0, temperature=HIDDEN * seen)


def systematic_residual(optimum: Optimum) -> float:
    """Return the scaled rms of the part of the readings' residuals that persists.

    It comes from the products of neighbouring residuals, to which white noise adds nothing.
    """
    residuals = optimum.reading_residuals[~np.isnan(optimum.reading_residuals)]
    covariance = abs(residuals[1:] @ residuals[:-1]) / len(residuals)
    return float(np.sqrt(covariance) / optimum.forward.scales.temperature)


def is_shared_by_probes(optimum: Optimum) -> bool:
    """Tell whether the residuals of neighbouring probes rise and fall together, beyond chance.

    A drift is each probe's own, so such a pattern is the model's. The test is Fisher's, on the
    changes from one block of time to the next, which a drift leaves nearly independent.
    """
    readings, residuals = optimum.forward.problem.readings, optimum.reading_residuals
    assert readings is not None
    span, changes = (readings.t.min(), readings.t.max()), []
    for probe in sorted(set(readings.probe), key=lambda p: readings.x[readings.probe == p][0]):
        rows = (readings.probe == probe) & np.isfinite(residuals)
        sums, counts = (
            np.histogram(readings.t[rows], BLOCKS, span, weights=weights)[0]
            for weights in (residuals[rows], None)
        )
        changes.append(np.diff(sums / np.where(counts, counts, np.nan)))
    scores = []
    for pair in map(np.array, pairwise(changes)):
        both = pair[:, np.isfinite(pair).all(axis=0)]
        if (spare := both.shape[1] - 3) > 0 and both.std(axis=1).all():
            correlation = np.clip(np.corrcoef(both)[0, 1], -0.999, 0.999)
            # The changes of white noise are correlated, which raises the variance by half.
            scores.append(np.arctanh(correlation) * np.sqrt(spare / 1.5))
    return bool(sum(scores) > EVIDENCE.significant * np.sqrt(len(scores)))


def with_heat_source(problem: Problem, size: float) -> Problem:
    """Return the problem with this much more heat released per volume and time, throughout."""
    constants = dict(problem.constants)

    def heated(part: Any) -> Any:
        """Return a phase or a layer with the further source."""
        stated = part.source or Formula(0.0)
        if isinstance(stated, Table):  # It enters a formula by a name that no file can have.
            constants[name := f"source {len(constants)}"] = stated
            stated = Formula(name)
        return replace(part, source=Formula(("+", stated.tree, parse(float(size)).tree)))

    phases = {side: heated(phase) for side, phase in problem.phases.items()}
    layers = tuple(map(heated, problem.layers))
    return replace(problem, constants=constants, phases=phases, layers=layers)
