"""A long log is condensed without bias, and keeps what averaging gains wherever it can."""

import numpy as np
import pytest

from stefan_eqx.problem import Readings
from stefan_eqx.problem.data_files.binning import MOST_ENTRIES, condensed

NOISE = 0.1


def condensed_log(signal, count):
    """Return the entries of one probe's noisy log of `signal`, whose time counts its readings."""
    t, ones = np.arange(count, dtype=float), np.ones(count, int)
    u = signal(t) + NOISE * np.random.default_rng(0).standard_normal(count)
    return condensed(Readings(0.1 * ones, None, t, u, ones, 0 * ones, ("A",), None))


@pytest.mark.parametrize("amplitude", [0.03, 0.3, 30])
@pytest.mark.parametrize("period", [2.5, 4, 24, 50, 144, 1440, 20_000])
def test_a_wave_of_any_period_keeps_its_amplitude(period, amplitude):
    def wave(t):
        return np.cos(2 * np.pi * t / period + 0.3)

    found = condensed_log(lambda t: amplitude * wave(t), 200_000)
    weight = found.count * wave(found.t)
    information = weight @ wave(found.t)
    assert len(found.u) <= MOST_ENTRIES and found.total() == 200_000
    assert information > 0.4 * MOST_ENTRIES, "the entries must not fall in with the period"
    assert abs(weight @ found.u / information - amplitude) < 4 * NOISE / np.sqrt(information)


def test_a_jump_shortens_only_the_runs_beside_it():
    def ramp(t):
        return 1e-5 * t + 20 * (t > 100_025)

    found = condensed_log(ramp, 200_000)
    assert found.count.sum() > 0.99 * 200_000
    assert np.abs((found.u - ramp(found.t)) * np.sqrt(found.count)).max() < 5 * NOISE
