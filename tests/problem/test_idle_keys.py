"""No key of a problem file is ignored in silence: it has an effect, is warned of, or is refused."""

import json
import re
from dataclasses import replace

import pytest
import yaml
from materials import FREEZING, ICE, INERT
from problem_files import FRONT, LIQUID, MELTING, ROOT, refusal, write_problem
from typer.testing import CliRunner

from stefan_eqx import read_problem
from stefan_eqx.cli import app
from stefan_eqx.problem import parse, require_determined, schema
from stefan_eqx.problem.serialisation import from_json, to_json

FILES = {
    "numbers.csv": "t,A\n0,1.5\n1,0.5\n",
    "rows.csv": "t,x,u,s\n0,0.1,1,0.5\n1,0.1,0.5,0.6\n",
    "dates.csv": "t,A\n2026-03-14 09:00:00,1\n2026-03-14 09:00:01,2\n",
    "zoned.csv": "t,A\n2026-03-14 09:00:00Z,1\n2026-03-14 09:00:01Z,2\n",
    "unix.csv": "t,A\n1773478899000,1\n1773478900000,2\n",
    "days.csv": "t,A\n40000,1\n40001,2\n",
    "points.csv": "t,A\n0,1.5\n1,1.234\n",
}
LAYERS = FREEZING | {"phases": None, "front": None}
GRADIENT = {"temperature": 0, "gradient": -1, "initial": 0.5}
STARTED = {"domain": MELTING["domain"] | {"start": "2026-03-14 09:00:00"}}
EXACT = {"exact": {"temperature": ["1 - x", 7], "front": 1}}


def log(file="numbers.csv", **keys):
    return {"measurements": {"file": file, "probes": {"A": 0.1}} | keys}


def rows(**keys):
    return {"measurements": {"file": "rows.csv"} | keys}


def passive(**keys):
    return {"phases": [LIQUID, {"passive": True} | keys]}


def start(temperature, fraction, *layers):
    initial = {"temperature": temperature, "liquid_fraction": fraction}
    return LAYERS | {"layers": list(layers or [ICE]), "initial": initial}


def own(temperature, fraction=None, layer=ICE):
    initial = {"temperature": temperature, "liquid_fraction": fraction}
    return layer | {"initial": {name: v for name, v in initial.items() if v is not None}}


HALF, RANGE = {"thickness": 2}, ICE | {"melting": [-1, 0]}
CURVE = ICE | {"melting": {"liquid_fraction": "exp(u)"}}
FRACTION = "initial.liquid_fraction"

