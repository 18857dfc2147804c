"""These test bands and verdicts on imperfect experiments, whose truth is an exact solution."""

import re
from dataclasses import replace

import benches
import numpy as np
import pytest
from benches import TIMES, Ice, Wave, plate, readings, wave

import stefan_eqx
from stefan_eqx.report import style
from stefan_eqx.report.panels.fit import uncertainty
from stefan_eqx.report.panels.subject import Subject

pytestmark = pytest.mark.slow

ICE = Ice()


def logged(truth=ICE, seed=0, **sensor_errors):
    """Return the probes' readings of the `truth`, with these errors."""
    return readings(truth, np.random.default_rng(seed), **sensor_errors)


def half_width(solution, t=benches.END):
    """Return half the width of the front's band at these times."""
    low, high = solution.front_band(t=t)
    return (high - low) / 2


@pytest.mark.parametrize("kind", benches.KINDS)
def test_the_truth_is_within_the_intervals(kind, tmp_path):
    case = kind(np.random.default_rng(0))
    solution = stefan_eqx.solve(case.problem(tmp_path))
    assert solution.verdict.verified, solution.verdict.reasons
    assert np.all(
        np.abs(solution.front(**case.at) - case.front) <= 1.7 * half_width(solution, TIMES) + 1e-9
    )
    assert half_width(solution) < 0.06 * np.ptp(case.front)
    for name, truth in case.unknown.items():
        found = solution.unknown[name]
        assert abs(found.value - truth) < 0.85 * (found.high - found.low)
    assert sum(solution.verdict.diagnostics["band_shares"].values()) == pytest.approx(1)


def test_a_prior_is_carried_to_the_band_without_readings(tmp_path):
    """The front grows with the root of the conductivity."""
    case = plate(
        ICE, logged(), unknown="{k: {value: 2.22, sd: 0.1}}\nconstants: {plate: -15}", k="k"
    )
    case.text = case.text[: case.text.index("measurements")]
    solution = stefan_eqx.solve(case.problem(tmp_path))
    assert solution.verdict.verified
    assert half_width(solution, TIMES) == pytest.approx(
        1.96 * 0.1 / 2.22 / 2 * case.front, rel=1e-3
    )
    assert solution.verdict.diagnostics["band_shares"]["k"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("error", "words", "size"),
    [
        ({"shifts": np.array([0, 1.1e-3, 0])}, r"if B lies (\S+) further towards high x\.", 1.1e-3),
        ({"offsets": np.array([0, 0, -0.6])}, r"if C reads (\S+) too low\.", 0.6),
        ({"lag": 90}, r"the probes lag by (\S+)\. ", 90),
        ({"late": 120}, r"clock started (\S+) late", 120),
    ],
)
def test_a_planted_sensor_error_is_named_with_its_size(error, words, size, tmp_path):
    verdict = stefan_eqx.solve(plate(ICE, logged(**error)).problem(tmp_path)).verdict
    assert not verdict.verified
    found = re.search(words, " ".join(verdict.reasons))
    assert found, verdict.reasons
    assert float(found[1]) == pytest.approx(size, rel=0.3)


def test_spikes_are_listed_and_do_not_move_the_answer(tmp_path):
    clean = logged()
    spiked = clean.copy()
    spiked[[0, 50, 51, 179], [0, 1, 1, 2]] += 8, -3, -3, 300
    before, after = (stefan_eqx.solve(plate(ICE, u).problem(tmp_path)) for u in (clean, spiked))
    assert after.verdict.verified
    listed = {(spike["probe"], spike["t"]) for spike in after.verdict.diagnostics["spikes"]}
    assert listed == {("A", TIMES[0]), ("B", TIMES[50]), ("B", TIMES[51]), ("C", TIMES[179])}
    assert abs(after.front(t=benches.END) - before.front(t=benches.END)) < 0.3 * half_width(before)


def test_spikes_in_a_long_log_are_listed_before_it_is_binned(tmp_path):
    t = np.linspace(0, benches.END, 20001)[1:]
    u = ICE.temperature(benches.PLACES, t[:, None]) + np.random.default_rng(0).normal(
        0, 0.1, (len(t), 3)
    )
    u[100::400, 1] += 2
    solution = stefan_eqx.solve(plate(ICE, u, t=t).problem(tmp_path))
    assert solution.verdict.verified, solution.verdict.reasons
    assert [spike["t"] for spike in solution.verdict.diagnostics["spikes"]] == pytest.approx(
        t[100::400]
    )


