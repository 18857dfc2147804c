"""This module models the observations' noise: a white part, spikes, and a slow drift.

The drift also stands for the discrepancy of the model. It is an Ornstein-Uhlenbeck process for
each probe, as a series of cosines. Its coefficients are parameters like any other, so it changes
the estimate as well as the band (Kennedy and O'Hagan 2001).
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.fft import dct

from stefan_eqx.inference.evidence import NoiseGroup, Prior
from stefan_eqx.inference.observation.misfit import FRONT_POSITION, SHARE_READING, Misfit
from stefan_eqx.physics import scales_of
from stefan_eqx.problem import Problem, Table
from stefan_eqx.problem.data_files.spikes import MAD_TO_SD, SPIKE_FILTER, noise_of, spikes_in


@dataclass(frozen=True)
class NoiseThresholds:
    """These are the tuning numbers of the model of the noise."""

    most_modes: int = 32
    """The most cosines in one probe's drift. What is quicker counts as white noise."""
    quick_significance: float = 3.0
    """The standard deviations by which the residuals' power just beyond those cosines must exceed
    that of the white noise, to show a quicker drift."""
    most_terms: int = 200
    """The most cosines in the drift of all probes together."""
    likely_drift: float = 0.1
    """The size of a drift before the readings tell it, over the white noise. A larger one would
    widen the intervals of every log that does not drift."""
    most_single_probes: int = 12
    """The most probes that are treated one by one: each with a white noise of its own, and each
    as a candidate cause of a misfit."""
    fewest_for_own_noise: int = 50
    """The readings that every probe needs before each has a white noise of its own."""
    least_own_share: float = 0.3
    """The least share of the others' noise that a probe's own may be. One that reads a constant
    is no more certain for that."""
    discrepancy: float = 0.03
    """The largest scaled systematic residual with which a fit is still verified."""
    discrepancy_cutoff: int = 8
    """The half-periods until the last reading beyond which a discrepancy's spectrum falls off."""
    fewest_for_outliers: int = 20
    """The fewest scattered readings among which outliers are sought."""


