"""Method `natural-gradient`: trains from one start after another, until a fit holds on fresh points.

Gauss-Newton on a problem's residuals is the energy natural gradient of Müller and Zeinhofer (arXiv:2302.13163).
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import jax
import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.errors import TrainingError
from stefan_eqx.posterior import Estimate, Posterior
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.unstated import front_limits
from stefan_eqx.result import Fit, Progress, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.networks.ansatz import UNKNOWN_SPREAD, Ansatz
from stefan_eqx.solvers.networks.charts import Atlas
from stefan_eqx.solvers.networks.compiled import trace
from stefan_eqx.solvers.networks.factories import blamed, tied_to_factories
from stefan_eqx.solvers.networks.laplace import laplace_posterior
from stefan_eqx.solvers.networks.model import NetworkPair
from stefan_eqx.solvers.networks.natural_gradient_method import NaturalGradient
from stefan_eqx.solvers.networks.residuals import Residuals
from stefan_eqx.solvers.networks.rounds import Trainer, Training
from stefan_eqx.verification.verdict import verify

GROWTH = 0.5  # Each new start adds this share of the first one's width and points.
QUICKENING = 5  # Its units turn this much faster in time than the last one's: slow ones cannot follow many cycles.
# The largest standard deviation, relative to its scale, of a field that counts as determined.
EXACT_DOUBT, NOISY_DOUBT = 3e-4, 0.5
PERSISTENT = 0.5  # At this correlation, the bands should be 1.7 times as wide.
CLOSE = 0.1  # of the verdict's tolerance: a looser fit may pass the melting point by its own error
OVERSHOOT = 1e-4  # of the front's travel: a front that passes a wall by less has only touched it

# These checks fail for what the problem is given, which no new start changes.
INCURABLE = {Code.DETERMINACY, Code.PROBE_COUNT, Code.RECORD_LENGTH, Code.MISFIT_PATTERN}

log = logging.getLogger("stefan_eqx")


def train(
    problem: Problem, settings: NaturalGradient, seed: int, checkpoint: Checkpoint, report: Report
) -> Fit:
    rehearse(problem, settings)
    checkpoint, layout = tied_to_factories(checkpoint, settings), Atlas.of(problem)
    trainings = _unpacked(checkpoint.read() or {})
    if trainings:
        log.warning(
            "Resuming from the checkpoint at step %d.", len(trainings[max(trainings)].history)
        )
    failed: list[tuple[float, Fit]] = []
    for start in range(settings.restarts + 1):
        trainer = new_trainer(layout, settings, seed, start)
        training = trainings.get(start) or trainer.start()
        try:
            with np.errstate(all="ignore"):
                while not training.is_done:
                    training = trainings[start] = trainer.round(training)
                    checkpoint.offer(lambda: _packed(trainings))
                    steps, loss = training.history[-1, :2]
                    report(
                        Progress(
                            f"start {start + 1}, step {steps:.0f}", steps / settings.steps, loss
                        )
                    )
                fit = _fit(trainer, training)
        except FloatingPointError:
            continue
        verdict = verify(problem, fit, seed, trial=True)
        miss = max(verdict.residuals.values())
        really_melts = verdict.needs_second_front and miss <= CLOSE * verdict.tolerance
        if verdict.failed <= INCURABLE or really_melts:
            return fit
        failed.append((miss, fit))
    if not failed:
        raise TrainingError(
            "from every start, a residual or its derivative became NaN or infinite. Check that each formula has a "
            "value wherever the front may go, or use gauss-newton"
        )
    advice = "No start of natural-gradient was verified. Try gauss-newton, which follows sharper and longer problems."
    return replace(min(failed, key=lambda pair: pair[0])[1], notes=(advice,))


def new_trainer(layout: Atlas, settings: NaturalGradient, seed: int, start: int) -> Trainer:
    growth = 1 + GROWTH * start
    ansatz = Ansatz.draw(
        layout, settings, growth, QUICKENING**start, np.random.default_rng([seed, 3, start])
    )
    return Trainer(ansatz, settings, (seed, 4, start), round(growth * settings.points))


def rehearse(problem: Problem, settings: NaturalGradient) -> None:
    """Trace the derivatives of the user's networks, so that a factory that fails is named."""
    if settings.network is not None:
        with (
            jax.enable_x64(True),
            blamed(settings.network, "made a network that cannot be differentiated"),
        ):
            for network in new_trainer(Atlas.of(problem), settings, 0, 0).ansatz.networks.values():
                trace(network)


