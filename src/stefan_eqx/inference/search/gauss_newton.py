"""The most probable parameters, by Gauss-Newton steps. Each step also retunes the priors and the noise."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float

from stefan_eqx.inference.evidence import (
    LinearFit,
    Prior,
    Regression,
    nearest_within,
    variance_inflation,
)
from stefan_eqx.inference.forward import Simulation
from stefan_eqx.inference.history import History
from stefan_eqx.inference.observation.misfit import Misfit, Observations
from stefan_eqx.inference.observation.noise import NoiseModel
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.physics.scales import Scales
from stefan_eqx.problem.definition import Problem

SETTLED = (
    0.01  # A step of under a tenth of a standard deviation, squared, is not worth a simulation.
)
NEARBY, BACK = (
    9.0,
    0.5,
)  # Within three standard deviations, a step that undoes this share of the last is a zigzag.
LONGEST_STEP = (
    1.5  # in a constant's parameter; the linearisation says little of a factor beyond e^1.5
)
LOST = 4.0  # the cost of an observation that a step leaves beyond the solution's end
MOST_TEMPERED = (
    0.1  # in scale: with more noise than this, even a vague guess would hold the search back
)
CUTS = 5  # of a step that does not lower the cost, each to a third
EVALUATIONS = 25  # of the evidence in one step


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate:
    """A point of the search. Its `vector` holds the solver's parameters, the flaws' sizes and the drift."""

    observations: Observations
    noise: NoiseModel
    parameters: Parameters
    sizes: Float[np.ndarray, " flaws"]
    drift: Float[np.ndarray, " terms"]
    misfit: Misfit

    @staticmethod
    def at(
        observations: Observations,
        parameters: Parameters,
        sizes: np.ndarray,
        near: Simulation | None = None,
    ) -> "Iterate | None":
        """With white noise."""
        if (misfit := observations.misfit(parameters, sizes, near)) is None:
            return None
        forward = observations.forward
        noise = NoiseModel(
            problem=forward.problem, accuracy=forward.accuracy, scale=forward.scales.temperature
        )
        return Iterate(
            observations=observations,
            noise=noise,
            parameters=parameters,
            sizes=sizes,
            drift=np.zeros(0),
            misfit=misfit,
        )

    @property
    def vector(self) -> Float[np.ndarray, " size"]:
        return np.concatenate([self.parameters.vector, self.sizes, self.drift])

    @property
    def residual(self) -> Float[np.ndarray, " n"]:
        """What the drift leaves of the misfit."""
        return self.misfit.residual + self.noise.drift(len(self.misfit.residual)) @ self.drift

    def with_drift(self, level: float | None) -> "Iterate":
        noise = replace(self.noise, level=level)
        return replace(self, noise=noise, drift=np.zeros(noise.size))

    def moved(self, step: Float[np.ndarray, " size"]) -> "Iterate | None":
        vector, sizes, drift = np.split(
            self.vector + step, np.cumsum([len(self.parameters.vector), len(self.sizes)])
        )
        parameters = replace(self.parameters, vector=vector)
        misfit = self.observations.misfit(parameters, sizes, self.misfit.simulation)
        return (
            replace(self, parameters=parameters, sizes=sizes, drift=drift, misfit=misfit)
            if misfit
            else None
        )

    def regression(self, used: Bool[np.ndarray, " n"]) -> Regression:
        fixed = (
            Prior.fixed(self.parameters.constants.deviation),
            Prior.fixed(np.ones(len(self.sizes))),
        )
        prior = Prior.joint(
            [fixed[0], *self.parameters.functions.priors(), fixed[1], self.noise.prior()]
        )
        jacobian = np.hstack([self.misfit.jacobian, self.noise.drift(len(used))])
        return Regression(
            prior, self.vector, self.noise.blocks(self.misfit, self.residual, jacobian, used)
        )

    def bounds(self) -> tuple[Float[np.ndarray, "m size"], Float[np.ndarray, " m"]]:
        """G and h, for G step <= h: a guess keeps its sign, and a hidden temperature its side of the melting point."""
        parameters, problem, size = self.parameters, self.noise.problem, len(self.vector)
        constants, signed = parameters.constants, parameters.constants.signed
        slopes = [-np.sign(constants.guess[signed])[:, None] * np.eye(constants.size, size)[signed]]
        room = [0.999 * np.abs(list(parameters.values.values()))[signed] / constants.unit[signed]]
        middle = {axis: np.mean(ends) for axis, ends in problem.domain.items()} | parameters.values
        for terms, limit in parameters.functions.bounds(
            problem.evaluate(problem.front.temperature, middle)
        ):
            slopes.append(np.pad(terms, ((0, 0), (constants.size, size - len(parameters.vector)))))
            room.append(limit - terms @ parameters.coefficients)
        return np.vstack(slopes), np.concatenate(room)


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum:
    """Where a search ended, with the Laplace approximation of the posterior there."""

    iterate: Iterate
    linear_fit: LinearFit
    used: Bool[np.ndarray, " n"]
    """The observations that the solution reaches, but for spikes."""
    hyper: np.ndarray
    """As tuned, before any tempering."""
    remainder: Float[np.ndarray, " fixed"]
    """The step that was not taken, but for the drift's."""
    converged: bool
    strain: float
    """By how many standard deviations the bounds hold the parameters back."""

    @property
    def problem(self) -> Problem:
        """The problem, with the guesses from which the search last started."""
        return self.iterate.noise.problem

    @property
    def scales(self) -> Scales:
        """The scales by which the residuals are divided."""
        return self.iterate.observations.forward.scales

    @property
    def reading_residuals(self) -> Float[np.ndarray, " readings"]:
        """The fit less each reading of temperature, in its own unit; NaN if it is not used."""
        readings = self.problem.readings
        assert readings is not None
        weighted = np.where(self.used, self.iterate.misfit.residual, np.nan)[: len(readings.t)]
        return weighted * self.scales.temperature / np.sqrt(readings.count)

    @property
    def parameters(self) -> Parameters:
        return self.iterate.parameters

    @property
    def simulation(self) -> Simulation:
        return self.iterate.misfit.simulation

    @property
    def noise(self) -> Float[np.ndarray, " n"]:
        """Each observation's white noise, in scale."""
        return self.linear_fit.noise[self.iterate.noise.groups(self.iterate.misfit)]

    @property
    def is_patterned(self) -> bool:
        """Whether the readings' misses, with the drift left in, follow one another or exceed the stated noise."""
        misfit = self.iterate.misfit
        rows = self.used & (misfit.source >= 0)
        noise = np.where(
            misfit.stated_noise > 0,
            np.maximum(misfit.stated_noise, self.iterate.noise.accuracy),
            self.noise,
        )
        spare = rows.sum() - self.linear_fit.degrees_of_freedom
        misses = misfit.residual + misfit.jacobian @ self.remainder
        return variance_inflation((misses / noise)[rows], spare) > 1

    @property
    def systematic_miss(self) -> float:
        """The root mean square of the drift, in scale."""
        iterate, readings = self.iterate, self.iterate.noise.problem.readings
        if readings is None:
            return 0.0
        drift = iterate.noise.drift(len(readings.t)) @ iterate.drift
        return float(np.sqrt(np.sum(drift**2) / readings.count.sum()))


