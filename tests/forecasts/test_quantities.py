"""Quantities agree with exact solutions, and their intervals with differences of whole solves."""

import json

import numpy as np
import pytest
from cases import csv
from problem_files import refusal, write_problem
from scipy.optimize import brentq
from scipy.special import erf
from steady_melt import log, temperature, wave

import stefan_eqx
from stefan_eqx.ensemble import few_directions, matched_fronts
from stefan_eqx.report.solution.writer import write_outputs

E = np.exp
EXACT = {
    "front": ({"of": "front", "at": 0.3}, 0.8),
    "last": ({"of": "last_front", "take": "max", "during": [0, 0.6]}, 1.1),
    "arrival": ({"of": "front", "reaches": 1.2}, 0.7),
    "isotherm": ({"of": "isotherm", "level": 1, "take": "max"}, 1.5 - np.log(2)),
    "edge": ({"of": "isotherm", "level": 0, "at": 0.5}, 1.0),
    "coldest": ({"of": "temperature", "x": 0.2, "take": "min", "during": [0.5, 1]}, E(0.8) - 1),
    "mean": ({"of": "temperature", "x": 0.5, "take": "mean"}, E(1) - 2),
    "warm": ({"of": "temperature", "x": 0.8, "reaches": 0.5}, 0.3 + np.log(1.5)),
    "heat": ({"of": "heat_flux", "x": 0, "take": "integral"}, E(1.5) - E(0.5)),
    "melted": ({"of": "melted", "take": "mean"}, 1.0),
    "half": ({"of": "liquid_share", "reaches": 0.5}, 0.5),
}
QUANTITIES = {name: stated for name, (stated, _) in EXACT.items()}
METHODS = pytest.mark.parametrize("method", ["gauss-newton", "enthalpy"])


@pytest.mark.slow
@pytest.mark.parametrize(("method", "error"), [("gauss-newton", 1e-6), ("enthalpy", 1e-2)])
def test_each_series_and_each_way_to_take_it_is_exact(method, error, tmp_path):
    found = stefan_eqx.solve(wave(tmp_path, quantities=QUANTITIES), method).quantities
    truths = {name: truth for name, (_, truth) in EXACT.items()}
    assert {name: each.value for name, each in found.items()} == pytest.approx(truths, rel=error)
    assert {(each.low, each.high, each.note) for each in found.values()} == {(None, None, "")}


@pytest.mark.slow
@METHODS
def test_intervals_and_bands_are_those_of_whole_solves_also_after_loading(method, tmp_path):
    priors, at = {"k": 0.05, "a": 0.04}, {"x": np.array([0.2, 0.6]), "t": 0.8}

    def outputs(name, sign):
        constants = {"k": 1, "L": 1, "a": 1} | {name: 1 + sign * priors[name]}
        direct = stefan_eqx.solve(wave(tmp_path, constants=constants, quantities=QUANTITIES))
        values = [each.value for each in direct.quantities.values()]
        return np.concatenate([values, direct.temperature(**at), direct.heat_flux(**at)])

    changes = [(outputs(name, 1) - outputs(name, -1)) / 2 for name in priors]
    unknown = {name: {"value": 1, "sd": sd} for name, sd in priors.items()}
    solved = stefan_eqx.solve(wave(tmp_path, unknown, quantities=QUANTITIES), method)
    solved.save(tmp_path / "saved")
    for solution in solved, stefan_eqx.load(tmp_path / "saved"):
        ends = [[each.low, each.high] for each in solution.quantities.values()]
        bands = np.hstack([solution.temperature_band(**at), solution.heat_flux_band(**at)])
        low, high = np.hstack([np.transpose(ends), bands])
        assert (high - low) / 2 == pytest.approx(1.96 * np.linalg.norm(changes, axis=0), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["gauss-newton", "enthalpy", pytest.param("natural-gradient", marks=pytest.mark.long)]
)
def test_the_bands_under_an_unknown_wall_agree_with_the_fronts_and_hold(method, tmp_path):
    measurements, t = log(tmp_path, "A", [0.1, 0.4], seed=1), np.linspace(0.1, 0.9, 17)
    problem = wave(tmp_path, boundaries={}, measurements=measurements, quantities=QUANTITIES)
    solution = stefan_eqx.solve(problem, method)
    front = solution.quantities["front"]
    assert front.high - front.low == pytest.approx(np.ptp(solution.front_band(t=0.3)), rel=0.15)
    low, high = solution.temperature_band(x=0, t=t)
    assert np.mean((low < temperature(0, t)) & (temperature(0, t) < high)) > 0.8
    assert np.mean(high - low) / 2 < 0.02


