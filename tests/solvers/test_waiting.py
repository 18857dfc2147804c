"""These tests have a phase that starts only once its wall has reached the front's temperature."""

from dataclasses import replace

import numpy as np
import pytest
from problem_files import FRONT, write_problem

import stefan_eqx
from stefan_eqx.result import Fit
from stefan_eqx.verification.verdict import verify

pytestmark = pytest.mark.slow

MELT = {"state": "liquid", "conductivity": 1, "heat_capacity": 1}
SOLID = {"state": "solid", "conductivity": 2, "heat_capacity": 3, "initial": -1}


def block(folder, wall, length=1, end=1, solid=SOLID):
    """Return a subcooled solid with this condition at x = 0, and an insulated far wall."""
    walls = {"x_min": wall, "x_max": {"gradient": 0}}
    domain, front = {"x": [0, length], "t": [0, end]}, FRONT | {"initial": 0}
    return stefan_eqx.read_problem(
        write_problem(folder, domain=domain, phases=[MELT, solid], front=front, boundaries=walls)
    )


def test_the_wall_warms_as_a_half_space_does_until_it_melts(tmp_path):
    solution = stefan_eqx.solve(
        block(tmp_path, {"heat_flux": 4}, length=10), settings={"tolerance": 1e-8}
    )
    onset = np.pi * 2 * 3 / (4 * 4**2)
    t = onset * np.array([0.1, 0.5, 0.999])
    assert solution.verdict.verified
    assert solution.temperature(x=0, t=t) == pytest.approx(np.sqrt(t / onset) - 1, abs=1e-5)
    assert solution.heat_flux(x=0, t=t) == pytest.approx(4, rel=1e-5)
    assert solution.front(t=t).max() < 1e-6 < solution.front(t=1.01 * onset)
    assert any(f"starts at t = {onset:.4f}" in note for note in solution.verdict.notes)


@pytest.mark.parametrize("initial", [-1, 0])
def test_a_late_pulse_of_heat_melts_what_is_left_of_it_after_warming(initial, tmp_path):
    (tmp_path / "pulse.csv").write_text(f"t,q\n0,0\n1,0\n2,{0.4 - 3 * initial}\n3,0\n30,0\n")
    wall = {"heat_flux": {"file": "pulse.csv"}}
    solution = stefan_eqx.solve(block(tmp_path, wall, end=30, solid=SOLID | {"initial": initial}))
    assert solution.verdict.verified
    assert solution.front(t=[0.9, 30]) == pytest.approx([0, 0.4], abs=1e-5)


def test_a_lone_phase_waits_for_an_idle_wall(tmp_path):
    """Under a wall at exp(t) - 1 the front moves at unit speed."""
    walls, domain = {"x_min": {"temperature": "exp(max(t - 1, 0)) - 1"}}, {"x": [0, 2], "t": [0, 2]}
    path = write_problem(
        tmp_path, domain=domain, phases=[MELT], front=FRONT | {"initial": 0}, boundaries=walls
    )
    solution = stefan_eqx.solve(stefan_eqx.read_problem(path))
    assert solution.verdict.verified
    assert solution.front(t=[0.5, 1, 1.5, 2]) == pytest.approx([0, 0, 0.5, 1], abs=1e-5)


def test_a_wall_that_jumps_to_the_melting_point_and_rises_from_there(tmp_path):
    solution = stefan_eqx.solve(block(tmp_path, {"temperature": "t"}))
    assert solution.verdict.verified
    assert solution.front(t=1) > 0.1


def test_a_front_that_never_starts_says_so(tmp_path):
    solution = stefan_eqx.solve(block(tmp_path, {"heat_flux": 0.5}))
    assert solution.verdict.verified
    assert solution.front(t=1) < 1e-6
    assert any("does not start" in note for note in solution.verdict.notes)


def test_verification_rejects_a_front_that_rests_past_its_temperature(tmp_path):
    """Shifted by 0.9 degrees, the warming keeps its scales and all conditions but the front's."""
    problem = block(tmp_path, {"heat_flux": 6}, end=0.1)
    model = stefan_eqx.solve(problem)._model
    assert verify(problem, Fit(model, {}), 0).verified
    for window in model.windows:
        for side in problem.phases:
            window.series[side][0, 0, 0] += 0.9
    model = replace(model, windows=[replace(window) for window in model.windows])
    warmer = block(tmp_path, {"heat_flux": 6}, end=0.1, solid=SOLID | {"initial": -0.1})
    reasons = verify(warmer, Fit(model, {}), 0).reasons
    assert "solid would melt" in reasons[-1]
    assert reasons[:-1]
    assert all("temperature at the front" in reason for reason in reasons[:-1])


@pytest.mark.parametrize("side", [0, 1])
def test_a_cold_solid_whose_melt_drips_off_waits_and_is_gone_when_its_heat_is_in(side, tmp_path):
    """Its face warms as that of a half-space does, until it gets to the melting point."""
    length, flux, latent_heat = 2, 20, 5
    path = write_problem(
        tmp_path,
        domain={"x": [0, length], "t": [0, 1]},
        phases=[SOLID],
        front={
            "temperature": 0,
            "latent_heat": latent_heat,
            "heat_flux": flux,
            "initial": length * (1 - side),
        },
        boundaries={("x_min", "x_max")[side]: {"heat_flux": 0}},
    )
    solution, onset = stefan_eqx.solve(stefan_eqx.read_problem(path)), np.pi * 2 * 3 / (4 * flux**2)
    assert solution.verdict.verified and solution.reached_wall
    melted = solution.melted(t=onset * np.array([0.99, 1.05]))
    assert melted[0] < 1e-6 < melted[1]
    assert solution.end_time == pytest.approx(length * (latent_heat + 3) / flux, rel=1e-4)