def descend(
    iterate: Iterate, history: History, steps: int, hyper: np.ndarray | None = None
) -> Optimum:
    """`hyper` is where the tuning of the priors and the noise starts."""
    last, pace = np.zeros(len(iterate.vector)), 1.0
    for count in range(steps + 1):
        used = np.isfinite(iterate.misfit.residual) & ~iterate.noise.spikes(iterate.misfit)
        regression = iterate.regression(used)
        is_apt = hyper is not None and len(hyper) == len(regression.start())
        posterior = regression.tuned(
            hyper if hyper is not None and is_apt else regression.start(), EVALUATIONS
        )
        hyper = tuned = posterior.hyper
        slopes, room = iterate.bounds()
        if iterate.noise.level is None:
            posterior = _tempered(regression, posterior)
        correction = nearest_within(posterior.factor, slopes, room - slopes @ posterior.step)
        step = posterior.step + posterior.factor @ correction
        misfit = float(np.sum(iterate.misfit.residual[used] ** 2) / max(used.sum(), 1))
        history.add(
            f"fit, step {count}",
            iterate.parameters.values,
            iterate.misfit.simulation.residual,
            misfit,
        )
        # The drift is linear and needs no simulation, so only the rest of the step counts.
        fixed = len(step) - len(iterate.drift)
        length = _length(posterior, step[:fixed])
        largest, scale = (
            np.abs(step[:fixed]).max(initial=0),
            max(1, min(posterior.degrees_of_freedom, fixed)),
        )
        # Where the front passes a probe the cost has a kink, about which full steps go to and fro.
        triangle = posterior.conditional.triangle
        turns = (triangle @ step) @ (triangle @ last) < -BACK * np.sum((triangle @ last) ** 2)
        pace, last = pace / 3 if turns and length < NEARBY * scale else pace, step
        converged = pace**2 * length < SETTLED * scale or largest < 3 * iterate.noise.accuracy
        if converged or count == steps:
            break
        deviation = regression.deviation(posterior.shape)
        if (better := _line_search(iterate, pace * step, deviation, posterior, used)) is None:
            # The simulation's own error hides so small a gain.
            converged = length < max(NEARBY, scale) or largest < 1e-3
            break
        iterate = better
    iterate = replace(iterate, drift=iterate.drift + step[fixed:])
    strain = float(np.linalg.norm(correction))
    return Optimum(
        iterate=iterate,
        linear_fit=posterior,
        used=used,
        hyper=tuned,
        remainder=step[:fixed],
        converged=bool(converged),
        strain=strain,
    )


