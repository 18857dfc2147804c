import json

import numpy as np
import pytest
from logger_files import SI, read_log, write_log
from problem_files import refusal
from typer.testing import CliRunner

from stefan_eqx import read_problem
from stefan_eqx.cli import app
from stefan_eqx.problem.measurements import Sensor
from stefan_eqx.problem.serialisation import from_json, to_json

LOG = (
    "Time,A (°F),B,s (mm)\n"
    "2026-03-14 09:00,32,1,500\n2026-03-14 21:00,-999,OPEN,\n2026-03-15 09:00,50,3,600\n"
)
FILES = [
    {"file": "log.csv", "probes": {"B": "depth"}, "noise": 0.2, "lag": "tau"},
    {"file": "log.csv", "probes": {"A": 0.1}, "offset_sd": 0.3, "position_sd": 0.01, "lag": 0},
    {"file": "log.csv", "front": "s", "noise": 0.001},
]
UNCERTAIN = SI | {
    "measurements": FILES,
    "unknown": {"depth": {"value": 0.3, "sd": 0.05}, "tau": 20},
}


def test_each_probe_has_its_own_files_uncertainties(tmp_path):
    problem = from_json(
        json.loads(json.dumps(to_json(read_problem(write_log(tmp_path, LOG, UNCERTAIN)))))
    )
    readings, front = problem.readings, problem.front_readings
    assert (readings.probes, list(readings.x), readings.noise) == (
        ("A", "B"),
        [0.1, 0.1, 0.3, 0.3],
        None,
    )
    first, second = readings.sensors
    assert first == Sensor(offset_sd=0.3, position_sd=0.01)
    assert (second.noise, second.lag.text, second.depth.text) == (0.2, "tau", "depth")
    assert (list(front.t), list(front.s), list(front.noise)) == (
        [0, 86400],
        [0.5, 0.6],
        [0.001] * 2,
    )
    reordered = read_problem(write_log(tmp_path, LOG, UNCERTAIN | {"measurements": FILES[::-1]}))
    assert to_json(reordered) == to_json(problem)


def test_the_front_alone_may_be_measured(tmp_path):
    problem = read_problem(write_log(tmp_path, LOG, SI, probes=None, front="s"))
    assert problem.readings is None and np.isnan(problem.front_readings.noise).all()


def test_positions_are_probes_where_they_repeat_or_are_uncertain(tmp_path):
    repeated, scattered = (
        "x,t,u\n0.2,0,1\n0.1,0,2\n0.2,9,3\n0.1,9,4",
        "x,t,u\n0.2,0,1\n0.1,5,2\n0.3,9,3",
    )
    readings = read_log(tmp_path, repeated, SI, probes=None)
    assert (readings.probes, list(readings.probe), list(readings.u)) == (
        ("x = 0.1 m", "x = 0.2 m"),
        [0, 0, 1, 1],
        [2, 4, 1, 3],
    )
    assert read_log(tmp_path, scattered, probes=None, noise=0.1).probes == ()
    assert len(read_log(tmp_path, scattered, probes=None, offset_sd=0.1).sensors) == 3


def test_probes_of_one_name_are_told_apart_by_their_files(tmp_path):
    (tmp_path / "b.csv").write_text(LOG)
    files = [{"file": "log.csv", "probes": {"B": 0.2}}, {"file": "b.csv", "probes": {"B": 0.1}}]
    assert read_log(tmp_path, LOG, {"measurements": files}).probes == ("B (b.csv)", "B (log.csv)")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            [{"probes": {"A": 0.1}}, {"probes": {"B": 0.1}, "lag": -1}],
            "measurements[1].lag: a time constant cannot",
        ),
        (
            [{"probes": {"A": 0.1}, "offset_sd": -1}],
            "measurements[0].offset_sd: a standard deviation cannot",
        ),
        ([{"probes": {"A": 0.1}, "nois": 1}], "measurements[0].nois: there is no such key"),
        (
            [{"probes": {"A": 0.1}}, {"probes": {"column 2": 0.2}}],
            "is listed under measurements twice",
        ),
        ([{"probes": {"A": 0.1}, "front": "s"}], "list it twice"),
        ([{"probes": {"A": 0.1}, "columns": {"u": "A"}}], "measurements[0].columns"),
        ([{"front": "s"}], "line 2: s = 500 is outside domain.x"),
    ],
)
def test_measurements_that_cannot_be_are_refused(tmp_path, files, message):
    listed = [{"file": "log.csv", **file} for file in files]
    assert message in refusal(write_log(tmp_path, LOG, {"measurements": listed}))


def test_check_shows_what_it_understood_of_each_file(tmp_path):
    result = CliRunner().invoke(app, ["check", str(write_log(tmp_path, LOG, UNCERTAIN))])
    assert result.exit_code == 0, result.output
    for words in (
        "column 2 'A (°F)'; converted from °F to °C; 2 used, from 0 to 10 °C; "
        "not used: 1 × fault code -999",
        "not used: 1 × text 'OPEN'",
        "2026-03-14 09:00:00",
        "x = depth, guessed at 0.3 m",
        "offset sd 0.3 °C; position sd 0.01 m",
        "depth, from a normal prior of mean 0.3 and sd 0.05",
        "t from 0 to 86400 s, s from 0.5 to 0.6 m",
    ):
        assert words in result.stdout


def test_check_gives_json_even_for_a_problem_that_cannot_be_solved(tmp_path):
    result = CliRunner().invoke(
        app, ["check", "--json", str(write_log(tmp_path, LOG, SI | {"unknown": {"h": 1}}))]
    )
    found = json.loads(result.stdout)
    assert result.exit_code == 0 and "unknown.h" in found["undetermined"]
    assert {name: found["readings"][name] for name in ("used", "t", "u", "fault_codes")} == {
        "used": 2,
        "t": [0, 86400],
        "u": [0, 10],
        "fault_codes": {"-999": 1},
    }
    assert [(column["role"], column["columns"]) for column in found["files"][0]["columns"]] == [
        ("t", [1]),
        ("A", [2]),
    ]
