"""These test the fit's building blocks against textbook formulas and general-purpose solvers."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.stats import multivariate_normal

from stefan_eqx.inference.evidence import NoiseGroup, Prior, Regression, nearest_within
from stefan_eqx.inference.observation.misfit import lagged
from stefan_eqx.solvers.spectral.smooth import Constrained


@pytest.mark.parametrize(
    "build", [Regression, lambda prior, base, groups: Constrained(prior, base, np.eye(4), groups)]
)
def test_the_deviance_is_that_of_the_marginal_normal(build):
    random = np.random.default_rng(0)
    design, observed = random.standard_normal((9, 4)), random.standard_normal(9)
    prior = Prior(
        lambda hyper: -hyper[0] * np.arange(4),
        centre=np.ones(1),
        width=np.ones(1),
        highest=np.full(1, 5),
    )
    groups = [
        NoiseGroup(residual=-observed[rows], jacobian=design[rows], noise=(0.01, 1))
        for rows in np.s_[:5, 5:]
    ]
    model, hyper = build(prior, np.zeros(4), groups), np.array([0.7, -1, -0.5])
    noise = np.diag(np.repeat(np.exp([-2, -1]), [5, 4]))
    covariance = design * np.exp(-1.4 * np.arange(4)) @ design.T + noise
    expected = (
        -2 * multivariate_normal(cov=covariance).logpdf(observed) - 9 * np.log(2 * np.pi) + 0.3**2
    )
    assert model.fit_at(hyper).deviance == pytest.approx(expected)
    slopes = approx_fprime(hyper, lambda each: model.fit_at(each).deviance)
    assert model.fit_at(hyper).gradient == pytest.approx(slopes, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_correction_is_the_shortest_that_meets_the_bounds(seed):
    random = np.random.default_rng(seed)
    factor, slopes = random.standard_normal((6, 6)), random.standard_normal((4, 6))
    room = np.array([-1, -0.3, 0.2, 2])
    bound = {"type": "ineq", "fun": lambda w: room - slopes @ factor @ w}
    shortest = minimize(lambda w: w @ w, np.zeros(6), constraints=bound, tol=1e-12).x
    assert nearest_within(factor, slopes, room) == pytest.approx(shortest, abs=1e-5)


def test_a_lagging_probe_follows_a_ramp_exactly():
    t = np.array([0, 0.1, 1, 1.5, 7])
    assert lagged(t, 2 + t[:, None], 3)[:, 0] == pytest.approx(2 + t + 3 * np.expm1(-t / 3))
