"""Layers, named tables and the temperature u in a problem file."""

import json

import numpy as np
import pytest
from materials import ICE, INERT, LIQUID, SOLID, layered, write_columns, write_layers
from problem_files import FRONT, MELTING, refusal, write_problem
from problem_files import LIQUID as PHASE

from stefan_eqx import InputError, read_problem
from stefan_eqx.problem.definition import borders
from stefan_eqx.problem.serialisation import from_json, to_json
from stefan_eqx.problem.unstated import require_determined, unstated_functions


def ice(**changes):
    return {"layers": [INERT, ICE | changes]}


def test_all_that_layers_can_state_is_read_and_survives_json(tmp_path):
    weather = write_columns(tmp_path / "weather.csv", t=[0, 1], air=[-2, 4], wind=[1, 1]) | {
        "column": "air"
    }
    start = write_columns(tmp_path / "start.csv", x=[0.75, 4], u=[1, 2])
    curve = {
        "melting": {"liquid_fraction": "exp(u)"},
        "contact_resistance": 0.1,
        "initial": {"temperature": start},
    }
    layers = [
        INERT | {"source": "air * x - u"},
        ICE | {"thickness": "d", "melting": [-1, 0]},
        ICE | curve,
    ]
    wall = {"heat_flux": "3 * (air - u)", "convection": {"coefficient": 2, "ambient": "air"}}
    problem = layered(
        tmp_path,
        tables={"air": weather},
        unknown={"d": 0.5},
        layers=layers,
        boundaries={"x_min": wall},
    )
    again = from_json(json.loads(json.dumps(to_json(problem), allow_nan=False)))
    assert (again.layers, again.initial, again.boundaries) == (
        problem.layers,
        problem.initial,
        problem.boundaries,
    )
    flux = again.boundaries["x_min"].heat_flux
    assert again.evaluate(flux, again.with_temperature({"t": 0.5}, 3)) == -6
    assert again.variables(flux) == {"t", "u"}
    assert (borders(again), borders(again, {"d": 1})) == ([0, 0.25, 0.75, 4], [0, 0.25, 1.25, 4])
    assert unstated_functions(again) == ["x_max"]
    with pytest.raises(InputError, match=r"not determined.*boundaries\.x_max"):
        require_determined(again)


