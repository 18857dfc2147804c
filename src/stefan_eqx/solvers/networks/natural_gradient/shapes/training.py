"""Training a level set begins on the first part of the time, where the front has hardly moved."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stefan_eqx.physics import Points
from stefan_eqx.solvers.networks.natural_gradient.least_squares import Vector, WeightIterate
from stefan_eqx.solvers.networks.natural_gradient.method import SHAPES, NaturalGradient
from stefan_eqx.solvers.networks.natural_gradient.shapes.ansatz import ShapeAnsatz, ShapeAtlas
from stefan_eqx.solvers.networks.natural_gradient.shapes.points import PointDrawer
from stefan_eqx.solvers.networks.natural_gradient.shapes.residuals import ShapeResiduals
from stefan_eqx.solvers.networks.natural_gradient.shapes.rows import RowBuilder, ShapeRows
from stefan_eqx.solvers.networks.natural_gradient.training import Observer, Trainer, Training
from stefan_eqx.solvers.networks.shape_model import value_rows


def new_shape_trainer(
    atlas: ShapeAtlas, settings: NaturalGradient, seed: int, start: int
) -> "ShapeTrainer":
    """Return the trainer of the start with this index. Later ones have more units and points."""
    growth, random = 1 + SHAPES.restart_growth * start, np.random.default_rng([seed, 3, start])
    # A start that is smooth in its values may yet be singular in its rates.
    frame = atlas.new_frame(has_layers=start == 1 and not atlas.problem.readings)
    ansatz = ShapeAnsatz.in_frame(atlas, frame, settings, growth, random)
    points = round(growth**2 * settings.points * SHAPES.points[len(atlas.problem.space)])
    settings = settings.model_copy(
        update={
            "tolerance": settings.tolerance * SHAPES.tolerance,
            "steps": round(settings.steps * SHAPES.steps),
        }
    )
    return ShapeTrainer(ansatz, settings, (seed, 4, start), points)


@dataclass(frozen=True, eq=False)
class ShapeTrainer(Trainer):
    """This trainer draws each round's points about the level set as it then stands."""

    ansatz: ShapeAnsatz
    _draws: dict = field(default_factory=dict)
    """The latest draw is kept, as it first judges one round and then serves the next."""

    def rows(self, training: Training) -> Any:
        """Return the rows of the round that follows `training`."""
        rows, residual = self._drawn(training)
        weight = SHAPES.mean_weight * (1 - self._kinetic_share(training))
        rows = replace(rows, means={c: weight * matrix for c, matrix in rows.means.items()})
        return _with_robust_weights(rows, residual) if training.rounds_done else rows

    def residuals(self, rows: Any, training: Training | None = None) -> Any:
        """Return the residuals at these rows, as they are in the round that follows `training`."""
        if training is None:
            return ShapeResiduals(self.ansatz, rows)
        kinetics = SHAPES.kinetics * self._kinetic_share(training)
        return ShapeResiduals(self.ansatz, rows, self._is_early(training), kinetics)

    def round_steps(self, training: Training) -> int:
        """Return the most steps of the next round, which are few while the front moves far."""
        return SHAPES.early_steps if self._is_early(training) else SHAPES.round_steps

    def round_aim(self, training: Training) -> float:
        """Return the residual with which the next round ends sooner."""
        return SHAPES.early_aim if self._is_early(training) else super().round_aim(training)

    def run_round(self, training: Training, observe: Observer = lambda *_: None) -> Training:
        """Take a round of steps. It is undone if new points find the solution worse for it."""
        before = np.inf if self.is_inverse or self._is_early(training) else self._misfit(training)
        after = replace(super().run_round(training, observe), points=training.points)
        if self._is_early(training):
            is_spent = len(after.history) == self.settings.steps
            return replace(after, physics_sd=training.physics_sd, is_done=is_spent)
        if training.points > self.points:
            after = replace(after, is_done=True)
        elif self._has_stalled(after):
            after = replace(after, points=SHAPES.last_points * self.points)
        if self.is_inverse or self._misfit(after) < SHAPES.setback * before:
            return after
        return replace(after, vector=training.vector, damping=SHAPES.caution * training.damping)

    def value_rows(self, name: int | str, vector: Vector, points: Points) -> np.ndarray:
        """Return the derivatives of one network's values by its weights."""
        network: Any = self.ansatz.network(name, vector)
        return value_rows(network, points)

    def inside_points(self, rows: Any, vector: Vector) -> dict[int, Points]:
        """Return the points of each phase's heat equation."""
        assert isinstance(rows, ShapeRows)
        points = rows.points.items()
        return {c.side: at for c, at in points if c.place == "inside" and c.side is not None}

    def front_coefficients(self, vector: Vector) -> tuple[np.ndarray, np.ndarray]:
        """Return the level set's weights, which are its coefficients, and their own derivatives."""
        weights = vector[self.ansatz.columns["front"]]
        return weights, np.eye(len(weights))

    def _is_early(self, training: Training) -> bool:
        """Tell whether the next round is one of those in which the front finds its way."""
        return training.rounds_done < SHAPES.spans

    def _drawn(self, training: Training) -> tuple[ShapeRows, np.ndarray]:
        """Return the next round's rows with their plain weights, and the residuals there."""
        key = training.rounds_done, training.points, training.vector.tobytes()
        if key in self._draws:
            return self._draws[key]
        is_early = self._is_early(training)
        drawer = PointDrawer(
            atlas=self.ansatz.atlas,
            model=self.ansatz.model(training.vector),
            count=round(training.points * (SHAPES.early_points if is_early else 1)),
            span=1 if self.is_inverse else min((training.rounds_done + 1) / SHAPES.spans, 1),
            random=np.random.default_rng([*self.seed, training.rounds_done]),
        )
        # The anchors fade with the residual, so that they never bias the answer.
        fading = np.inf if is_early else SHAPES.anchor_weight * training.history[-1, 1] ** 0.5
        rows = RowBuilder(drawer).rows(min(fading, SHAPES.early_anchor_weight), is_early)
        self._draws.clear()
        self._draws[key] = rows, self.residuals(rows)(training.vector)
        return self._draws[key]

    def _misfit(self, training: Training) -> float:
        """Return the sum of the conditions' mean absolute residuals on new points.

        The local means and the stranded points count too.
        """
        rows, residual = self._drawn(training)
        plain = sum(
            np.abs(residual[block]) @ np.sqrt(volumes / (volumes.sum() or 1))
            for block, volumes in zip(rows.blocks.values(), rows.volumes.values(), strict=True)
        )
        means = [
            np.abs(m @ residual[rows.blocks[c]]).sum() / len(m) ** 0.5
            for c, m in rows.means.items()
        ]
        return float(plain + SHAPES.mean_weight * sum(means) + rows.stranded_share)

    def _kinetic_share(self, training: Training) -> float:
        """Return what is left of the kinetic flux, whose place the local means take.

        It makes heat from nothing, so it fades once the pieces have joined.
        """
        return SHAPES.kinetic_decay ** max(training.rounds_done - SHAPES.spans, 0)

    def _has_stalled(self, training: Training) -> bool:
        """Tell whether a direct problem's loss has ceased to fall, since the span was whole."""
        losses = training.history[SHAPES.spans * SHAPES.early_steps :, 1]
        recent = SHAPES.patience * SHAPES.round_steps
        if self.is_inverse or len(losses) <= recent:
            return False
        return bool(losses[-recent:].min() > SHAPES.stalled * losses[:-recent].min())

    def _warm_up(self, *_: Any) -> Iterator[WeightIterate]:
        """Yield nothing, as no phase of a level set starts from nothing."""
        yield from ()


def _with_robust_weights(rows: ShapeRows, residual: np.ndarray) -> ShapeRows:
    """Return the rows with Huber's weights, by which a large residual counts as its size alone.

    Where fronts join or vanish, the solution is singular. Squares would spend all of a network on
    those few points, although an error does harm only by the heat that it stands for. The
    local means keep their weights, as they hold that heat to account.
    """
    weights, means = dict(rows.weights), dict(rows.means)
    for condition, block in rows.blocks.items():
        sizes = np.abs(residual[block]) / np.sqrt(rows.volumes[condition])
        if condition.place != "readings" and (usual := np.median(sizes) if len(sizes) else 0):
            excess = np.maximum(sizes / (SHAPES.outlier * usual), 1)
            weights[condition] = weights[condition] / np.sqrt(excess)
            if condition in means:
                means[condition] = means[condition] * np.sqrt(excess)
    return replace(rows, weights=weights, means=means)
