"""`make test-install` installs in each way into a new environment, and runs a study from it."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from checkout import METRICS, ROOT, micromamba
from packaging.requirements import Requirement
from packaging.version import Version

from stefan_eqx.solvers.methods import METHODS

pytestmark = pytest.mark.install
SMALL = (
    "only={experiments: [1d2p-direct]}",
    "methods={adam: {steps: 20, width: 8}, natural-gradient: {steps: 20, restarts: 0}}",
)


def run(*command, cwd):
    env = {
        name: value
        for name, value in os.environ.items()
        if name not in ("PYTHONPATH", "VIRTUAL_ENV")
    }
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture
def source(tmp_path):
    ignored = shutil.ignore_patterns(".*", "results", "logs", "__pycache__")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)


def newest_python():
    """The newest CPython that is installed here, on the path or by pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    path = os.pathsep.join([os.environ["PATH"], *map(str, pyenv.glob("versions/3.*/bin"))])
    command = [
        sys.executable,
        "-m",
        "uv",
        "python",
        "list",
        "--only-installed",
        "--output-format",
        "json",
    ]
    found = json.loads(subprocess.check_output(command, env={**os.environ, "PATH": path}))
    usable = (
        each
        for each in found
        if each["implementation"] == "cpython" and each["variant"] == "default"
    )
    return max(usable, key=lambda each: Version(each["version"]))["path"]


def solve_by_every_method(programs, source, cwd):
    for method in METHODS:
        settings = {"steps": 20, "width": 8} if "adam" in method else {}
        problem = (
            "examples/cold-tray/problem.yaml"
            if method == "adam-adaptive"
            else "config/problems/1d2p.yaml"
        )
        solution = (
            f"s.solve(s.read_problem({str(source / problem)!r}), {method!r}, settings={settings})"
        )
        verified = run(
            programs / "python",
            "-c",
            f"import stefan_eqx as s; print({solution}.verdict.verified)",
            cwd=cwd,
        )
        assert verified == f"{'adam' not in method}\n", method


def test_the_newest_python_with_nothing_pinned_runs_every_method_and_a_study(tmp_path, source):
    run(newest_python(), "-m", "venv", "venv", cwd=tmp_path)
    programs = tmp_path / "venv/bin"
    run(programs / "pip", "install", "--quiet", source, cwd=tmp_path)
    solve_by_every_method(programs, source, tmp_path)
    for out in "cold", "warm":
        run(
            programs / "stefan-eqx",
            "solve",
            source / "examples/lake-ice/problem.yaml",
            "--out",
            out,
            cwd=tmp_path,
        )
    assert (tmp_path / "cold/solution.npz").read_bytes() == (
        tmp_path / "warm/solution.npz"
    ).read_bytes()
    run(programs / "stefan-eqx", "init", "study", cwd=tmp_path)
    run(
        programs / "snakemake",
        "--cores",
        "2",
        "--logger",
        "stefan-eqx",
        "--config",
        *SMALL,
        cwd=tmp_path / "study",
    )
    metrics = (tmp_path / "study" / METRICS).read_text()
    assert metrics.count(",verified,") == 4 and ",failed," not in metrics
    assert (tmp_path / "study/results/report.html").exists()


def test_the_lower_bounds_install_together_and_run(tmp_path, source):
    uv, programs = (sys.executable, "-m", "uv"), tmp_path / "venv/bin"
    run(*uv, "venv", "--python", sys.executable, "venv", cwd=tmp_path)
    run(
        *uv,
        "pip",
        "install",
        "--python",
        programs / "python",
        "--resolution",
        "lowest-direct",
        "-r",
        source / "pyproject.toml",
        source,
        cwd=tmp_path,
    )
    listing = json.loads(
        run(*uv, "pip", "list", "--python", programs / "python", "--format", "json", cwd=tmp_path)
    )
    installed = {each["name"].lower(): Version(each["version"]) for each in listing}
    requirements = map(
        Requirement,
        tomllib.loads((source / "pyproject.toml").read_text())["project"]["dependencies"],
    )
    bounds = {each.name: Version(next(iter(each.specifier)).version) for each in requirements}
    assert {
        name: installed[name] for name, bound in bounds.items() if installed[name] != bound
    } == {}

    command = programs / "stefan-eqx"
    for subcommand in [], ["solve"], ["compare"]:
        assert "Usage" in run(command, *subcommand, "--help", cwd=tmp_path)
    run(command, "check", source / "examples/cold-tray/problem.yaml", cwd=tmp_path)
    run(command, "solve", source / "examples/lake-ice/problem.yaml", "--out", "lake", cwd=tmp_path)
    run(command, "init", "study", cwd=tmp_path)
    run(programs / "snakemake", "--cores", "1", "--config", *SMALL, cwd=tmp_path / "study")
    assert (tmp_path / "study/results/report.html").exists()


def test_environment_yml_makes_an_environment_that_runs_the_study(tmp_path, source):
    micromamba(tmp_path / "env", "--file", "environment.yml", cwd=source)
    only = "only={experiments: [1d2p-direct], methods: [gauss-newton]}"
    run(tmp_path / "env/bin/snakemake", METRICS, "--cores", "1", "--config", only, cwd=source)
    assert "verified,1," in (source / METRICS).read_text()


def test_the_github_workflow_is_sound(tmp_path):
    micromamba(tmp_path / "env", "actionlint")
    run(tmp_path / "env/bin/actionlint", *(ROOT / ".github/workflows").iterdir(), cwd=tmp_path)
