"""A pattern that the probes share is told from a drift of each."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from stefan_eqx.inference.assessment.discrepancy import is_shared_by_probes


def share_found(probes, memory, shared):
    """Return the share of 200 drifting logs in which a common pattern is found."""
    random, t = np.random.default_rng(0), np.linspace(0, 1, 400)
    probe = np.repeat(np.arange(probes), len(t))
    readings = SimpleNamespace(t=np.tile(t, probes), x=0.1 * probe, probe=probe)
    forward, found = SimpleNamespace(problem=SimpleNamespace(readings=readings)), []
    for _ in range(200):
        kept = np.exp(-t[1] / memory)
        common, *own = lfilter([1], [1, -kept], random.normal(size=(1 + probes, len(t))))
        residuals = (own + shared * common + random.normal(size=(probes, len(t)))).ravel()
        fit = SimpleNamespace(forward=forward, reading_residuals=residuals)
        found.append(is_shared_by_probes(fit))
    return np.mean(found)


@pytest.mark.parametrize("memory", [0.003, 0.05, 3])
@pytest.mark.parametrize("probes", [2, 5])
def test_a_shared_pattern_is_found_and_a_drift_does_not_pass_for_one(probes, memory):
    assert share_found(probes, memory, shared=0) <= 0.01
    assert share_found(probes, memory, shared=4) > 0.95


def test_a_lone_probe_shares_nothing():
    assert share_found(1, 0.05, shared=4) == 0
