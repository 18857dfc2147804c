"""The outer loop of `natural-gradient` starts anew until a fit holds on fresh points.

The fit of an inverse problem gets Laplace's approximation of the posterior, and the checks that go
with it. Gauss-Newton on a problem's residuals is the energy natural gradient of Müller and
Zeinhofer (arXiv:2302.13163).
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

from stefan_eqx.checks import Check, Code
from stefan_eqx.errors import TrainingError
from stefan_eqx.physics import Jet, Points
from stefan_eqx.posterior import Estimate, Posterior
from stefan_eqx.problem import TOLERANCES, Problem, front_limits
from stefan_eqx.result import Fit, Progress, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.networks.derivatives import pull_back, trace
from stefan_eqx.solvers.networks.factories import blamed, tied_to_factories
from stefan_eqx.solvers.networks.model import NetworkPair, band_grid, log_parametrisation
from stefan_eqx.solvers.networks.natural_gradient.ansatz import Ansatz, Atlas
from stefan_eqx.solvers.networks.natural_gradient.least_squares import Normal
from stefan_eqx.solvers.networks.natural_gradient.method import TUNING, NaturalGradient
from stefan_eqx.solvers.networks.natural_gradient.residuals import Residuals
from stefan_eqx.solvers.networks.natural_gradient.training import Trainer, Training
from stefan_eqx.verification.thresholds import THRESHOLDS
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
    return replace(min(failed, key=lambda pair: pair[0])[1], notes=(advice,))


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
    if (readings := atlas.problem.readings) is not None:
        noise = training.noise * trainer.noise_unit if readings.noise is None else readings.noise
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


def laplace_posterior(trainer: Trainer, training: Training) -> tuple[Posterior, float]:
    """Return the posterior, and the rms standard deviation of the temperature over the material.

    The posterior's variables are the logarithms of the constants over their guesses, and then the
    front's values on `band_grid`, unless the front is given. The weights are integrated out.
    """
    ansatz, vector, rows = trainer.ansatz, training.vector, trainer.rows(training)
    problem, model = ansatz.atlas.problem, ansatz.model(vector)
    # The physics is known no better than it was met.
    training = replace(training, physics_sd=max(training.physics_sd, training.physics_residual))
    objective = trainer.objective(training, rows)
    normal = Normal(objective.jacobian(vector))
    normal.factorise(objective.decay)
    # Where rounding forced a larger shift, the variance grows with it, so the prior stays as wide.
    variance = training.physics_sd**2 * normal.shift / objective.decay

    def gradients(name: int | str, points: Points) -> Float[np.ndarray, "points weights"]:
        """Return the derivatives of one network's values by the whole vector."""
        value = np.array(Jet(1.0))[:, None] * np.ones_like(points["t"])
        padded = np.zeros((len(points["t"]), len(vector)))
        padded[:, ansatz.columns[name]] = pull_back(ansatz.network(name, vector), points, value)[0]
        return padded

    at = {"t": rows.t, "y": rows.y}
    at["x"] = rows.x(model.front(at).value)
    inside = [
        gradients(condition.side, {axis: values[block] for axis, values in at.items()})
        for condition, block in rows.blocks.items()
        if condition.place == "inside" and condition.side is not None
    ]
    temperature_variance = variance * normal.variances(np.vstack(inside)).mean()

    count = len(problem.unknown)
    mean = TUNING.log_scale * vector[ansatz.columns["unknown"]]
    slopes = TUNING.log_scale * np.eye(count, len(vector), ansatz.columns["unknown"].start)
    if "front" in ansatz.networks:
        grid = band_grid(problem)
        mesh = np.meshgrid(*grid.values(), indexing="ij")
        points = dict(zip(grid, map(np.ravel, mesh), strict=True))
        mean = np.append(mean, model.front(points).value)
        slopes = np.vstack([slopes, gradients("front", points)])
    posterior = Posterior(
        mean=mean,
        factor=low_rank_factor(variance * normal.covariance(slopes)),
        constants=log_parametrisation(problem),
        front_size=len(mean) - count,
    )
    return posterior, float(np.sqrt(temperature_variance))


def low_rank_factor(covariance: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n rank"]:
    """Return F with few columns and F F' near the covariance, by Cholesky's method with pivoting.

    The variances are kept exactly. Rounding may have left the covariance slightly indefinite.
    """
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0))
    if not deviation.any():
        return deviation[:, None]
    divisor = np.where(deviation > 0, deviation, np.inf)
    correlation = covariance / np.outer(divisor, divisor)
    triangle, pivots, rank, _ = lapack.dpstrf(correlation, tol=TUNING.factor_tolerance, lower=True)
    factor = np.tril(triangle)[np.argsort(pivots), :rank]
    lengths = np.linalg.norm(factor, axis=1)
    return factor * (deviation / np.where(lengths > 0, lengths, 1))[:, None]


def determinacy_checks(
    atlas: Atlas, posterior: Posterior, temperature_deviation: float, is_noisy: bool
) -> Iterator[Check]:
    """Check those relative standard deviations that the verdict does not see in the posterior.

    Under noise that is the temperature's, which gets the verdict's limit for an unknown
    temperature. Exact data must fix the temperature, the front and the constants almost exactly.
    """
    deviations = {"temperature": temperature_deviation / atlas.scales.temperature}
    if not is_noisy:
        front = posterior.factor[posterior.constants.size :]
        front_deviation = np.linalg.norm(front) / np.sqrt(max(len(front), 1))
        deviations = {"front": front_deviation / atlas.scales.travel, **deviations}
        for name, deviation in zip(
            atlas.problem.unknown, posterior.constants_deviation, strict=True
        ):
            deviations[f"constant {name}"] = deviation / TUNING.log_scale
    for name, deviation in deviations.items():
        message = (
            f"The {name} is not determined by what is given: its standard deviation is "
            f"{deviation:.2g} of its scale."
        )
        limit = THRESHOLDS.vague_temperature if is_noisy else THRESHOLDS.negligible_error
        yield Check(Code.DETERMINACY, deviation, limit, message, name)


def misfit_checks(trainer: Trainer, training: Training) -> Iterator[Check]:
    """Check that a probe's successive residuals are nearly uncorrelated.

    The bands take the readings' errors to be independent, and a misfit that persists shows that
    they are not.
    """
    readings, rows = trainer.ansatz.atlas.problem.readings, trainer.rows(training)
    if readings is None or not readings.probes:
        return
    order = np.lexsort((readings.t, readings.probe))
    misfit = Residuals(trainer.ansatz, rows)(training.vector)[rows.at("readings")][order]
    size = np.linalg.norm(misfit)
    correlation = (misfit[1:] * misfit[:-1])[np.diff(readings.probe[order]) == 0].sum() / size**2
    if size > THRESHOLDS.negligible_error:
        message = (
            "The misfit to the readings is not noise: a probe's successive residuals have a "
            f"correlation of {correlation:.2f}, so the bands are too narrow. Use gauss-newton, "
            "which allows for a model discrepancy."
        )
        limit = max(TUNING.misfit_correlation, TUNING.correlation_sds / np.sqrt(len(misfit)))
        yield Check(Code.MISFIT_PATTERN, correlation, limit, message)
