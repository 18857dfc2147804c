"""A property that is a table over the temperature acts as the formula that it samples."""

import numpy as np
import pytest
from cases import csv
from problem_files import LIQUID, refusal, write_problem

import stefan_eqx
from stefan_eqx.problem.file.writer import write_problem as write_for_a_command

U = np.array([-1.0, 0.0, 2.0])
AT = {"x": np.linspace(0, 0.7, 8), "t": 1}


def layer(folder, **keys):
    plain = {"conductivity": 1, "heat_capacity": 1}
    stated = {"solid": plain, "liquid": plain, "latent_heat": 2, "melting": [0, 0.5]} | keys
    walls = {"x_min": {"temperature": 1}, "x_max": {"heat_flux": 0}}
    return write_problem(
        folder,
        phases=None,
        front=None,
        layers=[stated],
        initial={"temperature": -0.5},
        boundaries=walls,
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "gauss-newton"])
def test_a_phases_tables_give_the_solution_of_their_formulas(method, tmp_path):
    (tmp_path / "k.csv").write_text(csv(u=U, k=1 + U / 2))
    (tmp_path / "sheet.csv").write_text(csv(T=U, rho=0 * U, c=2 - U / 4))
    tables = {
        "conductivity": {"file": "k.csv"},
        "heat_capacity": {"file": "sheet.csv", "column": "c"},
    }
    formulas = {"conductivity": "1 + u / 2", "heat_capacity": "2 - u / 4"}
    tabled, truth = (
        stefan_eqx.solve(
            stefan_eqx.read_problem(write_problem(tmp_path, phases=[LIQUID | keys])), own
        )
        for keys, own in ((tables, method), (formulas, None))
    )
    assert (
        tabled.verdict.verified
        and not tabled.verdict.notes
        and tabled.method == (method or "enthalpy")
    )
    tabled.save(tmp_path / "saved")
    loaded = stefan_eqx.load(tmp_path / "saved")
    assert loaded.heat_flux(**AT) == pytest.approx(
        truth.heat_flux(**AT), rel=1e-4 if method else 0.01
    )
    write_for_a_command(loaded.problem, tmp_path / "saved")
    assert stefan_eqx.read_problem(tmp_path / "saved/problem.yaml").phases == tabled.problem.phases


@pytest.mark.slow
def test_a_table_of_the_liquid_fraction_gives_the_solution_of_its_melting_range(tmp_path):
    (tmp_path / "f.csv").write_text("u,f\n0,0\n0.5,1\n")
    tabled, truth = (
        stefan_eqx.solve(stefan_eqx.read_problem(layer(tmp_path, **keys)))
        for keys in ({"melting": {"liquid_fraction": {"file": "f.csv"}}}, {})
    )
    assert tabled.temperature(**AT) == pytest.approx(truth.temperature(**AT), abs=3e-3)


@pytest.mark.slow
def test_a_tables_temperatures_are_converted_and_a_short_one_is_noted(tmp_path):
    (tmp_path / "k.csv").write_text("T (K),k\n273.15,1\n273.65,3\n")
    path = write_problem(
        tmp_path, units={"temperature": "°C"}, phases=[LIQUID | {"conductivity": {"file": "k.csv"}}]
    )
    problem = stefan_eqx.read_problem(path)
    assert problem.evaluate(problem.phases[0].conductivity, {"u": 0.25}) == pytest.approx(2)
    (note,) = stefan_eqx.solve(problem).verdict.notes
    assert "conductivity covers u = 0 to 0.5 °C, and the material gets to 1 °C" in note


@pytest.mark.parametrize(
    ("rows", "key", "words"),
    [
        ("0,0\n0.5,100", "liquid_fraction", "Are they percentages"),
        ("0,0.8\n0.5,0.2", "liquid_fraction", "must not fall"),
        ("0,1\n0.5,-2", "conductivity", "must be positive"),
        ("0,1\n0,2\n1,2", "conductivity", "one temperature has two values"),
        ("0,1", "conductivity", "two temperatures at least"),
    ],
)
def test_an_impossible_table_is_refused(rows, key, words, tmp_path):
    (tmp_path / "t.csv").write_text(f"u,value\n{rows}\n")
    table = {key: {"file": "t.csv"}}
    keys = (
        {"melting": table} if key == "liquid_fraction" else {"liquid": table | {"heat_capacity": 1}}
    )
    assert words in refusal(layer(tmp_path, **keys))
