"""Every method in the table meets the same well-posed, ill-posed and impossible problems.

All are variants of the travelling wave u = exp(t + 1/2 - x) - 1, whose front is s = t + 1/2.
"""

import numpy as np
import pytest
from problem_files import FRONT, LIQUID, write_problem

import stefan_eqx
from stefan_eqx.checks import Code
from stefan_eqx.solvers.methods import METHODS

# The paper's protocol takes minutes. Cut short, it need not be verified but must be honest.
SHORTENED = {name: {"steps": 200, "width": 8, "depth": 2} for name in ("adam", "adam-adaptive")}
# New starts cannot mend an impossible problem, and would take a minute.
ONE_START = {"natural-gradient": {"restarts": 0}}
NOISE = 0.005
PHASE = LIQUID | {"initial": "exp(0.5 - x) - 1"}
WALL = {"x_min": {"temperature": "exp(t + 0.5) - 1"}}
T = np.linspace(0.05, 1, 20)

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("method", METHODS)]


def solve(method, folder, *, probes=(), until=1.0, bias=0.0, settings=SHORTENED, **changes):
    """Solve a variant of the wave, check what holds of every solution, and return it."""
    if probes:
        t, x = np.linspace(0, until, 41)[1:, None], np.array(probes)
        noise = NOISE * np.random.default_rng(0).standard_normal((len(t), len(x)))
        names = dict(zip("AB", probes, strict=False))
        table = np.hstack([t, np.expm1(t + 0.5 - x) + noise + bias])
        header = ",".join(["t", *names])
        np.savetxt(folder / "log.csv", table, delimiter=",", header=header, comments="")
        changes["measurements"] = {"file": "log.csv", "probes": names, "noise": NOISE}
    stated = {"phases": [PHASE], "boundaries": WALL} | changes
    problem = stefan_eqx.read_problem(write_problem(folder, **stated))
    if refusal := METHODS[method].refusal(problem):
        with pytest.raises(stefan_eqx.InputError) as caught:
            stefan_eqx.solve(problem, method)
        assert refusal in str(caught.value)
        pytest.skip(f"{method} declines the problem: {refusal}")
    solution = stefan_eqx.solve(problem, method, settings=settings.get(method))

    verdict = solution.verdict
    failed = [check for check in verdict.checks if check.value > check.limit]
    assert verdict.verified == (not failed)
    assert set(verdict.reasons) == {check.message for check in failed}
    assert all(check.message.endswith(".") for check in failed)
    made = {check.code for check in verdict.checks}
    assert {Code.HEAT_BALANCE, Code.FRONT_IN_DOMAIN} <= made
    assert Code.SECOND_FRONT in made or not verdict.verified
    assert (Code.MISFIT in made) == bool(probes)

    solution.save(folder / "saved")
    loaded = stefan_eqx.load(folder / "saved")
    assert (loaded.verdict, loaded.unknown) == (verdict, solution.unknown)
    np.testing.assert_array_equal(loaded.front(t=T), solution.front(t=T))
    np.testing.assert_array_equal(loaded.front_band(t=T), solution.front_band(t=T))
    return solution


def assert_right(solution, limit):
    """A method at its defaults must be verified, and whatever is verified must be right."""
    assert solution.verdict.verified or solution.method in SHORTENED, solution.verdict.reasons
    error = np.abs(solution.front(t=T) - (T + 0.5))
    assert error.max() < limit or not solution.verdict.verified
    if solution.verdict.verified and (band := solution.front_band(t=T)) is not None:
        half_width = (band[1] - band[0]) / 2
        assert half_width.mean() < limit
        assert np.mean(error < 1.5 * half_width) >= 0.9


def test_a_direct_problem_is_solved(method, tmp_path):
    solution = solve(method, tmp_path)
    assert_right(solution, 3e-3)
    assert solution.front_band(t=T) is None


def test_an_unknown_boundary_condition_is_found_from_two_probes(method, tmp_path):
    assert_right(solve(method, tmp_path, probes=(0.1, 0.3), boundaries={}), 0.02)


def test_an_unknown_constant_is_found_within_its_interval(method, tmp_path):
    front = FRONT | {"latent_heat": "L"}
    solution = solve(method, tmp_path, probes=(0.2, 0.45), front=front, unknown={"L": 1.5})
    assert_right(solution, 0.02)
    if solution.verdict.verified and (latent := solution.unknown["L"]).low is not None:
        assert abs(latent.value - 1) < 0.75 * (latent.high - latent.low) < 0.1


def test_a_log_that_stops_early_leaves_an_unknown_wall_open(method, tmp_path):
    solution = solve(method, tmp_path, probes=(0.1, 0.3), until=0.5, boundaries={})
    assert Code.RECORD_LENGTH in solution.verdict.failed
    assert any("last reading" in reason for reason in solution.verdict.reasons)


def test_one_probe_cannot_give_a_wall_and_a_constant(method, tmp_path):
    changes = {"front": FRONT | {"latent_heat": "L"}, "unknown": {"L": 1.5}, "boundaries": {}}
    assert Code.PROBE_COUNT in solve(method, tmp_path, probes=(0.2,), **changes).verdict.failed


def test_two_constants_that_act_only_as_a_product_are_not_determined(method, tmp_path):
    changes = {"front": FRONT | {"latent_heat": "a * b"}, "unknown": {"a": 1.2, "b": 1.2}}
    solution = solve(method, tmp_path, probes=(0.2, 0.45), **changes)
    assert not solution.verdict.verified
    if solution.unknown["a"].low is not None:
        failed = [check for check in solution.verdict.checks if not check.passed]
        assert {"a", "b"} <= {each.subject for each in failed if each.code == Code.DETERMINACY}


def test_readings_that_contradict_the_problem_fail(method, tmp_path):
    solution = solve(method, tmp_path, probes=(0.2, 0.45), bias=0.3, settings=SHORTENED | ONE_START)
    assert Code.MISFIT in solution.verdict.failed


def test_a_lone_liquid_cannot_be_cooled_below_its_melting_point(method, tmp_path):
    cooled = {"x_min": {"temperature": "exp(0.5) - 1 - 1.2 * t"}}
    verdict = solve(method, tmp_path, boundaries=cooled).verdict
    assert not verdict.verified
    assert verdict.needs_second_front or method in SHORTENED