NOISE = NoiseThresholds()


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseModel:
    """This is the model of the noise in a problem's observations."""

    problem: Problem
    accuracy: float
    """The scaled error of a simulation. No observation is trusted further."""
    scale: float
    """The temperature scale."""
    white_level: float | None = None
    """The scaled white noise that a fit without drift found. While it is None, all noise is white
    and alike for all probes, which is safer far from the solution."""
    seen_discrepancy: float | None = None
    """The scaled systematic residual, if it shows that the model has a discrepancy. A fit absorbs
    most of that, and its residuals may show only a little of it. So it is not estimated: the drift
    is taken to be `discrepancy`, and the white noise to be no less."""

    quick_drift: Float[np.ndarray, " probes"] | None = None
    """The scaled white noise that stands for each probe's drift beyond its cosines, or 0."""

    @property
    def has_discrepancy(self) -> bool:
        """Whether the model is known to have a discrepancy."""
        return self.seen_discrepancy is not None

    @property
    def discrepancy(self) -> float:
        """The scaled size of a model discrepancy: a share of the range that the probes see.

        That range reaches to a sharp front's temperature. Deep probes see less than the walls do.
        The size is never below what the residuals show.
        """
        assert self.problem.readings is not None
        seen = self.problem.readings.u
        if self.problem.phases:
            seen = np.append(seen, scales_of(self.problem).melting_point)
        assumed = NOISE.discrepancy * min(float(np.ptp(seen)) / self.scale, 1)
        return max(assumed, self.seen_discrepancy or 0.0)

    @property
    def modes(self) -> int:
        """The number of cosines in each probe's drift, which is at most a third of its readings."""
        readings = self.problem.readings
        if self.white_level is None or readings is None or not readings.probes:
            return 0
        probes = len(readings.probes)
        return min(NOISE.most_modes, NOISE.most_terms // probes, len(readings.t) // probes // 3)

    @property
    def size(self) -> int:
        """The number of the drift's coefficients, for all probes."""
        return self.modes * len(self.problem.readings.probes) if self.problem.readings else 0

    def _least_probe_noise(self) -> float:
        """Return the lower bound of a probe's scaled white noise, where none is stated."""
        if not self.size or self.white_level is None or (readings := self.problem.readings) is None:
            return 0.0
        weighted = readings.u * np.sqrt(np.median(readings.count))
        noisiest = max(noise_of(weighted[readings.probe == i]) for i in set(readings.probe))
        return NOISE.least_own_share * min(self.white_level, noisiest / self.scale)

    def drift_matrix(self, rows: int) -> Float[np.ndarray, "rows size"]:
        """Return the matrix by which the drift's coefficients add to the first `rows` residuals."""
        terms = np.zeros((rows, self.size))
        if self.size and (readings := self.problem.readings) is not None:
            # A forecast's span beyond the last reading must not slow the cosines down.
            start, orders = self.problem.domain["t"][0], np.arange(self.modes)
            shares = (readings.t - start) / (readings.t.max() - start or 1)
            cosines = np.cos(np.pi * np.outer(shares, orders))
            columns = readings.probe[:, None] * self.modes + orders
            terms[np.arange(len(readings.t))[:, None], columns] = (
                cosines * np.sqrt(readings.count)[:, None]
            )
        return terms

    def drift_prior(self) -> Prior:
        """Return the prior of the drift's coefficients.

        Its hyperparameters are the logs of the drift's standard deviation and cut-off frequency.
        """
        if not self.size or self.white_level is None:
            return Prior.fixed(np.zeros(0))
        orders = np.arange(self.modes)

        def log_deviation(hyper: np.ndarray) -> np.ndarray:
            power = np.where(orders, 2, 1) / (1 + (orders / np.exp(hyper[1])) ** 2)
            return np.resize(hyper[0] + np.log(2 * power / (1 + power.sum())) / 2, self.size)

        if self.has_discrepancy:
            fixed = log_deviation(np.log([self.discrepancy, NOISE.discrepancy_cutoff]))
            return Prior(lambda _: fixed)
        return Prior(
            log_deviation,
            centre=np.log([min(NOISE.likely_drift * self.white_level, NOISE.discrepancy), 2]),
            width=np.array([1.5, 1.0]),
            # An unbounded drift would explain all the readings, and leave none to the physics.
            highest=np.log([NOISE.discrepancy, NOISE.most_modes]),
        )

    def with_quick_drift(
        self, source: np.ndarray, residual: np.ndarray, white_noise: np.ndarray
    ) -> "NoiseModel":
        """Return the model whose white noise covers the drift beyond the cosines, if there is any.

        In a long log that drift is far above the white noise, and a fit would take its wiggles for
        the front's passing. Its spectrum falls, so white noise with the power of the next octave
        covers all of it. The arguments have an entry for each observation that was used.
        """
        if not self.size:
            return self
        levels = np.zeros(self.size // self.modes)
        for probe in range(len(levels)):
            if np.sum(rows := source == probe) >= 2 * self.modes:
                octave = dct(residual[rows], norm="ortho")[self.modes : 2 * self.modes]
                power, white = np.mean(octave**2), np.mean(white_noise[rows] ** 2)
                if power > white * (1 + NOISE.quick_significance * np.sqrt(2 / self.modes)):
                    levels[probe] = np.sqrt(power)
        return replace(self, quick_drift=levels) if levels.any() else self

    def labels(self, misfit: Misfit) -> Int[np.ndarray, " n"]:
        """Return the number of each observation's group, whose members share their white noise.

        The numbers count from 0, and the probes' groups come first.
        """
        counts = np.bincount(misfit.source[misfit.source >= 0])
        has_own_noise = bool(
            self.size
            and len(counts) <= NOISE.most_single_probes
            and counts[counts > 0].min() >= NOISE.fewest_for_own_noise
        )
        source = np.where(
            misfit.source < 0, len(counts) - misfit.source, misfit.source * has_own_noise
        )
        levels, level = np.unique(misfit.stated_noise, return_inverse=True)
        return np.unique(source * len(levels) + level, return_inverse=True)[1]

    def groups(
        self, misfit: Misfit, residual: np.ndarray, jacobian: np.ndarray, used: np.ndarray
    ) -> list[NoiseGroup]:
        """Split the `used` rows of the residual and its Jacobian into groups with bounded noise.

        A stated noise is only the lower bound: a wrong model must fail verification, and not be
        distorted to meet it.
        """
        labels, least_probe_noise, groups = self.labels(misfit), self._least_probe_noise(), []
        for label, first in enumerate(np.unique(labels, return_index=True)[1]):
            rows, is_probe = used & (labels == label), misfit.source[first] >= 0
            least = max(misfit.stated_noise[first] or least_probe_noise * is_probe, self.accuracy)
            if self.has_discrepancy and is_probe and (readings := self.problem.readings):
                # Averaging in bins does not lessen a discrepancy.
                least = max(least, self.discrepancy * np.sqrt(np.median(readings.count)))
            if self.quick_drift is not None and is_probe:
                levels = self.quick_drift[misfit.source[labels == label]]
                least = max(least, np.sqrt(np.mean(levels**2)))
            groups.append(
                NoiseGroup(
                    residual=residual[rows],
                    jacobian=jacobian[rows],
                    noise=(least, max(least, 1.0)),
                    is_stated=bool(misfit.stated_noise[first]),
                )
            )
        return groups

    def spikes(self, misfit: Misfit) -> Bool[np.ndarray, " n"]:
        """Return which observations are spikes, among the readings and a table of the front.

        A log's residuals are smooth but for its spikes, however poor the fit still is. Those of
        scattered readings are uneven while it is poor, so they must stand out twice as far.
        """
        is_spike, readings = np.zeros(len(misfit.residual), bool), self.problem.readings
        last = FRONT_POSITION if isinstance(self.problem.front.position, Table) else SHARE_READING
        for source in np.unique(misfit.source[misfit.source >= last]):
            rows = np.flatnonzero((misfit.source == source) & np.isfinite(misfit.residual))
            residual = misfit.residual[rows]
            least = misfit.stated_noise[rows].max(initial=10 * self.accuracy)
            if source < 0 or (readings is not None and readings.probes):
                noise = max(noise_of(residual), least)
                is_large = np.abs(residual) > (SPIKE_FILTER.deviations - 1) * noise
                is_spike[rows] = spikes_in(residual, noise) & is_large
            elif len(rows) >= NOISE.fewest_for_outliers:
                noise = max(MAD_TO_SD * np.median(np.abs(residual)), least)
                is_spike[rows] = np.abs(residual) > 2 * SPIKE_FILTER.deviations * noise
        return is_spike
