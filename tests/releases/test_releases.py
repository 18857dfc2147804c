"""What users wrote for, or stored with, each release still works.

Each folder here holds a program and problem files as they were written for one release, with the
output that this release printed. Each folder of tests/stored holds a solution in one format, with
values that the code which saved it gave. tests/workflow runs the releases' configurations.
"""

import json
import runpy
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import stefan_eqx
from stefan_eqx.storage import FORMAT_VERSION

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
STORED = sorted((HERE.parent / "stored").glob("*/*"))


@pytest.mark.parametrize("release", ["first", "second"])
def test_a_releases_program_and_problem_files_give_its_output(
    release, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(shutil.copytree(HERE / release, tmp_path / release))
    runpy.run_path("program.py", run_name="__main__")
    output, expected = map(json.loads, (capsys.readouterr().out, Path("output.json").read_text()))
    assert output["facts"] == expected["facts"]
    for name, values in expected["numbers"].items():
        # Later releases took a drift of the probes out of the noise, and added it to the bands.
        limit = {"band": 0.2, "noise": 2e-3}.get(name, 1e-3)
        np.testing.assert_allclose(output["numbers"][name], values, rtol=limit, err_msg=name)


def test_every_format_has_a_stored_solution():
    formats = {
        json.loads((each / "solution.json").read_text())["format_version"] for each in STORED
    }
    assert formats == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_solution_opens_whole_and_survives_saving_again(folder, tmp_path):
    stefan_eqx.load(folder).save(tmp_path)
    saved = json.loads((folder / "solution.json").read_text())
    expected = json.loads((folder / "values.json").read_text())
    at = expected.pop("at")
    on_front = {axis: values for axis, values in at.items() if axis != "x"}
    for solution in stefan_eqx.load(folder), stefan_eqx.load(tmp_path):
        for quantity, values in expected.items():
            where = on_front if quantity.startswith(("front", "melted")) else at
            np.testing.assert_allclose(getattr(solution, quantity)(**where), values, rtol=1e-9)
        verdict = json.loads(json.dumps(asdict(solution.verdict)))
        assert {key: verdict[key] for key in saved["verdict"]} == saved["verdict"]
        assert {name: asdict(each) for name, each in solution.unknown.items()} == saved["unknown"]
        quantities = {name: each.plain() for name, each in solution.quantities.items()}
        assert quantities == saved.get("quantities", {})