# Each key that can be idle has problems in which it is, with the keys that are then warned of.
SOMETIMES_IDLE = {
    "ProblemFile.constants": [
        ({"constants": {"a": 1}}, ["constants.a"]),
        ({"constants": {"a": 1, "b": "a"}}, ["constants.a", "constants.b"]),
    ],
    "ProblemFile.formulas": [({"formulas": {"r": "2 * x"}}, ["formulas.r"])],
    "ProblemFile.tables": [({"tables": {"air": {"file": "numbers.csv"}}}, ["tables.air"])],
    "ProblemFile.unknown": [
        ({"unknown": {"k": {"value": 1, "sd": 0.1}}}, ["unknown.k"]),
        (
            {"unknown": {"k": {"value": 1, "sd": 0.1}}, **passive(conductivity="k")},
            ["phases[1].conductivity", "unknown.k"],
        ),
    ],
    **{
        f"Properties.{name}": [(passive(**{name: 1}), [f"phases[1].{name}"])]
        for name in ("conductivity", "heat_capacity", "diffusivity")
    },
    "PhaseSection.state": [({"front": GRADIENT}, ["phases[0].state"])],
    "PhaseSection.initial": [
        ({"front": FRONT | {"initial": 0}}, ["phases[0].initial"]),
        (passive(initial=0), ["phases[1].initial"]),
    ],
    "PhaseSection.final": [(passive(final=0), ["phases[1].final"])],
    "FrontSection.initial": [({"front": FRONT | {"position": "0.5 + t"}}, ["front.initial"])],
    "ExactSection.temperature": [(passive() | EXACT, ["exact.temperature[1]"])],
    "LayerSection.contact_resistance": [
        (LAYERS | {"layers": [ICE | {"contact_resistance": 0}]}, ["layers[0].contact_resistance"])
    ],
    "InitialSection.temperature": [(LAYERS | {"layers": [own(1)]}, ["initial.temperature"])],
    "InitialSection.liquid_fraction": [
        (start(4, 1), [FRACTION]),
        (start("x - 1", 1), [FRACTION]),
        (start(-0.5, 0.5, RANGE), [FRACTION]),
        (start(-1, 0.37, CURVE), [FRACTION]),
        (start(-6, 1, INERT | {"thickness": 4}), [FRACTION]),
        (start("u0", 1) | {"unknown": {"u0": {"value": -1, "sd": 2}}}, [FRACTION]),
        (start(0, 1, ICE | {"initial": {"liquid_fraction": 0}}), [FRACTION]),
        (start(0, 1, own(0, 1, INERT), ICE), [f"layers[0].{FRACTION}"]),
    ],
    "Domain.start": [(STARTED, ["domain.start"]), (STARTED | log(), ["domain.start"])],
    "Domain.depth": [
        (
            {"domain": MELTING["domain"] | {"y": [0, 1], "depth": True}}
            | {
                "boundaries": MELTING["boundaries"]
                | {wall: {"heat_flux": 0} for wall in ("y_min", "y_max")}
            },
            ["domain.depth"],
        )
    ],
    "Measurements.fit": [(log(fit=[0, 1]), ["measurements.fit"])],
    "LogFile.time_zone": [
        (log(file, time_zone="Europe/Berlin"), ["measurements.time_zone"])
        for file in ("numbers.csv", "zoned.csv", "unix.csv")
    ],
    "LogFile.time_unit": [
        (log(time_unit="s"), ["measurements.time_unit"]),
        (log("dates.csv", time_unit="s") | {"units": {"time": "s"}}, ["measurements.time_unit"]),
    ],
    "LogFile.unit": [(log(unit="degC"), ["measurements.unit"])],
    "LogFile.decimal": [(log(decimal=","), ["measurements.decimal"])],
    **{
        f"ColumnsSection.{name}": [
            (rows(front="s", columns={name: name}), [f"measurements.columns.{name}"])
        ]
        for name in "xyzu"
    },
}
# Each of these has its effect wherever the reader accepts it, unless a method refuses it.
NEVER_IDLE = {
    "ProblemFile": "title units domain open_ends geometry phases front layers initial boundaries "
    "measurements exact prior quantities",
    "QuantitySection": "of x y z level at take reaches during",
    "UnitsSection": "length time temperature",
    "Domain": "x y z t",
    "NormalPrior": "value sd",
    "PhaseSection": "passive source",
    "FrontSection": "temperature latent_heat gradient heat_flux position",
    "LayerSection": "name thickness source solid liquid latent_heat melting initial",
    "FreezingCurve": "liquid_fraction",
    "Boundaries": "x_min x_max y_min y_max z_min z_max",
    "LevelSetSection": "level_set",
    "BoundarySection": "temperature gradient heat_flux convection",
    "Convection": "coefficient ambient",
    "ExactSection": "front",
    "LogFile": "file sheet time time_format missing",
    "DataFile": "column longest_gap",
    "Measurements": "probes columns front liquid_share noise offset_sd position_sd lag",
}


def write(folder, changes):
    """Write the data files and a problem, in which None stands for a key that is left out."""
    for name, text in FILES.items():
        (folder / name).write_text(text)
    stated = {key: value for key, value in (MELTING | changes).items() if value is not None}
    (path := folder / "problem.yaml").write_text(yaml.safe_dump(stated, sort_keys=False))
    return path


def warned_keys(path, caplog):
    """Read a problem, and return the keys of its warnings, which must name the file and line."""
    require_determined(read_problem(path))
    pattern = rf"{re.escape(str(path))}, line (\d+): (\S+): this has no effect: \w"
    found, lines = (
        [re.match(pattern, each) for each in caplog.messages],
        path.read_text().split("\n"),
    )
    assert all(found), caplog.messages
    for line, key in (each.groups() for each in found):
        assert key.endswith("]") or key.rpartition(".")[2] + ":" in lines[int(line) - 1]
    return [each[2] for each in found]


def test_every_key_of_the_schema_is_classed():
    sections = [
        each
        for each in vars(schema).values()
        if isinstance(each, type) and issubclass(each, schema.FileSection)
    ]
    keys = [
        f"{section.__name__}.{name}"
        for section in set(sections) - {schema.FileSection}
        for name in section.model_fields.keys() - section.__base__.model_fields.keys()
    ]
    never = [f"{section}.{name}" for section, names in NEVER_IDLE.items() for name in names.split()]
    assert sorted(keys) == sorted([*SOMETIMES_IDLE, *never])