def _fit(trainer: Trainer, training: Training) -> Fit:
    ansatz, problem = trainer.ansatz, trainer.ansatz.layout.problem
    model, readings = ansatz.model(training.vector), problem.readings
    noise, posterior = None, None
    checks: list[Check] = []
    if readings is not None:
        noise = training.noise * trainer.noise_unit if readings.noise is None else readings.noise
    if trainer.is_inverse:
        posterior, temperature_deviation = laplace_posterior(trainer, training)
        checks += _uniqueness_checks(ansatz.layout, posterior, temperature_deviation, bool(noise))
        checks += _unexplained(trainer, training)
    wall, end = (None, None) if trainer.is_inverse else _arrival(ansatz.layout, model)
    return Fit(
        model=replace(model, end=end),
        unknown={name: Estimate(value) for name, value in model.unknown.items()},
        history=dict(zip(trainer.columns(), training.history.T, strict=True)),
        noise=noise,
        wall_reached=wall,
        checks=checks,
        # Without noise, the posterior's width reflects the optimiser's tolerance, and is no error bar.
        posterior=posterior if noise else None,
    )


def _uniqueness_checks(
    layout: Atlas, posterior: Posterior, temperature_deviation: float, is_noisy: bool
) -> Iterator[Check]:
    """Check the relative standard deviations that the verdict does not see in the posterior.

    That is the temperature's. Exact data must fix the front and the constants almost exactly too.
    """
    deviations = {"temperature": temperature_deviation / layout.scales.temperature}
    if not is_noisy:
        front = posterior.factor[posterior.constants.size :]
        front_deviation = np.linalg.norm(front) / np.sqrt(max(len(front), 1))
        deviations = {"front": front_deviation / layout.scales.travel, **deviations}
        for name, deviation in zip(
            layout.problem.unknown, posterior.constants_deviation, strict=True
        ):
            deviations[f"constant {name}"] = deviation / UNKNOWN_SPREAD
    for name, deviation in deviations.items():
        message = (
            f"The {name} is not determined by what is given: its standard deviation is "
            f"{deviation:.2g} of its scale."
        )
        limit = NOISY_DOUBT if is_noisy else EXACT_DOUBT
        yield Check(Code.DETERMINACY, deviation, limit, message, name)


def _unexplained(trainer: Trainer, training: Training) -> Iterator[Check]:
    """The bands take the readings' errors to be independent. A probe's misfit that persists shows they are not."""
    readings, rows = trainer.ansatz.layout.problem.readings, trainer.rows(training)
    if readings is None or not readings.probes:
        return
    order = np.lexsort((readings.t, readings.probe))
    misfit = Residuals(trainer.ansatz, rows)(training.vector)[rows.at("readings")][order]
    size = np.linalg.norm(misfit)
    correlation = (misfit[1:] * misfit[:-1])[np.diff(readings.probe[order]) == 0].sum() / size**2
    if size > EXACT_DOUBT:
        message = (
            "The misfit to the readings is not noise: a probe's successive residuals have a "
            f"correlation of {correlation:.2f}, so the bands are too narrow. Use gauss-newton, "
            "which allows for a model discrepancy."
        )
        limit = max(PERSISTENT, 4 / len(misfit) ** 0.5)
        yield Check(Code.MISFIT_PATTERN, correlation, limit, message)


def _arrival(layout: Atlas, model: NetworkPair) -> tuple[float | None, float | None]:
    """The first wall that the front passes, and when. What the networks say of later times has no meaning."""
    if "y" in layout.problem.domain:
        return None, None
    (low, high), times = front_limits(layout.problem), np.linspace(*layout.problem.domain["t"], 257)

    def front(t: np.ndarray) -> np.ndarray:
        return model.front({"t": np.atleast_1d(t)}).value

    course = front(times)
    beyond = np.maximum(low - course, course - high)
    least = OVERSHOOT * layout.scales.travel
    first = int(np.argmax(beyond > least))
    if not len(short := np.flatnonzero(beyond[:first] < -least)):
        return None, None
    from scipy.optimize import brentq  # Slow to import, and most fronts reach no wall.

    wall = low if course[first] < low else high
    return wall, brentq(
        lambda t: front(t)[0] - wall, times[short[-1]], times[first], xtol=1e-12 * np.ptp(times)
    )


def _packed(trainings: Mapping[int, Training]) -> dict[str, np.ndarray]:
    return {
        f"{start}.{name}": np.asarray(v)
        for start, each in trainings.items()
        for name, v in vars(each).items()
    }


def _unpacked(arrays: Mapping[str, Any]) -> dict[int, Training]:
    starts = {int(key.partition(".")[0]) for key in arrays}
    return {
        start: Training(**{f.name: arrays[f"{start}.{f.name}"][()] for f in fields(Training)})
        for start in starts
    }
