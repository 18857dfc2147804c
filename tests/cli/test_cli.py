"""The `stefan-eqx` command prints, writes and exits as it says."""

import errno
import json
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from problem_files import LIQUID, ROOT, write_problem
from typer.testing import CliRunner

import stefan_eqx
from stefan_eqx.checks import Check, Code
from stefan_eqx.cli import app, progress
from stefan_eqx.cli.commands import CHECKPOINT
from stefan_eqx.files import atomic
from stefan_eqx.report.solution import page, writer
from stefan_eqx.report.solution.scratch import scratch_folder
from stefan_eqx.solution import solving

TRAY = ROOT / "examples/cold-tray/problem.yaml"
TRUE_H, TRUE_FRONT = 180, 0.026643  # of the finite differences in make_readings.py


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def read_summary(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    out = tmp_path_factory.mktemp("tray") / "out"
    return out, run("solve", TRAY, "--out", out)


@pytest.fixture
def answer(solved, monkeypatch):
    """Return a function that makes the solver give the tray's solution at once, with `changes`.

    The page is left out unless it is asked for.
    """

    def give(with_page=False, **changes):
        solution = replace(stefan_eqx.load(solved[0]), **changes)
        monkeypatch.setattr(solving, "solve", lambda *_, **__: solution)
        if not with_page:
            monkeypatch.setattr(page, "page", lambda *_: "a page")

    return give


def test_check_tells_what_is_given_inferred_and_read():
    result = run("check", TRAY)
    assert result.exit_code == 0
    for words in (
        "coefficient = h",
        "h, from the guess 50",
        "533",
        "10 with a blank",
        "12 outside",
        "t from 0 to 5400",
    ):
        assert words in result.stdout


def test_solve_recovers_the_constant_and_the_front(solved):
    out, result = solved
    assert result.exit_code == 0, result.output
    assert (
        "Verified" in result.stdout
        and "95% interval" in result.stdout
        and "\x1b" not in result.output
    )
    summary, front = read_summary(out), pd.read_csv(out / "front.csv")
    assert (summary["verified"], summary["end_time"]) == (True, 5400)
    assert summary["readings"] == {"used": 533, "skipped": 10, "outside": 12}
    assert (
        0.99 * TRUE_H
        < summary["unknown"]["h"]["low"]
        < summary["unknown"]["h"]["high"]
        < 1.01 * TRUE_H
    )
    assert list(front) == ["t", "s", "s_low", "s_high"]
    assert front.s.iloc[-1] == pytest.approx(TRUE_FRONT, rel=3e-3)
    assert ((front.s_low <= front.s) & (front.s <= front.s_high)).all()


def test_the_tables_hold_the_saved_solution(solved):
    out, _ = solved
    solution, field, walls = (
        stefan_eqx.load(out),
        pd.read_csv(out / "temperature.csv"),
        pd.read_csv(out / "walls.csv"),
    )
    np.testing.assert_allclose(field.u, solution.temperature(x=field.x, t=field.t), atol=1e-8)
    np.testing.assert_allclose(walls.heat_flux, TRUE_H * (-18 - walls.u), rtol=0.01)
    report = (out / "report.html").read_text(encoding="utf-8")
    assert report.count('<img src="data:') == 5 and "http" not in report.replace(
        "http://www.w3.org", ""
    )


def test_the_tables_end_when_the_front_reaches_a_wall(tmp_path):
    """u = exp(t + 0.5 - x) - 1 behind the front s = t + 0.5, which meets x = 2 at t = 1.5."""
    changes = {
        "domain": {"x": [0, 2], "t": [0, 3]},
        "boundaries": {"x_min": {"temperature": "exp(t + 0.5) - 1"}},
    }
    path = write_problem(tmp_path, **changes, phases=[LIQUID | {"initial": "exp(0.5 - x) - 1"}])
    result = run("solve", path, "--out", tmp_path)
    assert result.exit_code == 0 and "when the front reaches a wall" in result.stdout
    front, walls = pd.read_csv(tmp_path / "front.csv"), pd.read_csv(tmp_path / "walls.csv")
    assert [read_summary(tmp_path)["end_time"], front.t.max()] == pytest.approx(
        [1.5, 1.5], rel=1e-5
    )
    assert list(front) == ["t", "s"]
    np.testing.assert_allclose(walls.heat_flux, np.exp(walls.t + 0.5), rtol=1e-4)


def test_two_dimensions_add_a_column(tmp_path):
    assert run("solve", ROOT / "config/problems/2d1p.yaml", "--out", tmp_path).exit_code == 0
    front, field = pd.read_csv(tmp_path / "front.csv"), pd.read_csv(tmp_path / "temperature.csv")
    np.testing.assert_allclose(front.s, front.y / 2 + 1.25 * front.t + 0.5, atol=1e-5)
    np.testing.assert_allclose(
        field.u, np.maximum(np.expm1(1.25 * field.t - field.x + field.y / 2 + 0.5), 0), atol=1e-4
    )


def test_an_unverified_solution_is_marked_and_users_text_stays_text(solved, answer, tmp_path):
    shutil.copytree(TRAY.parent, tmp_path, dirs_exist_ok=True)
    title, probe = "<b>ice</b> [red] $x^$", "<i>$_{$"
    for path, old, new in [
        ("problem.yaml", "How well does a tray of water touch its cold plate?", title),
        ("problem.yaml", "Top", f"'{probe}'"),
        ("logger.csv", "Top", probe),
    ]:
        (tmp_path / path).write_text(
            (tmp_path / path).read_text("utf-8").replace(old, new), "utf-8"
        )
    verdict = stefan_eqx.load(solved[0]).verdict
    failed = replace(verdict, checks=(Check.failure(Code.RESIDUAL, "it is off"),))
    problem = stefan_eqx.read_problem(tmp_path / "problem.yaml")
    units = replace(problem.units, time=r"$\upmu$s", length="$_$", temperature=r"\$$^$")
    answer(with_page=True, verdict=failed, problem=replace(problem, units=units))
    result = run("solve", tmp_path / "problem.yaml", "--out", tmp_path)
    report, summary = (tmp_path / "report.html").read_text(encoding="utf-8"), read_summary(tmp_path)
    assert result.exit_code == 3 and title in result.stdout
    assert all("NOT VERIFIED" in text and "it is off" in text for text in (result.stdout, report))
    assert (summary["verified"], summary["reasons"]) == (False, ["it is off"])
    assert "&lt;b&gt;ice" in report and "<b>ice" not in report and "<i>" not in report
    assert '<svg class="equation"' in report


def test_a_rerun_replaces_its_own_files_and_no_others(solved, answer, tmp_path):
    out = shutil.copytree(solved[0], tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    answer(seed=7)
    assert run("solve", TRAY, "--out", out).exit_code == 0
    assert read_summary(out)["seed"] == 7 and (out / "notes.txt").read_text() == "mine"
    assert contents(out).keys() == {*contents(solved[0]), "notes.txt"}


@pytest.mark.parametrize("earlier_run", [False, True])
def test_a_file_that_is_not_ours_is_kept_and_nothing_is_solved(
    solved, tmp_path, monkeypatch, earlier_run
):
    if earlier_run:
        shutil.copytree(solved[0], tmp_path, dirs_exist_ok=True)
    (tmp_path / "front.csv").write_text("measured by hand")
    before = contents(tmp_path)
    monkeypatch.setattr(solving, "solve", pytest.fail)
    result = run("solve", TRAY, "--out", tmp_path)
    assert result.exit_code == 2 and "front.csv" in result.stderr
    assert contents(tmp_path) == before


def test_a_full_disk_leaves_the_earlier_result_whole(solved, answer, tmp_path, monkeypatch):
    def full(path, _):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    out = shutil.copytree(solved[0], tmp_path / "out")
    answer(seed=7)
    monkeypatch.setattr(writer, "write_text", full)
    result = run("solve", TRAY, "--out", out)
    assert result.exit_code == 1 and "No space left on device" in result.stderr
    assert contents(out) == contents(solved[0])


@pytest.mark.parametrize(
    ("module", "function", "lost", "code"),
    [(page, "page", "report.html", 0), (writer, "summary", "summary.json", 1)],
)
def test_a_file_that_cannot_be_made_costs_no_other(
    solved, answer, tmp_path, monkeypatch, module, function, lost, code
):
    out = shutil.copytree(solved[0], tmp_path / "out")
    answer(seed=7)
    with monkeypatch.context() as patch:
        patch.setattr(module, function, lambda *_: 1 / 0)
        result = run("solve", TRAY, "--out", out)
    assert result.exit_code == code and "Verified" in result.stdout
    assert f"{lost} could not be made (ZeroDivisionError" in result.stderr
    assert contents(out).keys() == contents(solved[0]).keys() - {lost}
    assert stefan_eqx.load(out).seed == 7
    assert run("solve", TRAY, "--out", out).exit_code == 0 and (out / lost).exists()


def test_a_solver_that_says_nothing_still_has_a_heartbeat(solved, answer, tmp_path, monkeypatch):
    answer()
    solution = solving.solve()
    monkeypatch.setattr(progress, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(solving, "solve", lambda *_, **__: time.sleep(0.3) or solution)
    monkeypatch.setattr(page, "page", lambda *_: time.sleep(0.3) or "a page")
    said = run("solve", TRAY, "--out", tmp_path).stderr
    assert said.count("starting the solver") > 2 and said.count("writing the results") > 2


def test_a_killed_solves_leftovers_are_cleared_but_not_a_running_ones(answer, tmp_path):
    dying = """
import os, sys
from pathlib import Path
from stefan_eqx.files import atomic
from stefan_eqx.report.solution.scratch import scratch_folder
out = Path(sys.argv[1])
with scratch_folder(out), atomic(out / ".stefan-eqx-checkpoint.npz") as partial:
    partial.touch()
    os._exit(0)
"""
    subprocess.run([sys.executable, "-c", dying, tmp_path], check=True)
    left = list(tmp_path.iterdir())
    answer()
    with scratch_folder(tmp_path) as running, atomic(tmp_path / CHECKPOINT) as partial:
        partial.touch()
        assert run("solve", TRAY, "--out", tmp_path).exit_code == 0
        assert running.exists() and partial.exists()
    assert len(left) == 2 and not any(path.exists() for path in left)


@pytest.mark.parametrize("has_record", [True, False])
def test_save_never_mixes_two_results(solved, tmp_path, has_record):
    out = shutil.copytree(solved[0], tmp_path / "out")
    if not has_record:
        (out / ".stefan-eqx-written.json").unlink()
    before, solution = contents(out), stefan_eqx.load(out)
    solution.save(out)
    with pytest.raises(stefan_eqx.InputError, match=r"would mix .*summary\.json"):
        replace(solution, seed=7).save(out)
    assert contents(out) == before


def test_a_failed_training_is_a_sentence_and_leaves_no_folder(tmp_path, monkeypatch):
    def diverge(*_, **__):
        raise stefan_eqx.TrainingError("the loss is NaN")

    monkeypatch.setattr(solving, "solve", diverge)
    result = run("solve", TRAY, "--out", tmp_path / "new/out")
    assert result.exit_code == 1 and "problem.yaml: the loss is NaN" in result.stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (
            {"phases": [LIQUID | {"conductivity": -1}]},
            [],
            "problem.yaml, line 10: phases[0].conductivity",
        ),
        ({"boundaries": None}, [], "problem.yaml: the problem is not determined"),
        ({}, ["--method", "gauss_newton"], "Did you mean 'gauss-newton'?"),
        ({}, ["--seed", "-1"], "--seed"),
        ({}, ["--out", TRAY / "out"], "a file is in the way"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, changes, options, message):
    result = run("solve", write_problem(tmp_path, **changes), "--out", tmp_path / "out", *options)
    assert result.exit_code == 2 and message in result.stderr
    assert not (tmp_path / "out").exists()


def test_init_writes_a_study_once(tmp_path):
    assert (
        run("init", tmp_path).exit_code == 0 and (tmp_path / "config/problems/1d1p.yaml").is_file()
    )
    again = run("init", tmp_path)
    assert again.exit_code == 2 and "nothing was written" in again.stderr


def test_layers_are_solved_by_enthalpy_and_written_with_their_units(tmp_path):
    result = run("solve", ROOT / "examples/wallboard/problem.yaml", "--out", tmp_path)
    assert (
        result.exit_code == 0 and "enthalpy, since the problem is stated by layers" in result.stdout
    )
    assert "96 h" in result.stdout and read_summary(tmp_path)["units"]["temperature"] == "°C"
    fronts, fraction = (
        pd.read_csv(tmp_path / "fronts.csv"),
        pd.read_csv(tmp_path / "liquid_fraction.csv"),
    )
    assert list(fronts) == ["t (h)", "melted (m)", "s_1 (m)", "s_2 (m)"]
    assert (fronts["melted (m)"].min(), fronts["melted (m)"].max()) == pytest.approx((0, 0.015))
    last = fraction[(fraction["t (h)"] == 96) & fraction["x (m)"].between(0.005, 0.0199)]
    assert 0.015 * last["liquid_fraction"].mean() == pytest.approx(
        fronts["melted (m)"].iloc[-1], rel=0.02
    )
    assert list(pd.read_csv(tmp_path / "walls.csv"))[1:] == [
        "x (m)",
        "u (°C)",
        "heat_flux (energy/m²/h)",
    ]
    assert "Frozen and thawed" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_method_that_cannot_solve_the_problem_exits_with_2(tmp_path):
    for example, method, cause in (
        ("wallboard", "gauss-newton", "layers"),
        ("lake-ice", "enthalpy", "front.heat_flux"),
    ):
        result = run(
            "solve",
            ROOT / "examples" / example / "problem.yaml",
            "--out",
            tmp_path,
            "--method",
            method,
        )
        assert result.exit_code == 2 and cause in result.stderr