@pytest.mark.parametrize(
    ("changes", "keys"),
    [pytest.param(*case, id=key) for key, cases in SOMETIMES_IDLE.items() for case in cases],
)
def test_an_idle_key_draws_one_warning(tmp_path, caplog, changes, keys):
    assert warned_keys(write(tmp_path, changes), caplog) == keys


@pytest.mark.parametrize(
    "changes",
    [
        start("min(x - 1, 0)", 1),
        start("min(x - 3.99, 0)", 1),
        start(0, 1, own(-5) | HALF, ICE),
        start(0, 0.3, INERT, ICE | {"melting": [0, 0]}),
        passive(state="solid") | {"exact": {"temperature": ["1 - x", 0], "front": 1}},
        {"front": FRONT | {"position": "0.5001 + t"}},
        {"constants": {"a": 0.1, "b": "a", "c": 0.2}, **log(noise="b", probes={"A": "c"})},
        {"constants": {"a": 1}, "exact": {"temperature": "a", "front": 1}},
        STARTED | log("dates.csv", time_zone="Europe/Berlin"),
        log("unix.csv", time_unit="ms"),
        log("days.csv", time_unit="s") | {"domain": {"x": [0, 2], "t": [0, 50_000]}},
        log(unit="K", time_unit="ms", decimal=".", missing=85)
        | {"units": {"time": "ms", "temperature": "K"}},
    ],
)
def test_a_key_that_applies_somewhere_draws_none(tmp_path, caplog, changes):
    assert warned_keys(write(tmp_path, changes), caplog) == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (start(-6, 1), f"{FRACTION}: this contradicts"),
        (start(6, 0), "its liquid fraction is 1 and not 0"),
        (start(6, 0, INERT, ICE), "layer 2 starts at u = 6"),
        (start(-0.5, 1, RANGE), "is 0.5 and not 1"),
        (start(-1, 1, CURVE), "is 0.368 and not 1"),
        (start(0, 1, ICE | HALF, own(-6, 1)), f"layers[1].{FRACTION}: this contradicts"),
        (log("points.csv", decimal=","), "line 3: by decimal: ',', the '.' in 1.234 would"),
        (log(sheet="first"), "Remove the key sheet"),
        (log(time_format="%H:%M"), "does not fit time_format"),
        (log(columns={"u": "A"}), "measurements.columns: "),
        (log() | {"domain": {"x": [0, 2], "t": [5, 6]}}, "only 0 of 2 readings"),
    ],
)
def test_a_key_that_contradicts_the_rest_and_applies_nowhere_is_refused(tmp_path, changes, message):
    assert message in refusal(write(tmp_path, changes))


def test_a_stored_problem_meets_no_new_refusal(tmp_path, caplog):
    problem = read_problem(write(tmp_path, start(0, 1)))
    supercooled = replace(problem, initial=replace(problem.initial, temperature=parse(-6)))
    assert from_json(to_json(supercooled)).initial == supercooled.initial and not caplog.text


def test_a_key_with_no_value_is_idle_unless_it_cancels_a_merged_one(tmp_path, caplog):
    path = write(tmp_path, log() | {"boundaries": None, "phases": None})
    path.write_text(
        path.read_text() + "boundaries:\n  x_min:\nphases:\n"
        "  - {<<: {source: 1}, source: , state: liquid, conductivity: 1, diffusivity: 1}\n"
    )
    assert warned_keys(path, caplog) == ["boundaries.x_min"]
    assert "unknown, and not insulated" in caplog.text


def test_check_warns_once_and_keeps_its_json_clean(tmp_path):
    path = write_problem(tmp_path, constants={"a": 1})
    result = CliRunner().invoke(app, ["check", "--json", str(path)])
    assert result.exit_code == 0 and json.loads(result.stdout)["undetermined"] is None
    assert result.stderr.count("constants.a: this has no effect") == 1


def test_the_examples_draw_no_warning(caplog):
    paths = [*ROOT.glob("config/problems/*.yaml"), *ROOT.glob("examples/*/*.yaml")]
    problems = [read_problem(path) for path in paths if path.name != "study.yaml"]
    assert len(problems) >= 8 and not caplog.text
