"""A level set's file is read as it is meant, or refused by the key that is at fault."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact_shapes import Truth, shape
from problem_files import ROOT, write_problem
from typer.testing import CliRunner

import stefan_eqx
from stefan_eqx.cli import app
from stefan_eqx.problem.serialisation import from_json, to_json

BOX = {"x": [-2, 2], "y": [-2, 2], "t": [0, 1]}
ICE = {"state": "solid", "conductivity": 1, "diffusivity": 1, "initial": 0, "source": -1}
CLOSED = {"domain": BOX, "phases": [ICE, {"passive": True}], "boundaries": {}}


def front(level_set="x^2 + y^2 - 1", **changes):
    stated = {"temperature": 0, "latent_heat": 1, "initial": {"level_set": level_set}}
    return {"front": stated | changes}


def solve(path, *options):
    arguments = ["solve", str(path), "--out", str(path.parent / "out"), *options]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    return result.exit_code, " ".join(result.output.split())


@pytest.mark.parametrize(
    ("changes", "key", "cause"),
    [
        (front("x^2 + y^2 + 1"), "front.initial.level_set", "never changes sign"),
        (front("(x^2 + y^2 - 1)^2"), "front.initial.level_set", "no gradient"),
        (front("(x^2 + y^2 - 1)^3"), "front.initial.level_set", "no gradient"),
        (front("log(x) + y"), "front.initial.level_set", "no finite value"),
        (front("1 / (x + 0.1234)"), "front.initial.level_set", "pass smoothly"),
        (front("x^2 + y^2 - t"), "front.initial.level_set", "t"),
        (front("x + z"), "front.initial.level_set", "z"),
        (front(heat_flux="curvature"), "front.heat_flux", "curvature"),
        (front(initial=0.5, temperature="curvature"), "front.temperature", "curvature"),
        (front() | {"phases": [ICE | {"source": "curvature"}]}, "source", "curvature"),
        (front("x + z") | {"domain": {"x": [0, 1], "z": [0, 1], "t": [0, 1]}}, "domain.z", "y"),
        (front(initial=0.5) | {"domain": BOX | {"z": [0, 1]}}, "domain.z", "level_set"),
        (front("x") | {"domain": {"x": [-1, 1], "t": [0, 1]}}, "level_set", "two dimensions"),
        (front() | {"boundaries": {"z_min": {"temperature": 0}}}, "boundaries.z_min", "no z"),
        (front() | {"open_ends": ["x_max"]}, "open_ends", "level_set"),
        (front("r") | {"formulas": {"r": "q - 1", "q": "x^2 + y^2"}}, "formulas.r", "q"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_key(tmp_path, changes, key, cause):
    code, printed = solve(write_problem(tmp_path, **CLOSED | changes))
    assert code == 2 and cause in printed.partition(f"{key}:")[2], printed


@pytest.mark.parametrize("method", ["gauss-newton", "enthalpy", "adam", "adam-adaptive"])
def test_a_method_for_graphs_refuses_by_name(tmp_path, method):
    code, printed = solve(write_problem(tmp_path, **CLOSED | front()), "--method", method)
    assert code == 2 and f"{method} cannot" in printed and "front.initial.level_set" in printed
    assert "Use natural-gradient" in printed


def test_a_file_keeps_its_own_meaning_of_a_new_name(tmp_path):
    constants = {"z": 2, "curvature": 3, "exp1": 5}
    walls = {"x_min": {"temperature": "z * curvature * exp1"}}
    problem = stefan_eqx.read_problem(
        write_problem(tmp_path, constants=constants, boundaries=walls)
    )
    assert problem.evaluate(problem.boundaries["x_min"].value, {}) == 30


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/shapes/*.yaml")), ids=lambda p: p.stem)
def test_a_problem_comes_back_from_its_saved_form(path):
    saved = to_json(stefan_eqx.read_problem(path))
    assert to_json(from_json(saved)) == saved


@pytest.mark.slow
@pytest.mark.parametrize("name", ["disc", "ellipse", "moving-circle", "surface-tension", "ball"])
def test_an_exact_block_meets_its_conditions_and_a_hastened_one_does_not(name):
    with jax.enable_x64(True):
        task = stefan_eqx.Task(shape(name), seed=0)
        points = task.sample(jax.random.key(0), 8)
        residuals = jax.jit(lambda pace: task.residuals(Truth(shape(name), pace), points))
        exact, hastened = residuals(jnp.array(1.0)), residuals(jnp.array(1.1))
    assert {key: np.abs(each).max() for key, each in exact.items()} == pytest.approx(
        dict.fromkeys(exact, 0), abs=1e-8
    )
    assert np.abs(hastened["heat_balance"]).max() > 1e-3
