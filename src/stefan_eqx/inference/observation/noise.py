"""The noise of the observations: white, with spikes, and with a slow part that also stands for errors of the model.

The slow part, or drift, is an Ornstein-Uhlenbeck process for each probe, as a series of cosines. Its coefficients are
parameters like any other, so it changes the estimate as well as the band (Kennedy and O'Hagan 2001).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from stefan_eqx.inference.evidence import NoiseGroup, Prior
from stefan_eqx.inference.observation.misfit import FRONT_READING, POSITION, Misfit
from stefan_eqx.problem.data_files.spikes import MAD_TO_SD, SPIKE_FILTER, noise_of, spikes_in
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.table import Table

MOST_MODES, MOST_TERMS = (
    32,
    200,
)  # of the drift, for a probe and for all; what is quicker counts as white
OWN_NOISE = 50  # readings that a probe needs for a noise of its own
MOST_OWN = 12  # probes
LEAST_SHARE = 0.3  # of the others' noise that a probe's own may be: one that reads a constant is no surer for that
MODEL_ERROR = (
    0.03  # of the temperature scale: the largest systematic miss with which a fit is still verified
)
MODEL_CORNER = 8  # half-periods in the duration, beyond which a model's error falls off
FEWEST_FOR_OUTLIERS = 20  # scattered readings


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseModel:
    """Without `level` all noise is white, and alike for all probes. That is safer far from the solution."""

    problem: Problem
    accuracy: float
    """No observation is trusted further than the simulation."""
    scale: float
    """Of the temperatures."""
    level: float | None = None
    """The common white noise in scale, as found without drift."""
    is_model_wrong: bool = False
    """A fit bends to a wrong model's errors, and its residuals show only a little of them. So none is estimated: the
    white noise and the drift are both taken to be `MODEL_ERROR` at least."""

    @property
    def modes(self) -> int:
        readings = self.problem.readings
        if self.level is None or readings is None or not readings.probes:
            return 0
        probes = len(readings.probes)
        return min(MOST_MODES, MOST_TERMS // probes, len(readings.t) // probes // 3)

    @property
    def size(self) -> int:
        return self.modes * len(self.problem.readings.probes) if self.problem.readings else 0

    @cached_property
    def _least_own(self) -> float:
        if not self.size or self.level is None or (readings := self.problem.readings) is None:
            return 0.0
        logs = (
            (readings.u * np.sqrt(np.median(readings.count)))[readings.probe == i]
            for i in set(readings.probe)
        )
        return LEAST_SHARE * min(self.level, max(map(noise_of, logs)) / self.scale)

    def drift(self, rows: int) -> Float[np.ndarray, "rows size"]:
        """The matrix by which the drift's coefficients add to the residuals."""
        terms = np.zeros((rows, self.size))
        if self.size and (readings := self.problem.readings) is not None:
            (start, end), orders = self.problem.domain["t"], np.arange(self.modes)
            cosines = np.cos(np.pi * np.outer((readings.t - start) / (end - start), orders))
            columns = readings.probe[:, None] * self.modes + orders
            terms[np.arange(len(readings.t))[:, None], columns] = (
                cosines * np.sqrt(readings.count)[:, None]
            )
        return terms

    def prior(self) -> Prior:
        """Its hyperparameters are the logs of the drift's standard deviation and of its corner frequency."""
        if not self.size or self.level is None:
            return Prior.fixed(np.zeros(0))
        orders = np.arange(self.modes)

        def log_deviation(hyper: np.ndarray) -> np.ndarray:
            power = np.where(orders, 2, 1) / (1 + (orders / np.exp(hyper[1])) ** 2)
            return np.resize(hyper[0] + np.log(2 * power / (1 + power.sum())) / 2, self.size)

        if self.is_model_wrong:
            return Prior.fixed(np.exp(log_deviation(np.log([MODEL_ERROR, MODEL_CORNER]))))
        # A drift that could grow without bound would take the readings for its own, and leave the physics adrift.
        highest = np.log([MODEL_ERROR, MOST_MODES])
        centre = np.log([min(0.2 * self.level, MODEL_ERROR), 2])
        return Prior(log_deviation, centre=centre, width=np.array([1.5, 1.0]), highest=highest)

    def groups(self, misfit: Misfit) -> Int[np.ndarray, " n"]:
        """A label from 0 for each set of observations that share their white noise, the probes' first."""
        counts = np.bincount(misfit.source[misfit.source >= 0])
        is_own = self.size and len(counts) <= MOST_OWN and counts[counts > 0].min() >= OWN_NOISE
        source = np.where(
            misfit.source < 0, -misfit.source + len(counts), misfit.source * bool(is_own)
        )
        levels, level = np.unique(misfit.stated_noise, return_inverse=True)
        return np.unique(source * len(levels) + level, return_inverse=True)[1]

    def blocks(
        self, misfit: Misfit, residual: np.ndarray, jacobian: np.ndarray, used: np.ndarray
    ) -> list[NoiseGroup]:
        """A stated noise is only the least: a wrong model must not be bent to meet it, but fail verification."""
        groups, found = self.groups(misfit), []
        for group in range(groups.max(initial=-1) + 1):
            first, rows = np.argmax(groups == group), used & (groups == group)
            least = misfit.stated_noise[first] or self._least_own * (misfit.source[first] >= 0)
            if (
                self.is_model_wrong
                and misfit.source[first] >= 0
                and (readings := self.problem.readings) is not None
            ):
                least = max(
                    least, MODEL_ERROR * np.sqrt(np.median(readings.count))
                )  # No bin averages it away.
            least = max(least, self.accuracy)
            found.append(
                NoiseGroup(
                    residual=residual[rows], jacobian=jacobian[rows], noise=(least, max(least, 1.0))
                )
            )
        return found

    def spikes(self, misfit: Misfit) -> Bool[np.ndarray, " n"]:
        """A log's residuals are smooth but for its spikes, however poor the fit still is."""
        found, readings = np.zeros(len(misfit.residual), bool), self.problem.readings
        for source in np.unique(misfit.source):
            if source < FRONT_READING and not (
                source == POSITION and isinstance(self.problem.front.position, Table)
            ):
                continue
            rows = np.flatnonzero((misfit.source == source) & np.isfinite(misfit.residual))
            residual, least = (
                misfit.residual[rows],
                misfit.stated_noise[rows].max(initial=10 * self.accuracy),
            )
            if source < 0 or (readings is not None and readings.probes):
                noise = max(noise_of(residual), least)
                found[rows] = spikes_in(residual, noise) & (
                    np.abs(residual) > (SPIKE_FILTER.deviations - 1) * noise
                )
            elif len(rows) >= FEWEST_FOR_OUTLIERS:
                # Scattered misses are uneven while the fit is poor, so these must stand out twice as far.
                found[rows] = np.abs(residual) > 2 * SPIKE_FILTER.deviations * max(
                    MAD_TO_SD * np.median(np.abs(residual)), least
                )
        return found
