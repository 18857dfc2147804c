"""Checks and verdicts as records, and the intervals that follow from a posterior."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from stefan_eqx.checks import Check, Code, Verdict
from stefan_eqx.posterior import Parametrisation, Posterior


def verdict_of(*checks):
    return Verdict(checks=checks, residuals={}, tolerance=1e-3, energy={})


@pytest.mark.parametrize(
    ("value", "passes"), [(0.5, True), (1, True), (1.01, False), (np.nan, False), (np.inf, False)]
)
def test_a_check_passes_up_to_its_limit_and_never_on_nan(value, passes):
    check = Check(Code.RESIDUAL, value, 1, "It is too large.")
    assert (check.passed, check.message) == (passes, "" if passes else "It is too large.")
    json.dumps(asdict(check), allow_nan=False)


@pytest.mark.parametrize("limit", [np.nan, np.inf])
def test_a_limit_that_could_not_be_computed_passes_nothing(limit):
    assert not Check(Code.SECOND_FRONT, 0.5, limit, "It melts.").passed


def test_a_verdict_follows_from_its_checks():
    passed, melts = Check(Code.RESIDUAL, 0, 1, "No."), Check(Code.SECOND_FRONT, 2, 1, "It melts.")
    verdict = verdict_of(passed)
    assert (verdict.verified, verdict.reasons, verdict.needs_second_front) == (True, (), False)
    verdict = replace(verdict, checks=(melts, passed, melts))
    assert (verdict.verified, verdict.reasons) == (False, ("It melts.",))
    assert verdict.needs_second_front and verdict.failed == {Code.SECOND_FRONT}


def test_intervals_are_the_quantiles_of_samples_from_the_posterior():
    random = np.random.default_rng(0)
    constants = Parametrisation(["k", "h", "T"], np.array([2.0, -5, 270]), np.array([0, 0, 10.0]))
    mean, factor = random.normal(size=4), 0.3 * random.normal(size=(4, 2))
    posterior = Posterior(mean=mean, factor=factor, constants=constants, front_size=1)
    z = mean[:, None] + factor @ random.normal(size=(2, 400_000))
    samples = {"k": 2 * np.exp(z[0]), "h": -5 * np.exp(z[1]), "T": 270 + 10 * z[2]}
    for name, estimate in posterior.intervals().items():
        expected = np.quantile(samples[name], [0.025, 0.5, 0.975])
        np.testing.assert_allclose([estimate.low, estimate.value, estimate.high], expected, 0.01)
