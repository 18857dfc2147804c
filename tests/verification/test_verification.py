"""Wrong answers must be rejected without the exact solution, and right ones accepted."""

from dataclasses import replace

import cases
import jax
import numpy as np
import pytest
from paper_cells import paper, posed
from problem_files import write_problem

import stefan_eqx
from stefan_eqx.inference.unknowns.parameters import Parameters
from stefan_eqx.problem.formula import parse
from stefan_eqx.result import Fit
from stefan_eqx.solvers.spectral.collocation import Collocation
from stefan_eqx.solvers.spectral.model import Spectral
from stefan_eqx.solvers.spectral.newton import WindowSystem
from stefan_eqx.solvers.spectral.window import FRONT, Stretch, Window
from stefan_eqx.verification.verdict import verify


def collocated(problem, terms):
    """One window that meets every condition at its own nodes, however few they are."""
    series = {0: np.zeros((terms, 1, terms)), FRONT: np.zeros((1, 1, terms))}
    series[FRONT][0, 0, :2] = 0.6, 0.3
    window = Window(problem.domain, 0, 1, 1.0, {0: Stretch()}, series)
    with jax.enable_x64(True):
        system = WindowSystem(
            collocation := Collocation(problem),
            Parameters.guessed(problem, collocation.scales),
            window,
            None,
        )
        window = window.with_vector(system.solve(window, 1e-13, settle=True)[:-1])
        assert (
            max(
                np.abs(part.rows(window, system.parameters).residual).max() for part in system.parts
            )
            < 1e-9
        )
    return Fit(Spectral([window], 1.0), {})


def test_a_wrong_solution_that_fits_its_own_points_is_rejected_and_a_right_one_accepted():
    problem, t = posed("1d1p", ["initial", "boundaries"]), np.linspace(0, 1, 50)
    wrong, right = collocated(problem, 3), collocated(problem, 10)
    errors = [
        np.abs(fit.model.front({"t": t}).value - 2 + np.sqrt(3 - 2 * t)).max()
        for fit in (wrong, right)
    ]
    assert errors[0] > 1e-3
    assert errors[1] < 1e-5
    assert "on fresh points" in verify(problem, wrong, 0).reasons[0]
    assert verify(problem, right, 0).verified


def test_a_front_outside_the_box_is_rejected_unless_that_end_is_open():
    problem = posed("1d1p", ["initial", "boundaries"])
    narrow = replace(problem, domain={**problem.domain, "x": (0, 0.9)})
    assert verify(narrow, collocated(problem, 10), 0).verified
    narrow = replace(narrow, open_ends=())
    (reason,) = verify(narrow, collocated(problem, 10), 0).reasons
    assert "leaves the domain" in reason


def test_the_energy_balance_has_the_exact_heats_and_notices_a_wrong_latent_heat():
    solution = stefan_eqx.solve(paper("1d2p"))
    energy = solution.verdict.energy
    supplied = 4 * (np.exp(0.75) - np.exp(0.25)) - (np.exp(-0.5) - np.exp(-1.5))
    assert [energy[name] for name in ("walls", "latent", "stored")] == pytest.approx(
        [supplied, 1, supplied - 1], rel=1e-6
    )
    other = replace(solution.problem, front=replace(solution.problem.front, latent_heat=parse(1.1)))
    assert any(
        "heat balance is off" in reason
        for reason in verify(other, Fit(solution._model, {}), 0).reasons
    )


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (
            {
                "2.22": "2.22 * a",
                "1.88e6": "1.88e6 * a",
                "heat: 3": "heat: a * 3",
                "domain": "unknown: {a: 2}\ndomain",
            },
            "do not determine a",
        ),
        (
            {
                "A: 0.005, B: 0.015, C: 0.03": "A: 0.005",
                "2.22": "k",
                "domain": "unknown: {k: 2}\ndomain",
            },
            "too few probes",
        ),
        ({"7200]": "20000]"}, "after the last reading"),
        ({"boundaries: {": "boundaries: {x_min: {temperature: -19}"}, "noise is stated as 0.1"),
    ],
)
def test_what_the_readings_cannot_tell_or_contradict_is_flagged(changes, reason, tmp_path):
    case = cases.hidden_plate()
    for old, new in changes.items():
        assert old in case.text
        case.text = case.text.replace(old, new)
    verdict = stefan_eqx.solve(case.problem(tmp_path)).verdict
    assert not verdict.verified
    assert any(reason in found for found in verdict.reasons), verdict.reasons


