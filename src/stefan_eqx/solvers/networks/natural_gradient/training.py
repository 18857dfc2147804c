"""Training from one start, in rounds of a few steps.

Each round draws new points, which first test the last round. The objective is the negative log
posterior, times `physics_sd` squared. In that posterior the physics' residual has the standard
deviation `physics_sd`, and the readings have their noise. In an inverse problem, the weights have a
normal prior about their start. `physics_sd` shrinks round by round, so the smoothest solution that
meets the data is approached from smoother ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics import Jet, Points
from stefan_eqx.problem import unstated_functions
from stefan_eqx.solvers.networks.derivatives import pull_back
from stefan_eqx.solvers.networks.model import band_grid
from stefan_eqx.solvers.networks.natural_gradient.ansatz import Ansatz
from stefan_eqx.solvers.networks.natural_gradient.least_squares import (
    Normal,
    Objective,
    Vector,
    WeightIterate,
)
from stefan_eqx.solvers.networks.natural_gradient.method import TUNING, NaturalGradient
from stefan_eqx.solvers.networks.natural_gradient.residuals import CollocationRows, Residuals
from stefan_eqx.verification.thresholds import THRESHOLDS

Observer = Callable[[int, WeightIterate], None]
"""A function that is called after each step, with the steps so far and the new iterate."""


@dataclass(frozen=True, kw_only=True)
class Training:
    """The state of one start between two rounds, which is what a checkpoint holds."""

    vector: Vector
    """The weights and the unknown constants' entries."""
    noise: float
    """The relative noise in the readings' mean."""
    points: int
    """The number of points inside a phase, in one dimension."""
    rounds_done: int
    """The number of rounds so far."""
    steps_done: int = 0
    """The number of steps so far, with those of the warm-up, which `history` leaves out."""
    damping: float = TUNING.first_damping
    """The damping of the next step."""
    physics_sd: float = TUNING.first_physics_sd
    """The standard deviation that the objective allows the physics' relative residual."""
    physics_residual: float = np.inf
    """The norm of the physics' relative residuals at the points of the last round."""
    is_done: bool = False
    """Whether no more rounds follow."""
    history: Float[np.ndarray, "steps columns"] = field(default_factory=lambda: np.zeros((0, 0)))
    """A row for each step, under the headings of `Trainer.columns`."""

    @property
    def readings_weight(self) -> float:
        """The readings' weight against the physics'. Exact ones count as any condition does."""
        return self.physics_sd / max(self.noise, self.physics_sd)


