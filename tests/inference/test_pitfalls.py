"""These fits invite a wrong answer that looks certain, or advice that does not help."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import benches
import numpy as np
import pytest
from benches import PLACES, TIMES, Ice, plate
from cases import FUSION, ICE, Case, csv
from drawn_problems import draw, errors_in_half_widths, quantity_errors

import stefan_eqx
from stefan_eqx.checks import Code
from stefan_eqx.inference.assessment import consistency, diagnosis

pytestmark = pytest.mark.slow


def logged(truth, seed=0, **errors):
    return benches.readings(truth, np.random.default_rng(seed), **errors)


U = logged(Ice())
SOUND = plate(Ice(), U)
BLUNDERS = {
    # At an everyday melting point, the reader itself refuses this.
    "log is in kelvin": plate(Ice(), U + 273.15, unknown="{plate: 105}", zero=110.0),
    "log is in degrees Fahrenheit": plate(Ice(), 1.8 * U + 32),
    "swapped: B lies where C is stated, and C lies where B": plate(Ice(), U[:, [0, 2, 1]]),
    "latent heat is of the order of 1,000 times": plate(Ice(), U, latent=334e3),
    "heat capacity is of the order of 1,000": replace(
        SOUND, text=SOUND.text.replace(str(ICE[1]), "2050")
    ),
    "goes 3,600 times faster": plate(Ice(), U, k=ICE[0] / 3600),
}


@pytest.mark.parametrize("words", BLUNDERS)
def test_a_blunder_is_named_and_no_other_cause(words, tmp_path):
    verdict = stefan_eqx.solve(BLUNDERS[words].problem(tmp_path)).verdict
    causes = [check.message for check in verdict.checks if check.code == Code.RIVAL_MODEL]
    assert len(causes) == 1 and words in causes[0], verdict.reasons


def test_no_cause_is_named_unless_it_leaves_only_noise(tmp_path):
    case = plate(Ice(), 1.8 * U[:, [2, 1, 0]] + 32)
    verdict = stefan_eqx.solve(case.problem(tmp_path)).verdict
    assert not verdict.verified and Code.RIVAL_MODEL not in verdict.failed
    assert "No single cause" in " ".join(verdict.reasons)


@pytest.mark.parametrize("seed", range(4))
def test_probes_that_the_front_never_reaches_determine_nothing(seed, tmp_path):
    truth = Ice(plate=-0.05)
    assert truth.front(TIMES[-1]) < PLACES[0]
    case = plate(truth, logged(truth, seed), unknown="{plate: -2}", stated="noise: 0.1")
    assert Code.DETERMINACY in stefan_eqx.solve(case.problem(tmp_path)).verdict.failed


@pytest.mark.parametrize("seed", range(4))
def test_an_interval_spans_the_plateau_beside_its_estimate(seed, tmp_path):
    """The wall heeds the constant only above 1, and the readings are those of any value below."""
    case = plate(Ice(), logged(Ice(), seed), unknown="{a: 3}")
    case.text = case.text.replace(
        "temperature: plate", 'temperature: "-14.99 - 0.5 * max(a - 1, 0)"'
    )
    solution = stefan_eqx.solve(case.problem(tmp_path))
    assert "on one side only: it is at most 1." in " ".join(solution.verdict.reasons)
    assert solution.unknown["a"].low < 0.6


def test_a_guess_at_which_the_front_reaches_no_probe_is_left(tmp_path):
    truth = Ice(plate=-0.4)
    case = plate(truth, logged(truth, noise=1e-3), unknown="{L: 1.2e9}", latent="L")
    case.text += "\nconstants: {plate: -0.4}"
    assert Ice(plate=-0.4, latent=1.2e9).front(TIMES[-1]) < PLACES[0] < truth.front(TIMES[-1])
    solution = stefan_eqx.solve(case.problem(tmp_path))
    assert solution.verdict.verified, solution.verdict.reasons
    assert solution.unknown["L"].value == pytest.approx(FUSION, rel=0.01)


def test_the_interval_of_a_constant_that_keeps_its_sign_stops_at_zero(tmp_path):
    truth = Ice(plate=-15)
    case = plate(truth, logged(truth) + 0.01, unknown="{plate: -5, zero: 1}")
    case.text = case.text.replace("temperature: 0.0", "temperature: zero").replace("}}}", "}}")
    case.text = case.text.replace(f"{benches.PROBES}, ", f"{benches.PROBES}, offset_sd: 0.3")
    zero = stefan_eqx.solve(case.problem(tmp_path)).unknown["zero"]
    assert zero.low == 0 < zero.value < zero.high / 3


@pytest.mark.parametrize(("stated", "is_verified"), [("", False), ("noise: 0.1", True)])
def test_one_reading_tells_a_constant_only_if_its_noise_is_stated(stated, is_verified, tmp_path):
    case = plate(Ice(), U[-1:], t=TIMES[-1:], stated=stated)
    case.text = case.text.replace(benches.PROBES, "{A: 0.003}")
    verdict = stefan_eqx.solve(case.problem(tmp_path)).verdict
    assert verdict.verified == is_verified, verdict.reasons
    assert is_verified or "State their noise" in " ".join(verdict.reasons)


def test_the_sensor_errors_that_are_reported_are_those_that_were_checked(tmp_path):
    """Offsets and a lag together are a model discrepancy, which takes a refit."""
    u = logged(Ice(), lag=8, offsets=np.array([0.3, 0, -0.3]), noise=0.02)
    verdict = stefan_eqx.solve(
        plate(Ice(), u, stated="position_sd: 5e-5").problem(tmp_path)
    ).verdict
    assert "model discrepancy" in " ".join(verdict.notes), verdict.reasons
    reported = [abs(each["value"] / each["sd"]) for each in verdict.diagnostics["flaws"]]
    assert reported == pytest.approx([c.value for c in verdict.checks if c.code == Code.PRIOR])


@pytest.mark.parametrize("stefan_number", [1e3, 1e4, 3e4])
def test_a_tiny_latent_heat_leaves_the_front_within_the_tolerance(stefan_number, tmp_path):
    truth = Ice(latent=15 * ICE[1] / stefan_number)
    text = plate(truth, U, latent=truth.latent).text.replace("0.06", "1")
    text = text[: text.index("measurements")].replace(
        "unknown: {plate: -5}", "constants: {plate: -15}"
    )
    case = Case(text, {"t": TIMES}, truth.front(TIMES))
    solution = stefan_eqx.solve(case.problem(tmp_path), "gauss-newton")
    assert solution.verdict.verified and case.error(solution) < solution.verdict.tolerance


@pytest.mark.long
def test_a_long_log_of_a_wave_gives_the_conductivity(tmp_path):
    t, depth = np.linspace(0, 30, 20_001), np.sqrt(1.5 / np.pi)
    probes = {name: 0.05 * (i + 1) for i, name in enumerate("ABCDEFGHIJKLMNOPQRST")}
    noise = 0.02 * np.random.default_rng(0).standard_normal((len(probes), len(t)))
    logs = {
        name: np.exp(-x / depth) * np.cos(2 * np.pi * t - x / depth) + errors
        for (name, x), errors in zip(probes.items(), noise, strict=True)
    }
    text = f"""