def test_the_answer_depends_neither_on_the_guesses_nor_on_the_zero_of_temperature(tmp_path):
    def solved(unknown, zero=0.0):
        solution = stefan_eqx.solve(
            plate(ICE, logged(), unknown=unknown, latent="L", zero=zero).problem(tmp_path)
        )
        assert solution.verdict.verified, solution.verdict.reasons
        return solution.front(t=benches.END), half_width(solution)

    front, half = solved("{plate: -10, L: 2e8}")
    for other in (
        solved("{plate: -0.015, L: 3e11}"),
        solved("{plate: -15, L: 3e5}"),
        solved("{plate: 280, L: 2e8}", 273.15),
    ):
        assert other[0] == pytest.approx(front, abs=0.2 * half)
        assert other[1] == pytest.approx(half, rel=0.1)


def test_a_guess_of_the_wrong_sign_is_named_and_a_prior_may_change_sign(tmp_path):
    with pytest.raises(stefan_eqx.InputError, match=r"unknown\.plate: .* sign"):
        stefan_eqx.solve(plate(ICE, logged(), unknown="{plate: 5}").problem(tmp_path))

    def melting_point(unknown):
        case = plate(ICE, logged(), unknown=f"{{plate: -5, Tm: {unknown}}}", zero=-0.5)
        case.text = case.text.replace("temperature: -0.5", "temperature: Tm")
        return stefan_eqx.solve(case.problem(tmp_path))

    assert any("ask for Tm" in reason for reason in melting_point(0.5).verdict.reasons)
    assert melting_point("{value: 0.5, sd: 1}").unknown["Tm"].value == pytest.approx(-0.5, abs=0.05)


def test_a_gap_in_the_log_widens_the_band(tmp_path):
    u, kept = logged(Wave()), (TIMES < 2000) | (TIMES > 3500)
    whole, gapped = (
        stefan_eqx.solve(wave(Wave(), u[rows], t=TIMES[rows]).problem(tmp_path))
        for rows in (TIMES > 0, kept)
    )
    assert half_width(gapped, 3000) > 5 * half_width(whole, 3000)
    assert any(
        "No reading bears on the x_min wall from t = 1980 to 3510" in note
        for note in gapped.verdict.notes
    )


def test_an_unknown_wall_stays_below_the_melting_point_whatever_the_readings_say(tmp_path):
    u = logged(Wave()) + 9 * np.exp(-(((TIMES - 2700) / 500) ** 2))[:, None] * [0.9, 0.7, 0.4]
    solution = stefan_eqx.solve(wave(Wave(), u).problem(tmp_path))
    assert solution.temperature(x=0, t=TIMES).max() < 0.1 < u.max()
    assert any("melting point" in reason for reason in solution.verdict.reasons)


@pytest.mark.parametrize("method", ["adam", "natural-gradient"])
def test_a_method_that_cannot_honour_a_sensor_error_says_so(method, tmp_path):
    with pytest.raises(stefan_eqx.InputError, match="offset_sd"):
        stefan_eqx.solve(plate(ICE, logged(), stated="offset_sd: 0.2").problem(tmp_path), method)


def test_an_unknown_depth_is_found(tmp_path):
    case = plate(ICE, logged(), unknown="{plate: -5, depth: 0.006}")
    solution = stefan_eqx.solve(
        replace(case, text=case.text.replace("B: 0.008", "B: depth")).problem(tmp_path)
    )
    assert solution.verdict.verified
    assert solution.unknown["depth"].value == pytest.approx(0.008, rel=0.01)


def test_the_report_shows_the_sources_of_uncertainty(tmp_path):
    problem = benches.uncertain_properties(np.random.default_rng(0)).problem(tmp_path)
    figure = style.compose([uncertainty(Subject(stefan_eqx.solve(problem)))])
    figure.draw_without_rendering()
    shares, priors = (
        [label.get_text() for label in axes.get_yticklabels()] for axes in figure.subfigs[0].axes
    )
    assert (shares[0], priors) == ("the probes' positions", ["L", "k"])


@pytest.mark.long
def test_enthalpy_shares_the_fit(tmp_path):
    problem = benches.misplaced(np.random.default_rng(0)).problem(tmp_path)
    sharp = stefan_eqx.solve(problem, "gauss-newton")
    cells = stefan_eqx.solve(problem, "enthalpy", settings={"tolerance": 0.01})
    assert cells.verdict.verified, cells.verdict.reasons
    assert cells.unknown["plate"].value == pytest.approx(sharp.unknown["plate"].value, abs=0.05)
    assert half_width(cells) == pytest.approx(half_width(sharp), rel=0.3)
    assert cells.verdict.diagnostics["spikes"] == sharp.verdict.diagnostics["spikes"] != []
