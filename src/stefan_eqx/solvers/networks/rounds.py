"""Training from one start, in rounds of a few steps. Each round draws new points, which first test the last round.

The objective is the negative log posterior, times slack^2. The physics may be missed by `slack`, the readings by their
noise, and in an inverse problem the weights stray from their start by PRIOR_SPREAD. The slack shrinks round by round,
so the smoothest solution that meets the data is approached from smoother ones.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from stefan_eqx.problem.unstated import unstated_functions
from stefan_eqx.solvers.networks.ansatz import Ansatz, Vector
from stefan_eqx.solvers.networks.collocation import Rows
from stefan_eqx.solvers.networks.least_squares import Iterate, Normal, Objective
from stefan_eqx.solvers.networks.natural_gradient_method import NaturalGradient
from stefan_eqx.solvers.networks.residuals import Residuals

ROUND = 10  # steps
WARM_UP = 6  # steps, before the first round
FIRST_SLACK, TIGHTENING = 1e-2, 10
NOISY_SLACK = 0.1  # of the noise in the readings' mean: tighter physics would not change the answer
LOOSEST_SLACK = 3e-4  # However noisy the readings, the physics has its verdict to pass.
PRIOR_SPREAD = 0.7  # chosen on the paper's noisy cells, where 0.5 to 1 do about as well
SETTLED = (
    1e-3  # A barely damped step that gains less than this share of the objective ends its round.
)
OVERFIT, MOST_POINTS = (
    10,
    4,
)  # Fresh points that miss this much more double the points, up to this factor.


@dataclass(frozen=True, kw_only=True)
class Training:
    """All that one start has come to, between two rounds.

    `noise` is that of the readings' mean, and `miss` the norm of the physics' residuals at the points of the last
    round, both relative. `history` has a row for each step.
    """

    vector: Vector
    noise: float
    points: int
    rounds: int = 0
    damping: float = 1e-2
    slack: float = FIRST_SLACK
    miss: float = np.inf
    is_done: bool = False
    history: Float[np.ndarray, "steps columns"] = field(default_factory=lambda: np.zeros((0, 0)))


@dataclass(frozen=True, eq=False)
class Trainer:
    """The points of a round depend on `seed` and its number alone, so a resumed run ends with the same bytes."""

    ansatz: Ansatz
    settings: NaturalGradient
    seed: tuple[int, ...]
    points: int

    @cached_property
    def is_inverse(self) -> bool:
        problem = self.ansatz.layout.problem
        return bool(unstated_functions(problem) or problem.unknown)

    @cached_property
    def noise_unit(self) -> float:
        """The noise of one reading, in the problem's units, for which `Training.noise` is 1."""
        layout, readings = self.ansatz.layout, self.ansatz.layout.problem.readings
        return layout.scales.temperature * (
            1 if readings is None else float(readings.count.sum()) ** 0.5
        )

    def start(self) -> Training:
        readings = self.ansatz.layout.problem.readings
        noise = 0.0 if readings is None else (readings.noise or 0.0) / self.noise_unit
        return Training(vector=self.ansatz.initial, noise=noise, points=self.points)

    def rows(self, training: Training) -> Rows:
        return Rows.draw(
            self.ansatz.layout,
            training.points,
            np.random.default_rng([*self.seed, training.rounds]),
        )

    def objective(self, training: Training, rows: Rows) -> Objective:
        residuals = Residuals(self.ansatz, rows, continued=training.rounds == 0)
        weight = np.where(rows.at("readings"), _trust(training), 1)
        return Objective(
            residuals=lambda vector: weight * residuals(vector),
            jacobian=lambda vector: weight[:, None] * residuals.jacobian(vector),
            centre=self.ansatz.initial,
            decay=(training.slack / PRIOR_SPREAD) ** 2 if self.is_inverse else 0.0,
        )

    def round(self, training: Training) -> Training:
        rows = self.rows(training)
        objective, physics = self.objective(training, rows), ~rows.at("readings")
        vector = training.vector if training.rounds else self._warmed_up(training, rows, objective)
        iterate = Iterate(
            vector=vector, residual=objective.residuals(vector), damping=training.damping
        )
        fresh, history = iterate.residual, list(training.history)
        is_settled = False
        while not is_settled and len(history) < min(
            len(training.history) + ROUND, self.settings.steps
        ):
            last, iterate = iterate, objective.descend(iterate) or iterate
            history.append(self._record(len(history) + 1, rows, iterate))
            gain = 1 - objective.loss(iterate) / max(objective.loss(last), np.finfo(float).tiny)
            is_settled = iterate is last or (gain < SETTLED and iterate.damping < objective.decay)
            if np.linalg.norm(iterate.residual) < self.settings.tolerance / 2:
                break

        noise = self._noise(training, rows, objective, iterate)
        least = float(
            np.clip(NOISY_SLACK * noise, self.settings.tolerance / TIGHTENING, LOOSEST_SLACK)
        )
        is_overfit = np.linalg.norm(fresh[physics]) > OVERFIT * max(training.miss, least)
        # The estimate of a noise that is not stated never comes quite to rest.
        is_tight = training.slack < 1.25 * least
        is_exact = np.linalg.norm(fresh) < self.settings.tolerance
        is_done = (
            is_exact
            or len(history) == self.settings.steps
            or (is_tight and is_settled and not is_overfit)
        )
        return replace(
            training,
            vector=iterate.vector,
            noise=noise,
            points=min(training.points * (2 if is_overfit else 1), MOST_POINTS * self.points),
            rounds=training.rounds + 1,
            damping=iterate.damping,
            slack=training.slack if is_done else max(training.slack / TIGHTENING, least),
            miss=float(np.linalg.norm(iterate.residual[physics])),
            is_done=bool(is_done),
            history=np.array(history),
        )

    def columns(self) -> list[str]:
        """The headings of `Training.history`."""
        losses = [f"loss_{condition.name}" for condition in self.rows(self.start()).blocks]
        return [
            "step",
            "loss",
            *losses,
            *(f"unknown_{name}" for name in self.ansatz.layout.problem.unknown),
        ]

    def _warmed_up(self, training: Training, rows: Rows, objective: Objective) -> Vector:
        """Where a phase starts from nothing, the temperatures are first fitted to a front that is held.

        The heat balance of temperatures that have yet to form would drive the front back through its wall.
        """
        if self.ansatz.layout.empty_side is None or "front" not in self.ansatz.networks:
            return training.vector
        counts, moves = np.ones(len(rows.t)), np.zeros(len(training.vector))
        for condition, block in rows.blocks.items():
            counts[block] = condition.place != "front" or condition.unit == "temperature"
        for side in self.ansatz.layout.problem.phases:
            moves[self.ansatz.columns[side]] = 1
        held = replace(
            objective,
            residuals=lambda vector: counts * objective.residuals(vector),
            jacobian=lambda vector: counts[:, None] * objective.jacobian(vector) * moves,
        )
        iterate = Iterate(
            vector=training.vector,
            residual=held.residuals(training.vector),
            damping=training.damping,
        )
        for _ in range(WARM_UP):
            iterate = held.descend(iterate) or iterate
        return iterate.vector

    def _record(self, step: int, rows: Rows, iterate: Iterate) -> np.ndarray:
        terms = [np.sum(iterate.residual[block] ** 2) for block in rows.blocks.values()]
        constants = self.ansatz.constants(iterate.vector[self.ansatz.columns["unknown"]])
        return np.array([step, sum(terms), *terms, *constants.values()])

    def _noise(
        self, training: Training, rows: Rows, objective: Objective, iterate: Iterate
    ) -> float:
        """As stated, or else from the misfit and the degrees of freedom that the fit has left (MacKay's estimate)."""
        readings, measured = self.ansatz.layout.problem.readings, rows.at("readings")
        if readings is None or readings.noise is not None:
            return training.noise
        normal = Normal(objective.jacobian(iterate.vector))
        normal.factorise(objective.decay + iterate.damping)
        freedom = max(measured.sum() - normal.variances(normal.jacobian[measured]).sum(), 1)
        return float(np.linalg.norm(iterate.residual[measured]) / _trust(training) / freedom**0.5)


def _trust(training: Training) -> float:
    """The readings' weight against the physics'. Exact ones count as any other condition does."""
    return training.slack / max(training.noise, training.slack)