@pytest.mark.slow
def test_the_bands_of_a_smooth_fit_to_scattered_readings_hold(tmp_path):
    random = np.random.default_rng(0)
    x, t = random.uniform(0, 0.5, 60), random.uniform(0, 1, 60)
    u = temperature(x, t) + 0.02 * random.standard_normal(60)
    (tmp_path / "log.csv").write_text(csv(x=x, t=t, u=u))
    measurements = {"file": "log.csv", "noise": 0.02}
    problem = wave(tmp_path, boundaries={}, measurements=measurements, quantities=QUANTITIES)
    for name, found in stefan_eqx.solve(problem).quantities.items():
        half_width = (found.high - found.low) / 2
        assert abs(found.value - EXACT[name][1]) < 1.5 * half_width < 0.1 * EXACT[name][1], name


@pytest.mark.slow
def test_a_flux_that_starts_from_infinity_is_integrated_and_its_peak_questioned(tmp_path):
    """This is Neumann's solution, with a Stefan number of 1."""
    rate = brentq(lambda a: a * E(a**2) * erf(a) - np.pi**-0.5, 0.1, 2)
    flux = {"of": "heat_flux", "x": 0}
    path = write_problem(
        tmp_path,
        phases=[{"state": "liquid", "conductivity": 1, "heat_capacity": 1}],
        front={"temperature": 0, "latent_heat": 1, "initial": 0},
        quantities={"heat": flux | {"take": "integral"}, "peak": flux | {"take": "max"}},
    )
    found = stefan_eqx.solve(stefan_eqx.read_problem(path)).quantities
    assert found["heat"].value == pytest.approx(2 / np.sqrt(np.pi) / erf(rate), rel=1e-6)
    assert "may be infinite" in found["peak"].note


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["gauss-newton", pytest.param("enthalpy", marks=pytest.mark.long)]
)
def test_the_time_until_a_sphere_is_frozen_has_an_interval(method, tmp_path):
    """With next to no sensible heat it is L R² / (6 k ΔT), and half is liquid at r³ = R³ / 2."""
    path = write_problem(
        tmp_path,
        geometry="sphere",
        domain={"x": [0, 1], "t": [0, 1]},
        unknown={"L": {"value": 3, "sd": 0.15}},
        phases=[{"state": "solid", "conductivity": 1, "heat_capacity": 1e-3}],
        front={"temperature": 0, "latent_heat": "L", "initial": 1},
        boundaries={"x_max": {"temperature": -1}},
        quantities={
            "frozen": {"of": "liquid_share", "reaches": 0},
            "half": {"of": "liquid_share", "reaches": 0.5},
            "never": {"of": "temperature", "x": 0.5, "reaches": -2},
            "late": {"of": "temperature", "x": 0.5, "at": 0.9},
        },
    )
    solution = stefan_eqx.solve(stefan_eqx.read_problem(path), method)
    found, radius = solution.quantities, 0.5 ** (1 / 3)
    assert (found["frozen"].low, found["frozen"].high) == pytest.approx((0.451, 0.549), rel=0.01)
    assert found["half"].value == pytest.approx((1 - 3 * radius**2 + 2 * radius**3) / 2, rel=0.02)
    assert np.isnan(found["never"].value) and "never reaches -2" in found["never"].note
    assert np.isnan(found["late"].value) and "the solution ends at t = 0.5" in found["late"].note

    assert write_outputs(solution, solution.problem, tmp_path) == {}
    summary = json.loads((tmp_path / "summary.json").read_text())["quantities"]
    assert summary["never"]["value"] is None and summary["frozen"]["low"] == found["frozen"].low
    assert np.isnan(stefan_eqx.load(tmp_path).quantities["never"].value)