@dataclass(frozen=True, eq=False)
class Trainer:
    """What stays fixed during one start, with the methods that advance its `Training`.

    `points` is the first round's number. A round's points depend on `seed` and its index alone, so
    a resumed run ends with the same bytes.
    """

    ansatz: Ansatz
    settings: NaturalGradient
    seed: tuple[int, ...]
    points: int

    @cached_property
    def is_inverse(self) -> bool:
        """Whether the problem leaves a function or a constant unstated, and so needs the prior."""
        problem = self.ansatz.atlas.problem
        return bool(unstated_functions(problem) or problem.unknown)

    @cached_property
    def noise_unit(self) -> float:
        """The noise of one reading, in the problem's units, for which `Training.noise` is 1."""
        readings = self.ansatz.atlas.problem.readings
        count = 1 if readings is None else float(readings.count.sum())
        return self.ansatz.atlas.scales.temperature * count**0.5

    def start(self) -> Training:
        """Return the state before the first round. A noise that is not stated starts at 0."""
        readings = self.ansatz.atlas.problem.readings
        noise = 0.0 if readings is None else (readings.noise or 0.0) / self.noise_unit
        return Training(vector=self.ansatz.initial, noise=noise, points=self.points, rounds_done=0)

    def rows(self, training: Training) -> CollocationRows:
        """Return the rows of the round that follows `training`."""
        random = np.random.default_rng([*self.seed, training.rounds_done])
        return CollocationRows.draw(self.ansatz.atlas, training.points, random)

    def residuals(self, rows: CollocationRows, training: Training | None = None) -> Residuals:
        """Return the residuals at these rows, as they are in the round that follows `training`."""
        return Residuals(self.ansatz, rows, training is not None and training.rounds_done == 0)

    def round_steps(self, training: Training) -> int:
        """Return the most steps of the round that follows `training`."""
        return TUNING.round_steps

    def round_aim(self, training: Training) -> float:
        """Return the norm of the residuals with which that round ends sooner."""
        return self.settings.tolerance / 2

    def value_rows(self, name: int | str, vector: Vector, points: Points) -> np.ndarray:
        """Return the derivatives of one network's values by its weights."""
        value = np.array(Jet(1.0))[:, None] * np.ones_like(points["t"])
        return pull_back(self.ansatz.network(name, vector), points, value)[0]

    def inside_points(self, rows: CollocationRows, vector: Vector) -> dict[int, Points]:
        """Return the points of each phase's heat equation."""
        at = {"t": rows.t, "y": rows.y}
        at["x"] = rows.x(self.ansatz.model(vector).front(at).value)
        return {
            condition.side: {axis: values[block] for axis, values in at.items()}
            for condition, block in rows.blocks.items()
            if condition.place == "inside" and condition.side is not None
        }

    def front_coefficients(self, vector: Vector) -> tuple[np.ndarray, np.ndarray]:
        """Return the front's values on `band_grid`, and their derivatives by its weights."""
        grid = band_grid(self.ansatz.atlas.problem)
        mesh = np.meshgrid(*grid.values(), indexing="ij")
        points = dict(zip(grid, map(np.ravel, mesh), strict=True))
        values = self.ansatz.model(vector).front(points).value
        return values, self.value_rows("front", vector, points)

    def objective(self, training: Training, rows: CollocationRows) -> Objective:
        """Return the objective of the round that follows `training`, on these rows."""
        residuals = self.residuals(rows, training)
        weight = np.where(rows.at("readings"), training.readings_weight, 1)
        return Objective(
            residuals=lambda vector: weight * residuals(vector),
            jacobian=lambda vector: weight[:, None] * residuals.jacobian(vector),
            centre=self.ansatz.initial,
            decay=(training.physics_sd / TUNING.weight_sd) ** 2 if self.is_inverse else 0.0,
        )

    def fresh_residual(self, training: Training) -> float:
        """Return the norm of the relative residuals at points on which no step has been taken."""
        return float(np.linalg.norm(self.residuals(self.rows(training))(training.vector)))

    def run_round(self, training: Training, observe: Observer = lambda *_: None) -> Training:
        """Take a round of steps on new points, show each to `observe`, and return the new state.

        Training is done once the new points met the tolerance before any step on them, once the
        steps are used up, or once the objective has settled with the physics at its tightest.
        """
        rows, tolerance = self.rows(training), self.settings.tolerance
        objective = self.objective(training, rows)
        vector, steps = training.vector, training.steps_done
        for iterate in self._warm_up(training, rows, objective):
            vector, steps = iterate.vector, steps + 1
            observe(steps, iterate)
        iterate = objective.iterate_at(vector, training.damping)
        fresh, history, is_settled = iterate.residual, list(training.history), False
        last_step = min(len(history) + self.round_steps(training), self.settings.steps)
        while not is_settled and len(history) < last_step:
            last, iterate = iterate, objective.descend(iterate)
            history.append(self._history_row(len(history) + 1, rows, iterate))
            observe(steps := steps + 1, iterate)
            gain = 1 - objective.loss(iterate) / max(objective.loss(last), np.finfo(float).tiny)
            is_settled = iterate is last or (
                gain < TUNING.settled_gain and iterate.damping < objective.decay
            )
            if np.linalg.norm(iterate.residual) < self.round_aim(training):
                break

        noise, physics = self._noise(training, rows, objective, iterate), ~rows.at("readings")
        floor = max(1 / TUNING.tightening * noise, tolerance / TUNING.tightening)
        # However noisy the readings, the physics has its verdict to pass.
        floor = min(floor, THRESHOLDS.negligible_error)
        expected = max(training.physics_residual, floor)
        is_overfit = np.linalg.norm(fresh[physics]) > TUNING.overfit_ratio * expected
        is_tight = training.physics_sd < TUNING.floor_margin * floor
        is_done = (
            np.linalg.norm(fresh) < tolerance
            or len(history) == self.settings.steps
            or (is_tight and is_settled and not is_overfit)
        )
        tighter = max(training.physics_sd / TUNING.tightening, floor)
        return Training(
            vector=iterate.vector,
            noise=noise,
            points=min(
                training.points * (2 if is_overfit else 1), TUNING.most_points * self.points
            ),
            rounds_done=training.rounds_done + 1,
            steps_done=steps,
            damping=iterate.damping,
            physics_sd=training.physics_sd if is_done else tighter,
            physics_residual=float(np.linalg.norm(iterate.residual[physics])),
            is_done=bool(is_done),
            history=np.array(history),
        )

    def columns(self) -> list[str]:
        """Return the headings of `Training.history`."""
        losses = [f"loss_{condition.name}" for condition in self.ansatz.atlas.conditions()]
        constants = [f"unknown_{name}" for name in self.ansatz.atlas.problem.unknown]
        return ["step", "loss", *losses, *constants]

    def _warm_up(
        self, training: Training, rows: CollocationRows, objective: Objective
    ) -> Iterator[WeightIterate]:
        """Yield the iterates that precede the first round, where a phase starts from nothing.

        There the temperatures are first fitted to a front that is held, as the heat balance of
        temperatures that have yet to form would drive the front back through its wall.
        """
        ansatz = self.ansatz
        if (
            training.rounds_done
            or ansatz.atlas.empty_side is None
            or "front" not in ansatz.networks
        ):
            return
        row_mask, column_mask = np.ones(len(rows.t)), np.zeros(len(training.vector))
        for condition, block in rows.blocks.items():
            row_mask[block] = condition.place != "front" or condition.unit == "temperature"
        for side in ansatz.atlas.problem.phases:
            column_mask[ansatz.columns[side]] = 1
        mask = np.outer(row_mask, column_mask)
        held = replace(
            objective,
            residuals=lambda vector: row_mask * objective.residuals(vector),
            jacobian=lambda vector: mask * np.asarray(objective.jacobian(vector)),
        )
        iterate = held.iterate_at(training.vector, training.damping)
        for _ in range(TUNING.warm_up_steps):
            yield (iterate := held.descend(iterate))

    def _history_row(self, step: int, rows: CollocationRows, iterate: WeightIterate) -> np.ndarray:
        """Return the step's number, the loss, each condition's term and the unknown constants."""
        terms = [np.sum(iterate.residual[block] ** 2) for block in rows.blocks.values()]
        constants = self.ansatz.constants(iterate.vector[self.ansatz.columns["unknown"]])
        return np.array([step, sum(terms), *terms, *constants.values()])

    def _noise(
        self,
        training: Training,
        rows: CollocationRows,
        objective: Objective,
        iterate: WeightIterate,
    ) -> float:
        """Return the relative noise in the readings' mean, as stated or else as estimated.

        The estimate is MacKay's, from the misfit and the degrees of freedom that the fit has left.
        """
        readings, measured = self.ansatz.atlas.problem.readings, rows.at("readings")
        if readings is None or readings.noise is not None:
            return training.noise
        normal = Normal(objective.jacobian(iterate.vector))
        normal.factorise(objective.decay + iterate.damping)
        freedom = max(measured.sum() - normal.variances(normal.jacobian[measured]).sum(), 1)
        misfit = np.linalg.norm(iterate.residual[measured]) / training.readings_weight
        return float(misfit / freedom**0.5)
