"""Held-out readings test a forecast, and one experiment's posterior is the prior of the next."""

import numpy as np
import pytest
from cases import csv
from problem_files import ROOT, refusal, write_problem
from steady_melt import log, temperature, wave

import stefan_eqx
from stefan_eqx.checks import Code
from stefan_eqx.report.solution.summary import findings
from stefan_eqx.report.solution.writer import write_outputs

GUESSES = {"k": 1.4, "L": 0.7}
METHODS = pytest.mark.parametrize("method", ["gauss-newton", "enthalpy"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "later_error"), [("gauss-newton", 0), ("gauss-newton", 0.2), ("enthalpy", 0.2)]
)
def test_held_out_readings_move_nothing_but_the_verdict(method, later_error, tmp_path):
    measurements = log(tmp_path, "A", [0.2, 0.5], 0, error=lambda x, t: later_error * (t > 0.61))
    solution = stefan_eqx.solve(
        wave(tmp_path, GUESSES, measurements=measurements | {"fit": [0, 0.6]}), method
    )
    assert all(each.low < 1 < each.high for each in solution.unknown.values())
    assert solution.problem.readings.t.max() == pytest.approx(0.6) and solution.end_time == 1
    test = solution.verdict.diagnostics["held_out"]["temperature"]
    assert test["count"] == 40 and (test["held"] < 0.2 if later_error else test["held"] > 0.85)
    assert solution.verdict.failed == ({Code.FORECAST} if later_error else set())
    if later_error:
        assert write_outputs(solution, solution.problem, tmp_path) == {}
        assert "Test of the forecast" in (tmp_path / "report.html").read_text("utf-8")
        loaded = stefan_eqx.load(tmp_path)
        assert loaded.problem.held_out.counts == {"temperature": 40}
        assert "of 40 readings" in dict(findings(loaded))["held out"]


@pytest.mark.slow
@pytest.mark.parametrize(("read", "is_verified"), [(1.41, True), (1.6, False)])
def test_a_single_held_out_reading_of_the_front_can_fail_a_forecast(read, is_verified, tmp_path):
    (tmp_path / "s.csv").write_text(csv(t=np.array([0.9]), s=np.array([read])))
    front = {"file": "s.csv", "front": "s", "noise": 0.01, "fit": [0, 0]}
    measurements = [log(tmp_path, "A", [0.2, 0.5], 0), front]
    solution = stefan_eqx.solve(wave(tmp_path, GUESSES, measurements=measurements))
    assert solution.problem.front_readings is None and solution.verdict.verified == is_verified


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["gauss-newton", pytest.param("enthalpy", marks=pytest.mark.long)]
)
def test_a_model_that_lacks_something_gets_bands_that_hold_the_truth(method, tmp_path):
    """The truth has a heat source, which swings so that no wrong property could pass for it."""
    t, x = np.linspace(0.01, 1, 100), np.array([0.15, 0.3, 0.45])
    liquid = {"state": "liquid", "conductivity": 1, "heat_capacity": 1}
    liquid |= {"initial": "exp(0.5 - x) - 1", "source": "0.4 + 2 * sin(15 * t) * x"}
    truth = stefan_eqx.solve(wave(tmp_path, phases=[liquid], constants={"L": 1, "a": 1}))
    u = truth.temperature(x=x[:, None], t=t) + 1e-3 * np.random.default_rng(0).normal(size=(3, 100))
    (tmp_path / "log.csv").write_text(csv(t=t, A=u[0], B=u[1], C=u[2]))
    probes = dict(zip("ABC", x.tolist(), strict=True))
    measurements = {"file": "log.csv", "probes": probes, "fit": [0, 0.7]}
    problem = wave(tmp_path, {"L": {"value": 1, "sd": 0.01}}, measurements=measurements)
    solution = stefan_eqx.solve(problem, method)
    assert solution.verdict.verified, solution.verdict.reasons
    for name, at in ("temperature", {"x": 0.6, "t": t}), ("front", {"t": t[20:]}):
        (low, high), true = getattr(solution, f"{name}_band")(**at), getattr(truth, name)(**at)
        error = np.abs(getattr(solution, name)(**at) - true)
        assert np.mean((low < true) & (true < high)) > 0.9, name
        assert np.mean(high - low) / 2 < 8 * error.mean(), name

    solution.save(tmp_path / "fit")
    later = stefan_eqx.solve(wave(tmp_path, {"L": 1}, prior="fit"), method)
    assert np.ptp(later.front_band(t=1)) == pytest.approx(np.ptp(solution.front_band(t=1)), rel=0.1)


