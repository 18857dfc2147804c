"""`constants=` and `--set` change what a file states, and nothing that it does not."""

import json

import numpy as np
import pytest
from problem_files import write_problem
from typer.testing import CliRunner

import stefan_eqx
from stefan_eqx.cli import app
from stefan_eqx.problem.serialisation import to_json

STATED = {"constants": {"end": 1, "twice": "2 * end"}, "domain": {"x": [0, 2], "t": [0, "twice"]}}


@pytest.mark.parametrize("value", [3, 3.0, np.float32(3), "3"])
def test_a_set_constant_gives_the_problem_of_the_edited_file(value, tmp_path):
    set_ = stefan_eqx.read_problem(write_problem(tmp_path, **STATED), constants={"end": value})
    edited = write_problem(tmp_path, **STATED | {"constants": {"end": 3, "twice": "2 * end"}})
    assert set_.domain["t"] == (0, 6) and to_json(set_) == to_json(stefan_eqx.read_problem(edited))


def test_a_key_with_dots_names_another_sites_file(tmp_path):
    for name, u in ("north", 1), ("south", 2):
        (tmp_path / f"{name}.csv").write_text(f"t,u\n0,{u}\n1,{u}\n")
    path = write_problem(tmp_path, boundaries={"x_min": {"temperature": {"file": "north.csv"}}})
    keys = {
        "boundaries.x_min.temperature.file": tmp_path / "south.csv",
        "phases[0].conductivity": 5,
    }
    problem = stefan_eqx.read_problem(path, constants=keys)
    assert list(problem.boundaries["x_min"].value.values) == [2, 2]
    assert problem.phases[0].conductivity.text == "5"


@pytest.mark.parametrize(
    ("constants", "words"),
    [
        ({"ende": 1}, "no 'ende' to set. Did you mean 'end'"),
        ({"k": 1}, "it is unknown, and no constant"),
        ({"domain.y": 1}, "no 'y' to set"),
        ({"end": float("nan")}, "expected a number or a formula"),
        ({"end": True}, "expected a number or a formula"),
        ({"end": "1 +"}, "constants.end: '1 \\+' is not plain arithmetic"),
    ],
)
def test_what_has_no_place_is_refused(constants, words, tmp_path):
    path = write_problem(tmp_path, **STATED, unknown={"k": 1})
    with pytest.raises(stefan_eqx.InputError, match=words):
        stefan_eqx.read_problem(path, constants=constants)


def test_the_command_line_sets_constants(tmp_path):
    path = write_problem(tmp_path, constants={"guess": 1}, unknown={"k": "guess"})

    def check(*arguments):
        return CliRunner().invoke(app, ["check", str(path), "--json", *arguments])

    assert json.loads(check("--set", "guess=2 * 4").stdout)["unknown"] == {"k": 8}
    assert check("--set", "guess").exit_code == check(*["--set", "guess=1"] * 2).exit_code == 2
