"""The outer loop of `natural-gradient` starts anew until a fit holds on fresh points.

Gauss-Newton on a problem's residuals is the energy natural gradient of Müller and Zeinhofer
(arXiv:2302.13163).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.errors import TrainingError
from stefan_eqx.posterior import point_estimates
from stefan_eqx.problem import Problem
from stefan_eqx.result import Fit, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.networks.derivatives import trace
from stefan_eqx.solvers.networks.factories import blamed, tied_to_factories
from stefan_eqx.solvers.networks.natural_gradient.ansatz import Ansatz, Atlas
from stefan_eqx.solvers.networks.natural_gradient.events import first_excess, wall_arrival
from stefan_eqx.solvers.networks.natural_gradient.journal import TrainingJournal
from stefan_eqx.solvers.networks.natural_gradient.laplace import (
    determinacy_checks,
    laplace_posterior,
    misfit_checks,
)
from stefan_eqx.solvers.networks.natural_gradient.method import TUNING, NaturalGradient
from stefan_eqx.solvers.networks.natural_gradient.shapes.ansatz import ShapeAtlas
from stefan_eqx.solvers.networks.natural_gradient.shapes.training import new_shape_trainer
from stefan_eqx.solvers.networks.natural_gradient.training import Trainer, Training
from stefan_eqx.solvers.networks.natural_gradient.windows import (
    WindowStepping,
    allowed_residual,
    falls_behind,
    stops_of,
    suits_windows,
)
from stefan_eqx.solvers.networks.stacks import trace_core
from stefan_eqx.verification.verdict import verify

# These checks fail for what the problem is given, which no new start changes.
INCURABLE = {
    Code.DETERMINACY,
    Code.PROBE_COUNT,
    Code.RECORD_LENGTH,
    Code.MISFIT_PATTERN,
    Code.UNSTATED_WALL,
}

Start = Callable[[], tuple[Fit, bool]]
"""A start trains a fit, and says whether that may stand if it is verified."""


def train(
    problem: Problem, settings: NaturalGradient, seed: int, checkpoint: Checkpoint, report: Report
) -> Fit:
    """Return the first fit that no new start could improve, or else the best of them all.

    Raise a TrainingError if every start meets a residual or a derivative that is not finite.
    """
    rehearse(problem, settings)
    journal = TrainingJournal(tied_to_factories(checkpoint, settings), report)
    starts = (_shape_starts if problem.level_set else _starts)(problem, settings, seed, journal)
    others: list[tuple[tuple[bool, bool, float], Fit]] = []
    for start in starts:
        try:
            with np.errstate(all="ignore"):
                fit, may_stand = start()
        except FloatingPointError:
            continue
        verdict = verify(problem, fit, seed, trial=True)
        residual = max(verdict.residuals.values())
        really_melts = (
            verdict.needs_second_front and residual <= TUNING.close_fit * verdict.tolerance
        )
        if may_stand and (verdict.failed <= INCURABLE or really_melts):
            return fit
        others.append(((not verdict.verified, not may_stand, residual), fit))
    if not others:
        raise TrainingError(
            "from every start, a residual or its derivative became NaN or infinite. Check that "
            "each formula has a value wherever the front may go"
            + ("" if problem.level_set else ", or use gauss-newton")
        )
    advice = "No start of natural-gradient was verified. " + (
        "A shorter domain.t is easier, and the settings width and steps give it more room."
        if problem.level_set
        else "Try gauss-newton, which follows sharper and longer problems."
    )
    (has_failed, *_), best = min(others, key=lambda pair: pair[0])
    return replace(best, notes=(advice, *best.notes)) if has_failed else best


def _shape_starts(
    problem: Problem, settings: NaturalGradient, seed: int, journal: TrainingJournal
) -> list[Start]:
    """Return the starts for a level set, each of which is wider than the last."""
    atlas = ShapeAtlas.of(problem)

    def start(index: int) -> tuple[Fit, bool]:
        trainer = new_shape_trainer(atlas, settings, seed, index)
        return _fit(trainer, journal.run(trainer, trainer.start(), f"start {index + 1}")), True

    return [partial(start, index) for index in range(settings.restarts + 1)]


def _starts(
    problem: Problem, settings: NaturalGradient, seed: int, journal: TrainingJournal
) -> list[Start]:
    """Return the starts in the order in which they are tried.

    Each spans the whole duration, and is wider than the last. But where the problem suits windows,
    they take the second place, or the first if a phase has to wait.
    """
    atlas = Atlas.of(problem)
    has_windows = settings.restarts > 0 and suits_windows(atlas.problem)
    may_wait = has_windows and first_excess(atlas) < TUNING.overshoot
    # Each stop costs a window, and their mean one would be allowed this much.
    allowed = allowed_residual(settings, 1 / len(stops_of(atlas.problem)) if has_windows else 1)

    def whole_span(index: int) -> tuple[Fit, bool]:
        trainer = new_trainer(atlas, settings, seed, index)

        def yields(training: Training) -> bool:
            """Return whether windows would do better than the first start."""
            is_rivalled = has_windows and index == 0
            return is_rivalled and falls_behind(training, trainer.fresh_residual(training), allowed)

        training = journal.run(trainer, trainer.start(), f"start {index + 1}", yields)
        fit = _fit(trainer, training)
        # A phase that should have waited grows into its wall, and seems to need a second front.
        is_mirrored = may_wait and wall_arrival(atlas, fit.model)[1] == atlas.problem.domain["t"][0]
        return fit, not (is_mirrored or yields(training))

    def in_windows() -> tuple[Fit, bool]:
        if (fit := WindowStepping(atlas, settings, seed, journal).fit()) is None:
            raise FloatingPointError("not even the shortest first window could be trained")
        return fit, True

    starts: list[Start] = [partial(whole_span, index) for index in range(settings.restarts + 1)]
    if has_windows:
        starts.insert(0 if first_excess(atlas) < -TUNING.overshoot else 1, in_windows)
    return starts[: settings.restarts + 1]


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
            if problem.level_set:
                shapes = new_shape_trainer(ShapeAtlas.of(problem), settings, 0, 0).ansatz
                for own in shapes.networks.values():
                    trace_core(own.core, own.frame.input_counts()[own.is_level])
                return
            for network in new_trainer(Atlas.of(problem), settings, 0, 0).ansatz.networks.values():
                trace(network)


def _fit(trainer: Trainer, training: Training) -> Fit:
    """Return the fit that a finished training gives.

    An inverse problem gets a posterior and its checks. A direct one ends where a front
    x = s(y, t) meets a wall.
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
        checks += determinacy_checks(atlas, model, posterior, temperature_deviation, bool(noise))
        checks += misfit_checks(trainer, training)
    wall = None
    if not (trainer.is_inverse or atlas.problem.level_set):
        reached, end = wall_arrival(atlas, model)
        if end != atlas.problem.domain["t"][0]:
            wall, model = reached, replace(model, end=end)
    return Fit(
        model=model,
        unknown=point_estimates(model.unknown),
        history=dict(zip(trainer.columns(), training.history.T, strict=True)),
        noise=noise,
        wall_reached=wall,
        checks=checks,
        notes=notes,
        # Without noise, the posterior's width reflects the tolerance, and is no error bar.
        posterior=posterior if noise else None,
    )