@pytest.mark.slow
@METHODS
def test_two_experiments_fitted_in_turn_agree_with_one_joint_fit(method, tmp_path):
    """The first tells k and L only together, so all rests on the correlation that is handed on."""
    first = log(tmp_path, "A", [0.6], seed=1, noise=0.02)
    t = np.linspace(0.1, 1, 10)
    s = t + 0.5 + 0.01 * np.random.default_rng(2).standard_normal(10)
    (tmp_path / "s.csv").write_text(csv(t=t, s=s))
    second = {"file": "s.csv", "front": "s", "noise": 0.01}
    unknown = {"k": 1.4, "L": {"value": 1.1, "sd": 0.3}}

    def solved(**keys):
        return stefan_eqx.solve(wave(tmp_path, unknown, **keys), method)

    solved(measurements=first).save(tmp_path / "first")
    in_turn, joint = (
        solved(measurements=second, prior="first"),
        solved(measurements=[first, second]),
    )
    assert in_turn.verdict.verified and in_turn.problem.joint_prior.correlation[0][1] > 0.9
    for name, together in joint.unknown.items():
        own, width = in_turn.unknown[name], together.high - together.low
        assert own.value == pytest.approx(together.value, abs=0.1 * width)
        assert own.high - own.low == pytest.approx(width, rel=0.15)
    assert np.ptp(in_turn.front_band(t=1)) == pytest.approx(np.ptp(joint.front_band(t=1)), rel=0.15)
    in_turn.save(tmp_path / "second")
    assert stefan_eqx.load(tmp_path / "second").problem.joint_prior == in_turn.problem.joint_prior


@pytest.mark.slow
def test_a_prior_that_cannot_serve_is_refused_with_the_cause(tmp_path):
    def refused(prior, **keys):
        with pytest.raises(stefan_eqx.InputError, match=r"line .*: prior: ") as caught:
            wave(tmp_path, keys.pop("unknown", GUESSES), prior=prior, **keys)
        return str(caught.value)

    for name, error in ("good", 0), ("bad", 0.5):
        measurements = log(tmp_path, "A", [0.2], 0, error=lambda x, t, e=error: e * (t > 0.5))
        problem = wave(
            tmp_path,
            {"k": 1.4},
            measurements=measurements | {"fit": [0, 0.5]},
            units={"length": "m"},
        )
        stefan_eqx.solve(problem).save(tmp_path / name)
    assert "holds no saved solution" in refused("nowhere")
    assert "is not verified" in refused("bad")
    assert "estimates k, and no such name" in refused("good", unknown={"L": 1})
    assert "length in m, and this problem in mm" in refused("good", units={"length": "mm"})


def test_a_solution_of_an_earlier_format_lends_its_intervals(tmp_path, caplog):
    folders = sorted((ROOT / "tests/stored/format-2").iterdir())
    saved = next(each for each in folders if stefan_eqx.load(each).unknown)
    name, estimate = next(iter(stefan_eqx.load(saved).unknown.items()))
    path = write_problem(tmp_path, prior=str(saved), unknown={name: 1})
    problem = stefan_eqx.read_problem(path)
    assert problem.unknown[name] == estimate.value and "no correlations" in caplog.text
    assert 3.92 * problem.priors[name] == pytest.approx(estimate.high - estimate.low, rel=1e-3)


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize("heading", ["share", "share (%)"])
def test_readings_of_the_liquid_share_tell_a_latent_heat(method, heading, tmp_path):
    t = np.linspace(0.05, 1, 20)
    share = (t + 0.5) / 2 + 0.004 * np.random.default_rng(0).standard_normal(20)
    (tmp_path / "w.csv").write_text(csv(t=t, **{heading: share * (100 if "%" in heading else 1)}))
    measurements = {"file": "w.csv", "liquid_share": heading, "noise": 0.004}
    solution = stefan_eqx.solve(wave(tmp_path, {"L": 2}, measurements=measurements), method)
    found = solution.unknown["L"]
    assert solution.verdict.verified and found.low < 1 < found.high < found.low + 0.08
    if "%" in heading:
        assert write_outputs(solution, solution.problem, tmp_path) == {}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"probes": {"A": 0.2}, "fit": [0.8, 0.2]}, "fit: expected [from, to]"),
        ({"probes": {"A": 0.2}, "fit": [5, 6]}, "fit: no reading lies within it"),
        ({"liquid_share": "A"}, 'state unit: "%"'),
        ({"liquid_share": "A", "lag": 1}, "lag: this is for temperatures"),
        ({"liquid_share": "A", "front": "A"}, "liquid_share: this is for the liquid share"),
    ],
)
def test_wrong_keys_of_a_forecast_are_refused(keys, words, tmp_path):
    t = np.linspace(0, 1, 11)
    (tmp_path / "log.csv").write_text(csv(t=t, A=50 * temperature(0.2, t)))
    assert words in refusal(write_problem(tmp_path, measurements={"file": "log.csv", **keys}))
