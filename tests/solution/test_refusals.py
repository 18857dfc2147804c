"""What is refused before solving is refused by `check`, `solve` and every method alike."""

import json
import subprocess
import sys

import pytest
from problem_files import write_problem
from typer.testing import CliRunner

import stefan_eqx
from stefan_eqx.cli import app
from stefan_eqx.solution.refusals import require_solvable
from stefan_eqx.solvers.enthalpy import mesh
from stefan_eqx.solvers.methods import METHODS


def with_wall(folder, temperature):
    """Write a problem that lasts from 0 to 1, with this temperature at its wall."""
    return write_problem(folder, boundaries={"x_min": {"temperature": temperature}})


def refusal_by_all(path):
    """Return the message of `check --json`, with which `check` and `solve` must exit too."""
    as_json, *others = (
        CliRunner().invoke(app, [command, str(path), *options], catch_exceptions=False)
        for command, *options in (
            ["check", "--json"],
            ["check"],
            ["solve", "--out", str(path.parent / "out")],
        )
    )
    message = json.loads(as_json.stdout)["undetermined"]
    assert as_json.exit_code == 0 and not (path.parent / "out").exists()
    assert all(result.exit_code == 2 and message in result.stderr for result in others)
    return message


@pytest.mark.parametrize(
    "temperature",
    [
        "2 + sin(2 * pi * 1e5 * t)",
        "2 + cos(2 * pi * 2^20 * t)",
        "2 + sin(1e15 * t)",
        "2 + tanh(100 * sin(1e7 * t))",
        "2 + sin(1e8 * t) * exp(-((t - 0.7) / 0.03)^2)",
    ],
)
def test_a_formula_that_is_too_quick_is_refused_by_every_method(tmp_path, temperature):
    path = with_wall(tmp_path, temperature)
    assert "unit of time" in refusal_by_all(path)
    for method in None, *METHODS:
        with pytest.raises(stefan_eqx.InputError, match="time steps, over the limit"):
            stefan_eqx.solve(stefan_eqx.read_problem(path), method)


@pytest.mark.parametrize(
    "temperature",
    [
        "2 + sin(2 * pi * 36500 * t)",
        "2 + t + 1e-3 * sin(1e9 * t)",
        "2 + tanh(1e9 * sin(2 * pi * 1000 * t))",
        "2 + exp(-((t - 0.4) / 1e-5)^2)",
        "1 / sqrt(t + 1e-12)",
    ],
)
def test_a_century_of_days_a_ripple_jumps_and_a_pulse_are_not_too_quick(tmp_path, temperature):
    require_solvable(stefan_eqx.read_problem(with_wall(tmp_path, temperature)), "adam")


def test_gauss_newton_refuses_more_cycles_than_it_has_windows(tmp_path):
    problem = stefan_eqx.read_problem(with_wall(tmp_path, "2 + sin(2 * pi * 1e4 * t)"))
    require_solvable(problem)
    with pytest.raises(stefan_eqx.InputError, match=r"time steps, .* for gauss-newton"):
        stefan_eqx.solve(problem, "gauss-newton")


def test_the_first_mesh_respects_the_limit_on_work(tmp_path, monkeypatch):
    monkeypatch.setattr(mesh, "MESH", mesh.MESH._replace(most_work=1e4))
    assert "time steps, over the limit" in refusal_by_all(with_wall(tmp_path, "2 + sin(2000 * t)"))


def test_too_many_uncertain_probes_are_refused(tmp_path):
    probes = {f"p{index}": 0.1 + index / 1000 for index in range(201)}
    rows = [",".join(["t", *probes]), *(f"{t}" + f",{t}" * 201 for t in (0.1, 0.2, 0.3))]
    (tmp_path / "log.csv").write_text("\n".join(rows))
    measurements = {"file": "log.csv", "probes": probes, "offset_sd": 0.1, "position_sd": 1e-3}
    assert "402 offsets" in refusal_by_all(write_problem(tmp_path, measurements=measurements))


def test_check_needs_no_jax(tmp_path):
    program = """
import sys
from stefan_eqx.cli import app
app(["check", sys.argv[1]], standalone_mode=False)
assert "stefan_eqx.solvers.enthalpy.mesh" in sys.modules and "jax" not in sys.modules
"""
    path = with_wall(tmp_path, "2 + sin(2000 * t)")
    subprocess.run([sys.executable, "-c", program, path], check=True)


@pytest.mark.slow
def test_a_fork_after_jax_has_started_raises_and_does_not_hang(tmp_path):
    program = """
import multiprocessing, sys
import jax, stefan_eqx
solve, problem = stefan_eqx.solve, stefan_eqx.read_problem(sys.argv[1])
jax.devices()
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply_async(solve, [problem]).get(timeout=30)
"""
    command = [sys.executable, "-c", program, write_problem(tmp_path)]
    said = subprocess.run(command, capture_output=True, text=True, check=False).stderr
    assert "RuntimeError: this process was forked" in said