@pytest.mark.slow
def test_the_ice_under_a_thaw_keeps_its_band(tmp_path):
    """Ice grows for a unit of time, as far as √(2 k t / L). Then its surface melts a little."""
    ice = {"conductivity": 1, "heat_capacity": 0.05}
    layer = {"solid": ice, "liquid": ice, "latent_heat": "L", "melting": 0}
    (tmp_path / "wall.csv").write_text(
        csv(t=np.array([0, 1, 1.001, 1.1]), u=np.array([-1, -1, 0.1, 0.1]))
    )
    path = write_problem(
        tmp_path,
        phases=None,
        front=None,
        domain={"x": [0, 1], "t": [0, 1.1]},
        unknown={"L": {"value": 8, "sd": 0.8}},
        layers=[layer],
        initial={"temperature": 0, "liquid_fraction": 1},
        boundaries={"x_min": {"temperature": {"file": "wall.csv"}}, "x_max": {"heat_flux": 0}},
        quantities={"ice": {"of": "last_front", "at": 1.1}},
    )
    solution = stefan_eqx.solve(stefan_eqx.read_problem(path), settings={"tolerance": 0.01})
    low, high = solution.fronts_band(t=1.1)
    assert solution.fronts(t=1.1) == pytest.approx([0.05, 0.5], rel=0.03)
    assert (high - low) / 2 == pytest.approx(0.098 * np.array([0.05, 0.5]), rel=0.2)
    ice = solution.quantities["ice"]
    assert (ice.low, ice.high) == pytest.approx((low[1], high[1]), rel=1e-3)


def test_fronts_are_matched_by_nearness_and_not_by_order():
    fronts, others = (
        np.array([[0.01, 0.5], [0.5, np.nan]]),
        np.array([[0.52, np.nan], [0.02, 0.48]]),
    )
    np.testing.assert_equal(matched_fronts(fronts, others), [[np.nan, 0.52], [0.48, np.nan]])


def test_few_directions_keep_the_fronts_variance_and_nearly_any_other():
    random = np.random.default_rng(0)
    front, others = random.standard_normal((3, 300)), random.standard_normal((200, 300))
    few = few_directions(np.vstack([front, others]), front)
    ratios = np.linalg.norm(few, axis=1) / np.linalg.norm(np.vstack([front, others]), axis=1)
    assert few.shape[1] <= 40 and ratios[:3] == pytest.approx(1)
    assert ratios.mean() == pytest.approx(1, abs=0.03) and ratios.std() < 0.15


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({"of": "front"}, "q: expected exactly one of at, take and reaches"),
        ({"of": "front", "at": 1, "take": "max"}, "q: expected exactly one of"),
        ({"of": "isotherm", "at": 1}, "q.level: this key is required"),
        ({"of": "temperature", "at": 1}, "q.x: this key is required"),
        ({"of": "front", "x": 1, "at": 1}, "q.x: front takes no x"),
        ({"of": "temperature", "x": 3, "at": 1}, "q.x: x = 3 is outside domain.x"),
        ({"of": "front", "at": 2}, "q.at: t = 2 is outside domain.t"),
        ({"of": "front", "at": 1, "during": [0, 1]}, "q.during: this is for take and reaches"),
        ({"of": "front", "take": "max", "during": [1, 0.5]}, "q.during: expected [from, to]"),
        ({"of": "front", "at": "2026-01-05"}, "q.at: a date needs domain.start"),
        ({"of": "liquid_share", "reaches": 50}, "q.reaches: a share lies between 0 and 1"),
        ({"of": "frost", "at": 1}, "q.of"),
    ],
)
def test_a_wrong_quantity_is_refused_by_its_key(stated, words, tmp_path):
    assert f"quantities.{words}" in refusal(write_problem(tmp_path, quantities={"q": stated}))


def test_a_date_counts_from_the_start(tmp_path, caplog):
    path = write_problem(
        tmp_path,
        units={"time": "d"},
        domain={"x": [0, 2], "t": [10, 400], "start": "2025-10-01"},
        quantities={
            "q": {"of": "front", "take": "max", "during": ["2025-10-02 12:00", "2026-01-01"]}
        },
    )
    assert stefan_eqx.read_problem(path).quantities[0].during == (11.5, 102) and not caplog.text


@pytest.mark.slow
def test_a_target_that_may_or_may_not_be_reached_says_so(tmp_path):
    quantities = {name: {"of": "front", "reaches": s} for name, s in (("a", 1.49), ("b", 1.51))}
    solution = stefan_eqx.solve(
        wave(tmp_path, {"L": {"value": 1, "sd": 0.05}}, quantities=quantities)
    )
    reached, missed = solution.quantities.values()
    assert reached.low < 0.99 and reached.high == np.inf and "may not get there" in reached.note
    assert np.isnan(missed.value) and "But within its band it may" in missed.note
    solution.save(tmp_path / "saved")
    assert stefan_eqx.load(tmp_path / "saved").quantities["a"] == reached
