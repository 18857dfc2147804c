import json
import subprocess
import sys

import jsonschema
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from problem_files import FRONT, LIQUID, MELTING, ROOT, SEEDED, refusal, write_problem

from stefan_eqx import InputError, read_problem
from stefan_eqx.problem.schema import json_schema
from stefan_eqx.problem.serialisation import from_json, to_json
from stefan_eqx.problem.unstated import require_determined, starts_empty, unstated_functions

SHIPPED = sorted([*ROOT.glob("config/problems/*.yaml"), *ROOT.glob("examples/*/problem.yaml")])
SOLID = LIQUID | {"state": "solid", "initial": 0}
PLANE = {"x": [0, 2], "y": [0, 1], "t": [0, 1]}
PROBES = {"file": "log.csv", "probes": {"a": 0.1}}


def wall(**condition):
    return {"boundaries": {"x_min": condition}}


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_shipped_problems_fit_the_schema_and_survive_json(path):
    jsonschema.validate(yaml.safe_load(path.read_text(encoding="utf-8")), json_schema())
    problem = read_problem(path)
    require_determined(problem)
    again = from_json(json.loads(json.dumps(to_json(problem), allow_nan=False)))
    assert to_json(again) == to_json(problem)
    assert (again.phases, again.front, again.boundaries) == (
        problem.phases,
        problem.front,
        problem.boundaries,
    )
    assert (again.domain, again.exact, again.constants) == (
        problem.domain,
        problem.exact,
        problem.constants,
    )


def test_the_schema_for_editors_is_in_step():
    stored = json.loads((ROOT / "docs/problem.schema.json").read_text())
    assert stored == json_schema(), (
        "run: python -m stefan_eqx.problem.schema > docs/problem.schema.json"
    )
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(MELTING | {"front": FRONT | {"latent": 1}}, stored)


def test_reading_needs_no_jax():
    code = (
        "import pathlib, sys; from stefan_eqx.cli.commands import check\n"
        "check(pathlib.Path(sys.argv[1]))\n"
        "assert not {'jax', 'matplotlib', 'pandas'} & set(sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-c", code, ROOT / "examples/cold-tray/problem.yaml"], check=True
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_spelling_order_and_encoding_change_nothing(tmp_path, encoding):
    plain = to_json(
        read_problem(write_problem(tmp_path, title="Glace à 0 °C", constants={"a": 0.15, "no": 10}))
    )
    text = """# a comment
boundaries: {x_min: {temperature: 1.0}, x_max: }
constants: {no: 010, a: 15e-2}
front: {<<: {initial: 5e-1, temperature: 7}, latent_heat: &one "1", temperature: -0.0}
phases: [{initial: 1-2*x, heat_capacity: *one, conductivity: 1., state: liquid}]
domain: {t: [0, 2 / 2], x: [0.0, 2]}
title: Glace à 0 °C
"""
    (tmp_path / "other.yaml").write_text(text, encoding=encoding, newline="\r\n")
    assert json.dumps(to_json(read_problem(tmp_path / "other.yaml"))) == json.dumps(plain)


@pytest.mark.parametrize(
    ("changes", "sides", "liquid"),
    [
        ({}, [0], 0),
        ({"phases": [SOLID]}, [0], 1),
        ({"boundaries": {"x_max": {"gradient": 0}}}, [1], 1),
        ({"phases": [{"passive": True}, SOLID], "boundaries": None}, [1], 0),
        ({"phases": [SOLID, LIQUID]}, [0, 1], 1),
        ({"front": {"temperature": 0, "gradient": -1}}, [0], None),
    ],
)
def test_sides_and_states(tmp_path, changes, sides, liquid):
    problem = read_problem(write_problem(tmp_path, **changes))
    assert (list(problem.phases), problem.front.liquid) == (sides, liquid)


