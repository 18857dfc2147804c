"""A training's log and clock, and the scores of solutions whose errors are known."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest
from checkout import ROOT

import stefan_eqx
from stefan_eqx.result import Progress
from stefan_eqx.solvers.fingerprint import PACKAGE, module_files
from stefan_eqx.study import train
from stefan_eqx.study.runs import build_manifest
from stefan_eqx.study.scoring import score
from stefan_eqx.study.workflow import code_hashes, plan


def test_the_log_tells_the_time_left_and_the_clock_outlives_an_interruption(
    tmp_path, monkeypatch, caplog
):
    time = SimpleNamespace(now=0.0, monotonic=lambda: time.now)
    monkeypatch.setattr(train, "time", time)
    clock = train.TrainingTimer(tmp_path, "key")
    with caplog.at_level(logging.INFO, "stefan_eqx"):
        for time.now, fraction in (10, 0.5), (20, 0.5 + 1e-15), (30, 0.25), (60, 0.375), (70, None):
            clock(Progress("fit", fraction, None))
    assert caplog.messages == ["fit", "fit", "fit", "fit, 37.5% done, 2 min 30 s left", "fit"]

    assert train.TrainingTimer(tmp_path, "key").seconds == 0
    (tmp_path / "checkpoint.npz").touch()
    assert (
        train.TrainingTimer(tmp_path, "key").seconds,
        train.TrainingTimer(tmp_path, "other").seconds,
    ) == (70, 0)


def test_the_plan_hashes_only_files_that_exist(monkeypatch):
    """A name left behind by a move would hash to a constant, and edits would rerun nothing."""

    def source_hash(*parts):
        assert [part for part in parts if not (PACKAGE / part).exists()] == []

    def import_hash(module):
        assert module_files(PACKAGE.parent, module.split(".")), module

    monkeypatch.setattr(plan, "import_hash", import_hash)
    for module in plan, code_hashes:
        monkeypatch.setattr(module, "source_hash", source_hash)
    experiments = {"it": str(ROOT / "config/problems/1d1p.yaml")}
    plan.Plan(build_manifest({"methods": ["gauss-newton"], "experiments": experiments}))


def scores(temperature, end_time=1.0):
    """Return the scores of a made-up solution of 1d1p.

    Its front is 2% too far, with a band that holds the truth until t = 0.5.
    """
    problem = stefan_eqx.read_problem(ROOT / "config/problems/1d1p.yaml")

    def front(t):
        return 1.02 * (2 - np.sqrt(3 - 2 * t))

    solution = SimpleNamespace(
        problem=problem,
        temperature=lambda x, t: temperature(-(x**2) / 2 + 2 * x - 0.5 - t, t),
        front=front,
        front_band=lambda t: (front(t) * np.where(t <= 0.5, 0.9, 0.99), front(t) * 1.1),
        end_time=end_time,
        unknown={},
        quantities={},
        verdict=SimpleNamespace(verified=False, is_checked=True, residuals={"a": 0.1, "b": 0.3}),
    )
    return score(solution, problem)


def test_scores_are_relative_errors_and_coverage():
    expected = {
        "error_u": 0.1,
        "error_s": 0.02,
        "coverage_s": 101 / 201,
        "verified": 0,
        "residual": 0.3,
    }
    assert scores(lambda u, t: 0.9 * u) == pytest.approx(expected)


def test_nan_is_wholly_wrong_after_a_solutions_end_and_an_error_before_it():
    def ended(u, t):
        return np.where(t > 0, np.nan, u)

    assert 0.99 < scores(ended, end_time=0)["error_u"] < 1
    with pytest.raises(stefan_eqx.TrainingError, match="error_u is not a number"):
        scores(ended)
