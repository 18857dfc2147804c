"""The outer loop of `natural-gradient` starts anew until a fit holds on fresh points.

Gauss-Newton on a problem's residuals is the energy natural gradient of Müller and Zeinhofer
(arXiv:2302.13163).
"""

import logging
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import jax
import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.errors import TrainingError
from stefan_eqx.posterior import Estimate
from stefan_eqx.problem import TOLERANCES, Problem, front_limits
from stefan_eqx.result import Fit, Progress, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.networks.derivatives import trace
from stefan_eqx.solvers.networks.factories import blamed, tied_to_factories
from stefan_eqx.solvers.networks.model import NetworkPair
from stefan_eqx.solvers.networks.natural_gradient.ansatz import Ansatz, Atlas
from stefan_eqx.solvers.networks.natural_gradient.laplace import (
    determinacy_checks,
    laplace_posterior,
    misfit_checks,
)
from stefan_eqx.solvers.networks.natural_gradient.method import TUNING, NaturalGradient
from stefan_eqx.solvers.networks.natural_gradient.training import Trainer, Training
from stefan_eqx.verification.verdict import verify

# These checks fail for what the problem is given, which no new start changes.
INCURABLE = {Code.DETERMINACY, Code.PROBE_COUNT, Code.RECORD_LENGTH, Code.MISFIT_PATTERN}

log = logging.getLogger("stefan_eqx")


def train(
    problem: Problem, settings: NaturalGradient, seed: int, checkpoint: Checkpoint, report: Report
) -> Fit:
    """Return the first fit that no new start could improve, or else that of the least residual.

    Raise a TrainingError if every start meets a residual or a derivative that is not finite.
    """
    rehearse(problem, settings)
    checkpoint, atlas = tied_to_factories(checkpoint, settings), Atlas.of(problem)
    trainings = _unpacked(checkpoint.read() or {})
    if trainings:
        log.warning(
            "Resuming from the checkpoint at step %d.", len(trainings[max(trainings)].history)
        )
    failed: list[tuple[float, Fit]] = []
    for start in range(settings.restarts + 1):
        trainer = new_trainer(atlas, settings, seed, start)
        training = trainings.get(start) or trainer.start()
        try:
            with np.errstate(all="ignore"):
                while not training.is_done:
                    training = trainings[start] = trainer.run_round(training)
                    checkpoint.offer(lambda: _packed(trainings))
                    steps, loss = training.history[-1, :2]
                    stage = f"start {start + 1}, step {steps:.0f}"
                    report(Progress(stage, steps / settings.steps, loss))
                fit = _fit(trainer, training)
        except FloatingPointError:
            continue
        verdict = verify(problem, fit, seed, trial=True)
        residual = max(verdict.residuals.values())
        really_melts = (
            verdict.needs_second_front and residual <= TUNING.close_fit * verdict.tolerance
        )
        if verdict.failed <= INCURABLE or really_melts:
            return fit
        failed.append((residual, fit))
    if not failed:
        raise TrainingError(
            "from every start, a residual or its derivative became NaN or infinite. Check that "
            "each formula has a value wherever the front may go, or use gauss-newton"
        )
    advice = (
        "No start of natural-gradient was verified. Try gauss-newton, which follows sharper and "
        "longer problems."
    )
    best = min(failed, key=lambda pair: pair[0])[1]
    return replace(best, notes=(advice, *best.notes))


def new_trainer(atlas: Atlas, settings: NaturalGradient, seed: int, start: int) -> Trainer:
    """Return the trainer of the start with this index. Later ones have more units and points."""
    growth = 1 + TUNING.restart_growth * start
    # The numbers after the seed keep the random streams of the weights and of the points apart.
    ansatz = Ansatz.draw(
        atlas, settings, growth, TUNING.restart_pace**start, np.random.default_rng([seed, 3, start])
    )
    return Trainer(ansatz, settings, (seed, 4, start), round(growth * settings.points))


def rehearse(problem: Problem, settings: NaturalGradient) -> None:
    """Trace the derivatives of the user's networks, and name the factory if that fails."""
    if settings.network is not None:
        with (
            jax.enable_x64(True),
            blamed(settings.network, "made a network that cannot be differentiated"),
        ):
            for network in new_trainer(Atlas.of(problem), settings, 0, 0).ansatz.networks.values():
                trace(network)


def _fit(trainer: Trainer, training: Training) -> Fit:
    """Return the fit that a finished training gives.

    An inverse problem gets a posterior and its checks. A direct one ends where the front meets a
    wall.
    """
    atlas, model = trainer.ansatz.atlas, trainer.ansatz.model(training.vector)
    noise, posterior = None, None
    checks: list[Check] = []
    notes: tuple[str, ...] = ()
    if (readings := atlas.problem.readings) is not None:
        noise = training.noise * trainer.noise_unit if readings.noise is None else readings.noise
        if len({sensor.noise for sensor in readings.sensors}) > 1:
            notes = (
                "The files state different values of noise, which only the verdict uses: this fit "
                "weighs all readings alike. Use gauss-newton to weigh each by its own.",
            )
    if trainer.is_inverse:
        posterior, temperature_deviation = laplace_posterior(trainer, training)
        checks += determinacy_checks(atlas, posterior, temperature_deviation, bool(noise))
        checks += misfit_checks(trainer, training)
    wall, end = (None, None) if trainer.is_inverse else _wall_arrival(atlas, model)
    return Fit(
        model=replace(model, end=end),
        unknown={name: Estimate(value) for name, value in model.unknown.items()},
        history=dict(zip(trainer.columns(), training.history.T, strict=True)),
        noise=noise,
        wall_reached=wall,
        checks=checks,
        notes=notes,
        # Without noise, the posterior's width reflects the tolerance, and is no error bar.
        posterior=posterior if noise else None,
    )


def _wall_arrival(atlas: Atlas, model: NetworkPair) -> tuple[float | None, float | None]:
    """Return the first wall that the front passes and the time, or None twice if there is none.

    What the networks say of later times has no meaning. Only one dimension is looked at.
    """
    if "y" in atlas.problem.domain:
        return None, None
    low, high = front_limits(atlas.problem)
    times = np.linspace(*atlas.problem.domain["t"], TOLERANCES.line_intervals + 1)
    positions = model.front({"t": times}).value
    beyond = np.maximum(low - positions, positions - high)
    least = TUNING.overshoot * atlas.scales.travel
    first = int(np.argmax(beyond > least))
    # The front counts as arriving only if it was clear of both walls before.
    if not len(clear := np.flatnonzero(beyond[:first] < -least)):
        return None, None
    from scipy.optimize import brentq  # Slow to import, and most fronts reach no wall.

    wall = low if positions[first] < low else high
    return wall, brentq(
        lambda t: model.front({"t": np.array([t])}).value[0] - wall,
        times[clear[-1]],
        times[first],
        xtol=TOLERANCES.rounding * np.ptp(times),
    )


def _packed(trainings: Mapping[int, Training]) -> dict[str, np.ndarray]:
    """Return a checkpoint's arrays, from the training of each start by its index."""
    return {
        f"{start}.{name}": np.asarray(v)
        for start, each in trainings.items()
        for name, v in vars(each).items()
    }


def _unpacked(arrays: Mapping[str, Any]) -> dict[int, Training]:
    """Return the trainings that `_packed` stored."""
    starts = {int(key.partition(".")[0]) for key in arrays}
    return {
        start: Training(**{f.name: arrays[f"{start}.{f.name}"][()] for f in fields(Training)})
        for start in starts
    }