def test_constants_may_rest_on_each_other_and_on_unknowns(tmp_path):
    names = {"constants": {"a": "2 * b", "b": "h + w", "w": 3}, "unknown": {"h": "-w / 3"}}
    problem = read_problem(
        write_problem(
            tmp_path, **names, **wall(temperature="a * t"), domain=PLANE | {"x": [0, "w"]}
        )
    )
    value = problem.boundaries["x_min"].value
    assert (problem.domain["x"], problem.unknown) == ((0, 3), {"h": -1})
    assert (problem.evaluate(value, {"t": 2}), problem.evaluate(value, {"t": 2, "h": 1})) == (8, 16)


@pytest.mark.parametrize(
    "changes",
    [
        wall(heat_flux="1 / sqrt(t)"),
        {"phases": [LIQUID | {"initial": "sqrt(0.5 - x)", "source": "log(1 + t - x)"}]},
        {"geometry": "sphere", **wall(gradient=0)},
    ],
)
def test_a_formula_need_only_hold_where_it_applies(tmp_path, changes):
    assert unstated_functions(read_problem(write_problem(tmp_path, **changes))) == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"phases": [LIQUID | {"conductivty": 1}]},
            "phases[0].conductivty: there is no such key. Did you mean 'cond",
        ),
        ({"Boundaries": {}}, "Did you mean 'boundaries'?"),
        (
            wall(temperature={"fiel": "a.csv"}),
            "boundaries.x_min.temperature.fiel: there is no such key. Did you",
        ),
        ({"front": {"latent_heat": 1}}, "front.temperature: this key is required"),
        ({"geometry": "cube"}, "geometry: expected 'slab', 'cylinder' or 'sphere'"),
        ({"phases": [LIQUID] * 3}, "at most 2"),
        (
            {"phases": [LIQUID | {"conductivity": -1}]},
            "phases[0].conductivity: this must be positive",
        ),
        (
            {"phases": [LIQUID | {"conductivity": 0}], "boundaries": {"x_max": {"gradient": 0}}},
            "phases[0].conduc",
        ),
        ({"phases": [LIQUID | {"conductivity": "k"}], "unknown": {"k": -1}}, "at the guess k = -1"),
        (
            {"phases": [LIQUID | {"conductivity": "1 + t"}]},
            "this uses t, but may vary with u and x only",
        ),
        ({"phases": [LIQUID | {"diffusivity": 1}]}, "not heat_capacity and diffusivity together"),
        ({"phases": [LIQUID | {"initial": "sqrt(x - 0.2)"}]}, "has no finite value at x ="),
        ({"phases": [LIQUID | {"state": None}]}, "phases[0].state: state solid or liquid"),
        ({"phases": [LIQUID, LIQUID]}, "one must be solid and one liquid"),
        ({"phases": [{"passive": True}]}, "every phase is passive"),
        (
            {"phases": [LIQUID, {"passive": True, "initial": -3}]},
            "phases[1].initial: a passive phase",
        ),
        (
            {"phases": [LIQUID, SOLID], "front": {"temperature": 0, "gradient": 1}},
            "for a single conducting phase",
        ),
        (
            {"front": FRONT | {"gradient": 1}},
            "front: expected exactly one of latent_heat, gradient",
        ),
        (
            {"front": {"temperature": 0, "gradient": 1, "heat_flux": 1}},
            "front.heat_flux: this needs latent_heat",
        ),
        ({"front": FRONT | {"initial": 3}}, "front.initial: the front starts at 3, outside"),
        ({"front": FRONT | {"position": "1 + t"}}, "0.5 away from where front.position starts"),
        (
            {"front": FRONT | {"position": "x"}},
            "front.position: this uses x, but may vary with t only",
        ),
        (wall(temperature="y"), "this uses y, but the problem has one dimension"),
        (
            wall(temperature="T0") | {"constants": {"T_0": 1}},
            "'T0' is not under constants or unknown. Did you mean",
        ),
        (wall(temperature="sqrt(0.5 - t)"), "has no finite value at t = 0.5"),
        (wall(temperature=1, gradient=0), "boundaries.x_min: expected exactly one of"),
        (
            wall(convection={"coefficient": -1, "ambient": 0}),
            "convection.coefficient: this cannot be negative",
        ),
        (wall(temperature={"file": "none.csv"}), "none.csv: there is no such file"),
        (
            {"boundaries": {"x_min": {"gradient": 0}, "x_max": {"gradient": 0}}},
            "x_max: no conducting phase touches",
        ),
        ({"boundaries": {"y_min": {"gradient": 0}}}, "y_min: the problem has one dimension"),
        ({"geometry": "cylinder"}, "x = 0 is the middle of the cylinder"),
        ({"geometry": "sphere", "domain": PLANE}, "a sphere has one dimension only"),
        ({"geometry": "sphere", "domain": {"x": [-1, 1], "t": [0, 1]}}, "cannot be negative"),
        ({"domain": {"x": [0, 2], "t": [1, 1]}}, "domain.t: expected [low, high]"),
        (
            {"domain": {"x": [0, "a"], "t": [0, 1]}, "constants": {"a": "h"}, "unknown": {"h": 2}},
            "must be known",
        ),
        ({"unknown": {"h": 0}}, "unknown.h: a guess cannot be 0"),
        ({"constants": {"h": 1}, "unknown": {"h": 1}}, "also under constants"),
        ({"constants": {"t": 1}}, "constants.t: this name already has a meaning"),
        ({"constants": {"a": "b", "b": "a"}}, "defined in a circle"),
        ({"constants": {"a": "1 / 0"}}, "constants.a: '1 / 0' has no finite value"),
        (
            {
                "constants": {"a0": 1, "a1": 1}
                | {f"a{n + 2}": f"a{n} + a{n + 1}" for n in range(45)}
            },
            "past the limit",
        ),
        (
            {"measurements": PROBES | {"noise": -1}},
            "measurements.noise: a standard deviation cannot be negative",
        ),
        (
            {"measurements": PROBES | {"probes": {"a": 4}}},
            "measurements.probes.a: x = 4 is outside domain.x",
        ),
        ({"measurements": PROBES, "domain": PLANE}, "expected the position as [x, y]"),
        ({"exact": {"temperature": [1, 2], "front": 1}}, "a formula for each phase, 1 in all"),
        (
            {"exact": {"temperature": 1, "front": "h"}, "unknown": {"h": 1}},
            "exact.front: this uses h",
        ),
    ],
)
def test_bad_input_names_the_key_and_the_cause(tmp_path, changes, message):
    assert message in refusal(write_problem(tmp_path, **changes))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("- 1", "expected keys with values"),
        (
            "front:\n  initial: 1\n  initial: 2",
            "line 3: front.initial: this key is repeated (first on line 2)",
        ),
        ("front: {initial: max(0, 1)}", "a comma ends a value"),
        ("front: {initial: 0,5}", "a comma ends a value"),
        ("front:\n\tinitial: 1", "Indent with spaces"),
        ("title: !!python/name:len", "tags are not allowed"),
        ("a: &a [*a]", "aliases expand past the limit"),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)),
            "aliases expand",
        ),
        ("a: " + "[" * 5000, "nested deeper than the limit"),
        ("#" * 1_100_000, "over the limit of 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_yaml_is_refused(tmp_path, text, message):
    (tmp_path / "problem.yaml").write_text(text)
    assert message in refusal(tmp_path / "problem.yaml")


@settings(SEEDED, max_examples=200)
@given(st.data())
def test_a_damaged_file_is_read_or_refused(tmp_path, data):
    text = (
        ROOT / "config/problems" / data.draw(st.sampled_from(["1d2p.yaml", "2d1p.yaml"]))
    ).read_text()
    start, length = data.draw(st.integers(100, len(text))), data.draw(st.integers(0, 30))
    patch = data.draw(
        st.text(max_size=3)
        | st.sampled_from([*"{}[]:,-&*!?|~xyt0\n", "1e308", '"\\ud800"', "{}", "[]"])
    )
    (tmp_path / "problem.yaml").write_text(
        text[:start] + patch + text[start + length :], encoding="utf-8"
    )
    try:
        problem = read_problem(tmp_path / "problem.yaml")
    except InputError as error:
        assert "problem.yaml" in str(error)
    else:
        assert to_json(from_json(to_json(problem))) == to_json(problem)


@pytest.mark.parametrize(
    ("changes", "gaps"),
    [
        ({"boundaries": None, "phases": [LIQUID | {"initial": None}]}, ["x_min", "initial_0"]),
        ({"boundaries": None, "geometry": "cylinder"}, []),
        ({"domain": PLANE}, ["y_min", "y_max"]),
        ({"front": FRONT | {"initial": None}}, ["front_initial"]),
        (
            {"front": FRONT | {"initial": 0}, "phases": [LIQUID | {"initial": None}, SOLID]},
            ["x_max"],
        ),
    ],
)
def test_what_is_missing_is_named(tmp_path, changes, gaps):
    problem = read_problem(write_problem(tmp_path, **changes))
    assert unstated_functions(problem) == gaps
    if gaps:
        with pytest.raises(
            InputError, match="not determined.*" + gaps[0].replace("front_", "front.")
        ):
            require_determined(problem)


def test_a_front_within_rounding_of_a_wall_starts_on_it(tmp_path):
    changes = {"domain": {"x": [0, 0.3], "t": [0, 1]}, "front": FRONT | {"initial": "0.1 + 0.2"}}
    problem = read_problem(write_problem(tmp_path, **changes))
    assert [starts_empty(problem, side) for side in (0, 1)] == [False, True]


def test_the_front_tells_one_wall_but_not_two(tmp_path):
    known = {"front": FRONT | {"position": "0.5 + t"}, "boundaries": None}
    require_determined(read_problem(write_problem(tmp_path, **known)))
    with pytest.raises(InputError, match="one wall"):
        require_determined(read_problem(write_problem(tmp_path, **known, phases=[LIQUID, SOLID])))


def test_an_unknown_constant_needs_a_use_and_an_observation(tmp_path):
    with pytest.raises(InputError, match=r"unknown\.h: no phase, front or boundary uses it"):
        require_determined(
            read_problem(write_problem(tmp_path, unknown={"h": 1}, constants={"a": "h"}))
        )
    with pytest.raises(InputError, match="nothing tells the value of h"):
        require_determined(
            read_problem(write_problem(tmp_path, unknown={"h": 1}, **wall(temperature="h")))
        )


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n0.5,3\n1,2",
        "A title\n\nseconds;T\ns;°C\n1;2\n0,5;3,0\n0;1\n0;1\n",
        "value\tTime [s]\n1\t0\n3\t0.5\n2\t1\n",
        "# t u\n0   1\n 0.5 3\n0.7 nan\n1 2 \n",
        "when,u\n2026-01-01 23:59:59.5,1\n2026-01-02 00:00:00,3\n2026-01-02 00:00:00.5,2\n",
    ],
)
def test_a_table_is_interpolated(tmp_path, text):
    (tmp_path / "wall.csv").write_text(text, encoding="utf-8")
    problem = from_json(
        to_json(read_problem(write_problem(tmp_path, **wall(temperature={"file": "wall.csv"}))))
    )
    assert list(
        problem.evaluate(problem.boundaries["x_min"].value, {"t": np.array([0, 0.25, 1])})
    ) == [1, 2, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n0.9,2", "it covers t = 0 to 0.9, not all of domain.t"),
        ("0,1\n0.5,2\n0.5,3\n1,1", "lines 2 and 3: one time has two values"),
        ("0,1,2\n1,2,3", "3 cells where 2 columns are expected"),
        ("time\n0\n1", "two columns"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    (tmp_path / "wall.csv").write_text(text)
    assert message in refusal(write_problem(tmp_path, **wall(temperature={"file": "wall.csv"})))