def test_a_fault_code_among_the_readings_is_named(tmp_path):
    problem = cases.two_constants().problem(tmp_path)
    problem.readings.u[59] = -999
    problem = replace(problem, unknown={}, constants={"k": parse(2.22), "cold": parse(-20)})
    solution = stefan_eqx.solve(problem)
    assert solution.verdict.verified
    assert any("-999 at A, t = 3600" in note for note in solution.verdict.notes)
    # A method that takes each reading at its word cannot be verified.
    assert "-999 at x = 0.005, t = 3600" in verify(problem, Fit(solution._model, {}), 0).reasons[-1]


def test_a_start_that_no_probe_sees_is_noted(tmp_path):
    case = cases.hidden_plate()
    case.text = case.text.replace("A: 0.005, ", "")
    (note,) = (
        note
        for note in stefan_eqx.solve(case.problem(tmp_path)).verdict.notes
        if "No reading bears" in note
    )
    arrival = (0.015 / cases.neumann(-20, 0)[0]) ** 2
    assert f"from t = 0 to {60 * np.ceil(arrival / 60):g}." in note


def test_singular_corners_verify_where_the_answer_is_right_and_only_there(tmp_path):
    """A wall at 1 + t y meets insulated sides.

    The front stands still, so each cosine of y has a closed form.
    """

    def plate(capacity):
        walls = {
            "x_min": {"temperature": "1 + t * y"},
            "y_min": {"gradient": 0},
            "y_max": {"gradient": 0},
        }
        phase = {
            "state": "liquid",
            "conductivity": 1,
            "heat_capacity": capacity,
            "initial": "1 - 2 * x",
        }
        front, domain = (
            {"temperature": 0, "latent_heat": 1e6, "initial": 0.5},
            {axis: [0, 1] for axis in "xyt"},
        )
        return stefan_eqx.read_problem(
            write_problem(tmp_path, domain=domain, phases=[phase], front=front, boundaries=walls)
        )

    def profile(square):
        return 0.5 / np.cosh(np.sqrt(square + 0j) / 4)

    # At x = 1/4 and t = 1. A ramp lags behind its steady profile by the slope of that in the
    # wavenumber's square.
    y, k = np.linspace(0, 1, 9), np.pi * np.array([0, *range(1, 30, 2)])
    modes = profile(k**2).real + ((profile(k**2 + 1e-4) - profile(k**2 - 1e-4)) / 2e-4).real
    exact = 0.5 + np.cos(np.outer(y, k)) @ (np.append(0.5, -4 / k[1:] ** 2) * modes)
    solution = stefan_eqx.solve(plate(1))
    assert solution.verdict.verified, solution.verdict.reasons
    assert solution.temperature(x=0.25, y=y, t=1) == pytest.approx(exact, abs=1e-4)
    assert "heat equation" in verify(plate(1.5), Fit(solution._model, {}), 0).reasons[0]


@pytest.mark.parametrize(
    ("wall", "initial", "is_sound"),
    [("1 - 2 * t", 1, False), ("1 - t", 1, True), (-0.1, -0.1, True)],
)
def test_a_liquid_may_fall_below_its_melting_point_only_if_it_starts_there(
    wall, initial, is_sound, tmp_path
):
    phase = {
        "state": "liquid",
        "conductivity": 1,
        "heat_capacity": 1,
        "initial": f"{initial} * (1 - 2 * x)",
    }
    front, walls = (
        {"temperature": 0, "latent_heat": 5, "initial": 0.5},
        {"x_min": {"temperature": wall}},
    )
    path = write_problem(
        tmp_path, domain={"x": [0, 2], "t": [0, 1]}, phases=[phase], front=front, boundaries=walls
    )
    verdict = stefan_eqx.solve(stefan_eqx.read_problem(path), "gauss-newton").verdict
    assert (verdict.verified, verdict.needs_second_front) == (is_sound, not is_sound)
    assert (
        is_sound
        or "would freeze, as it falls below its melting point: from about t = 0.50"
        in verdict.reasons[0]
    )


def test_the_final_verdict_has_other_points_than_the_trials():
    solution = stefan_eqx.solve(paper("1d2p"))
    trial = verify(solution.problem, Fit(solution._model, {}), 0, trial=True)
    assert (
        verify(solution.problem, Fit(solution._model, {}), 0).residuals
        == solution.verdict.residuals
    )
    assert trial.residuals["equation_1"] != solution.verdict.residuals["equation_1"]


def test_a_model_that_is_not_finite_is_rejected():
    solution = stefan_eqx.solve(paper("1d2p"))
    solution._model.windows[-1].series[1][2, 0, 0] = np.nan
    verdict = verify(solution.problem, Fit(solution._model, {}), 0)
    assert verdict.residuals["equation_2"] > 1
    assert not verdict.verified