@pytest.mark.parametrize("section", ["constants", "unknown"])
def test_a_constant_named_u_keeps_its_meaning(tmp_path, section):
    phase = PHASE | {"conductivity": "2 * u"}
    problem = read_problem(
        write_problem(
            tmp_path, **{section: {"u": 3}}, phases=[phase], front=FRONT | {"latent_heat": "u"}
        )
    )
    conductivity = problem.phases[0].conductivity
    assert problem.evaluate(conductivity, problem.with_temperature({}, 100)) == 6
    assert not problem.variables(conductivity)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phases": MELTING["phases"], "front": FRONT}, "layers: the file has phases too"),
        ({"layers": None}, "phases: this key is required, unless the problem is stated by layers"),
        (
            ice(thickness=3),
            "layers[1].thickness: the layers are 3.25 thick in all, but domain.x spans 4",
        ),
        ({"layers": [INERT | {"thickness": 4}, ICE]}, "layers[1].thickness: no room is left"),
        ({"layers": [ICE, ICE]}, "layers[0].thickness: this key is required"),
        (
            {"layers": [INERT | {"thickness": -1}, ICE]},
            "layers[0].thickness: this must be positive",
        ),
        (ice(thickness="d") | {"unknown": {"d": 3.75}}, "the last layer must take up the rest"),
        (
            {"layers": [INERT | {"thickness": 0.01}] * 200 + [ICE]},
            "layers: List should have at most 200",
        ),
        (
            {"layers": [ICE | {"melting": {"liquid_fraction": "0.5 - u"}}]},
            "layers[0].melting.liquid_fraction: this must not fall",
        ),
        (ice(melting={"liquid_fraction": "(-u)^-0.2"}), "has no value at u = 0.5"),
        (ice(melting={"liquid_fraction": "x"}), "may vary with u only"),
        (ice(melting=[1, 0]), "layers[1].melting: expected [low, high] with low below high"),
        (ice(melting=[0, 1, 2]), "layers[1].melting: expected a melting point, a range"),
        (ice(latent_heat=None), "layers[1].latent_heat: this key is required"),
        (ice(latent_heat=0), "layers[1].latent_heat: this must be positive"),
        (ice(conductivity=1), "layers[1].conductivity: a layer that melts states this under solid"),
        (
            ice(solid=SOLID | {"conductivity": "2 - x"}),
            "layers[1].solid.conductivity: this must be positive",
        ),
        (
            ice(liquid=LIQUID | {"heat_capacity": "0.4 - u"}),
            "layers[1].liquid.heat_capacity: this must be positive",
        ),
        (
            {"layers": [SOLID | {"conductivity": "0.9 + u"}]},
            "'0.9 + u' is -0.1 at u = -1, which the problem reaches",
        ),
        (ice(contact_resistance=-1), "layers[1].contact_resistance: this cannot be negative"),
        ({"layers": [ICE | {"contact_resistance": 1}]}, "the layer before, and there is none"),
        ({"initial": None}, "initial.temperature: this key is required"),
        (
            {"initial": {"temperature": 0}},
            "initial.liquid_fraction: this key is required: layer 1 starts at its melt",
        ),
        ({"initial": {"temperature": 0, "liquid_fraction": 2}}, "must lie between 0 and 1"),
        (
            {"initial": {"temperature": {"file": "short.csv"}}},
            "initial.temperature.file: it covers x = 0 to 1, not",
        ),
        (
            {"domain": {"x": [0, 4], "y": [0, 1], "t": [0, 1]}},
            "domain.y: layers have one dimension only",
        ),
        (
            {"boundaries": {"x_min": {"temperature": "u"}}},
            "this uses the temperature u, but may vary with t and x",
        ),
        (
            {"boundaries": {"x_min": {"temperature": 1, "heat_flux": 1}}},
            "not temperature and heat_flux together",
        ),
        (
            {"tables": {"air": {"file": "short.csv"}}, "constants": {"air": 1}},
            "tables.air: this name is also under",
        ),
        (
            {"tables": {"air": {"file": "short.csv"}}, **ice(latent_heat="air")},
            "this uses the table air, but",
        ),
        (
            {"open_ends": ["x_max"], "boundaries": None},
            "open_ends: heat is conducted at x_max, which needs a wall",
        ),
    ],
)
def test_bad_layers_name_the_key_and_the_cause(tmp_path, changes, message):
    (tmp_path / "short.csv").write_text("x,u\n0,1\n1,2")
    assert message in refusal(write_layers(tmp_path, **changes))


def test_a_property_need_only_be_positive_in_its_own_phase(tmp_path):
    layer = ICE | {
        "solid": SOLID | {"conductivity": "0.1 - u"},
        "liquid": LIQUID | {"conductivity": "0.1 + u"},
    }
    assert np.ptp(borders(layered(tmp_path, layers=[layer]))) == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"phases": [PHASE | {"conductivity": "0.5 - u"}]},
            "phases[0].conductivity: this must be positive",
        ),
        ({"initial": {"temperature": 1}}, "initial: this is for layers"),
        ({"open_ends": ["x_min"]}, "boundaries.x_min: this end is under open_ends"),
        ({"open_ends": ["top"]}, "open_ends[0]: expected 'x_min' or 'x_max'"),
        (
            {"open_ends": ["x_min"], "geometry": "sphere", "boundaries": None},
            "nothing lies beyond it",
        ),
        ({"unknown": {"k": {"value": 1}}}, "unknown.k.sd: this key is required"),
        ({"unknown": {"k": {"value": 1, "sd": 0}}}, "unknown.k.sd: this must be positive"),
        ({"unknown": {"k": {"mean": 1, "sd": 1}}}, "unknown.k.mean: there is no such key"),
        ({"unknown": {"k": {"value": 1, "sd": "h"}, "h": 1}}, "unknown.k.sd: this must be known"),
    ],
)
def test_bad_input_beside_phases_names_the_key_and_the_cause(tmp_path, changes, message):
    assert message in refusal(write_problem(tmp_path, **changes))


def test_a_file_may_keep_its_markdown_fence(tmp_path):
    path = write_problem(tmp_path, unknown={"q": {"value": 0, "sd": 2}}, open_ends=["x_max"])
    path.write_text(f"```yaml\n{path.read_text()}```\n")
    problem = read_problem(path)
    assert (problem.unknown, problem.priors, problem.open_ends) == ({"q": 0}, {"q": 2}, ("x_max",))