domain: {{x: [0, 7], t: [0, 30]}}
unknown: {{k: 1}}
layers: [{{conductivity: k, heat_capacity: 1}}]
initial: {{temperature: exp(-x / {depth}) * cos(x / {depth})}}
boundaries: {{x_min: {{temperature: cos(2 * pi * t)}}, x_max: {{temperature: 0}}}}
measurements: {{file: log.csv, probes: {probes}}}"""
    solution = stefan_eqx.solve(
        Case(text, {}, t, files={"log.csv": csv(t=t, **logs)}).problem(tmp_path)
    )
    k = solution.unknown["k"]
    assert solution.verdict.verified and abs(k.value - 1.5) < 0.75 * (k.high - k.low) < 0.03


@pytest.mark.parametrize(
    "seeds", [(0, 2, 3), pytest.param((0, 1), marks=pytest.mark.long)], ids=str
)
def test_the_verified_intervals_of_drawn_problems_hold(seeds, tmp_path):
    """This is a slice of benchmarks/drawn_coverage.py. Seed 1 is a layer, and takes a minute."""
    errors, is_verified = [], []
    for drawn in (draw(seed, most_readings=300) for seed in seeds):
        solution = stefan_eqx.solve(drawn.case.problem(tmp_path))
        is_verified += [solution.verdict.verified] * drawn.is_determined
        if solution.verdict.verified:
            errors += errors_in_half_widths(drawn.case, solution).values()
            errors += quantity_errors(drawn, solution).values()
    assert all(is_verified) and len(errors) >= 4
    assert max(errors) < 2 and np.mean(np.less(errors, 1)) > 0.7


@pytest.mark.parametrize("has_discrepancy", [False, True])
def test_a_long_drifting_log_does_not_tell_when_a_front_passes_better_than_it_can(
    has_discrepancy, tmp_path, monkeypatch
):
    """The drift is far above the white noise at the pace at which the front passes a probe.

    It is also twice the usual size of a model discrepancy, for which it may be taken.
    """
    found = diagnosis.Diagnosis(has_discrepancy=has_discrepancy)
    monkeypatch.setattr(consistency, "diagnose", lambda *_, **__: found)
    case = draw(30030).case
    solution = stefan_eqx.solve(case.problem(tmp_path))
    assert solution.verdict.verified and max(errors_in_half_widths(case, solution).values()) < 2


@pytest.mark.long
def test_the_trials_of_a_front_leave_an_undetermined_constant_finite(tmp_path):
    verdict = stefan_eqx.solve(draw(60001).case.problem(tmp_path)).verdict
    assert Code.DETERMINACY in verdict.failed


def test_a_blunder_is_named_though_the_fit_ends_before_the_readings_that_show_it(tmp_path):
    tray = Path(
        shutil.copytree(Path(__file__).parents[2] / "examples/cold-tray", tmp_path / "tray")
    )
    path = tray / "problem.yaml"
    path.write_text(path.read_text().replace("917 * 334e3", "334e3"))
    solution = stefan_eqx.solve(stefan_eqx.read_problem(path))
    assert solution.reached_wall and "latent heat" in " ".join(solution.verdict.reasons)


def test_a_wall_far_from_its_first_guess_is_not_approached_by_a_wild_one(tmp_path):
    """A lone probe lies behind a layer that melts, so the linear model asks for a wild wall."""
    losses = {}

    def until_the_third_step(progress):
        losses[progress.stage] = progress.loss
        if progress.stage == "fit, step 3":
            raise KeyboardInterrupt

    problem = draw(20082).case.problem(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        stefan_eqx.solve(problem, "enthalpy", progress=until_the_third_step)
    assert losses["fit, step 3"] < 0.02 * losses["fit, step 0"]


@pytest.mark.parametrize("method", ["gauss-newton", "enthalpy"])
def test_a_fit_that_does_not_come_to_rest_stops_and_says_where(method, tmp_path):
    problem = plate(Ice(), U, k="k", unknown={"plate": -5, "k": 6}).problem(tmp_path)
    solution = stefan_eqx.solve(problem, method, settings={"steps": 1})
    (check,) = (each for each in solution.verdict.checks if each.code == Code.CONVERGENCE)
    assert not check.passed and re.search("would move (k|plate) by", check.message)


def test_a_search_for_a_cause_ends_when_its_work_is_spent(tmp_path, monkeypatch):
    monkeypatch.setattr(diagnosis, "DIAGNOSIS", replace(diagnosis.DIAGNOSIS, most_work=1))
    case = BLUNDERS["swapped: B lies where C is stated, and C lies where B"]
    coarse = {"tolerance": 0.02, "refinements": 0}
    verdict = stefan_eqx.solve(case.problem(tmp_path), "enthalpy", settings=coarse).verdict
    assert not verdict.verified and "swapped" not in " ".join(verdict.reasons)
    assert "was given up" in " ".join(verdict.notes)