def _tempered(regression: Regression, posterior: LinearFit) -> LinearFit:
    """Residuals that follow one another say less than white ones, and must not drag parameters from their priors."""
    noise = []
    for block, level in zip(regression.blocks, posterior.noise, strict=True):
        residual = (block.residual + block.jacobian @ posterior.step) / level
        noise.append(
            max(
                level,
                min(level * np.sqrt(variance_inflation(residual, len(residual))), MOST_TEMPERED),
            )
        )
    return regression.posterior(np.append(posterior.shape, np.log(noise)))


def _length(posterior: LinearFit, step: np.ndarray) -> float:
    """The square of a step in the leading parameters, in standard deviations of their marginal posterior."""
    triangle = posterior.conditional.triangle
    leading, rest = triangle[:, : len(step)] @ step, triangle[:, len(step) :]
    return float(np.sum((leading - rest @ np.linalg.lstsq(rest, leading)[0]) ** 2))


def _line_search(
    iterate: Iterate,
    step: np.ndarray,
    deviation: np.ndarray,
    posterior: LinearFit,
    used: np.ndarray,
) -> Iterate | None:
    noise, residual = posterior.noise[iterate.noise.groups(iterate.misfit)], iterate.residual
    constants = iterate.parameters.constants
    step = step / max(
        1, np.abs(step[: constants.size][~constants.has_prior]).max(initial=0) / LONGEST_STEP
    )
    for _ in range(CUTS):
        if (trial := iterate.moved(step)) is not None:
            gains = ((residual**2 - trial.residual**2) / noise**2)[used]
            gain = np.nan_to_num(gains, nan=-LOST).sum() + np.sum(
                (iterate.vector**2 - trial.vector**2) / deviation**2
            )
            is_sound = (
                bool(iterate.misfit.simulation.failures) or not trial.misfit.simulation.failures
            )
            if gain > 0 and is_sound:
                return trial
        step = step / 3
    return None
