"""`make test-install`: each way to install, into a new environment, and a small study run from it."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from checkout import METRICS, ROOT
from packaging.requirements import Requirement
from packaging.version import Version

pytestmark = pytest.mark.install
SMALL = (
    "only={experiments: [1d2p-direct]}",
    "methods={adam: {steps: 20, width: 8}, natural-gradient: {steps: 20, restarts: 0}}",
)


def run(*command, cwd):
    env = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture
def source(tmp_path):
    ignored = shutil.ignore_patterns(".*", "results", "logs", "__pycache__")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)


@pytest.fixture
def micromamba():
    if not shutil.which("micromamba"):
        pytest.fail("This test makes its environment with micromamba, which is not on the path.", pytrace=False)
    return "micromamba", "create", "--yes", "--quiet", "--override-channels", "--channel", "conda-forge"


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
    listing = json.loads(run(*uv, "pip", "list", "--python", programs / "python", "--format", "json", cwd=tmp_path))
    installed = {each["name"].lower(): Version(each["version"]) for each in listing}
    requirements = map(Requirement, tomllib.loads((source / "pyproject.toml").read_text())["project"]["dependencies"])
    bounds = {each.name: Version(next(iter(each.specifier)).version) for each in requirements}
    assert {name: installed[name] for name, bound in bounds.items() if installed[name] != bound} == {}

    command = programs / "stefan-eqx"
    for subcommand in [], ["solve"], ["compare"]:
        assert "Usage" in run(command, *subcommand, "--help", cwd=tmp_path)
    run(command, "check", source / "examples/cold-tray/problem.yaml", cwd=tmp_path)
    run(command, "solve", source / "examples/lake-ice/problem.yaml", "--out", "lake", cwd=tmp_path)
    run(command, "init", "study", cwd=tmp_path)
    run(programs / "snakemake", "--cores", "1", "--config", *SMALL, cwd=tmp_path / "study")
    assert (tmp_path / "study/results/report.html").exists()


def test_environment_yml_makes_an_environment_that_runs_the_study(tmp_path, source, micromamba):
    run(*micromamba, "--prefix", tmp_path / "env", "--file", "environment.yml", cwd=source)
    only = "only={experiments: [1d2p-direct], methods: [gauss-newton]}"
    run(tmp_path / "env/bin/snakemake", METRICS, "--cores", "1", "--config", only, cwd=source)
    assert "verified,1," in (source / METRICS).read_text()


def test_the_github_workflow_is_sound(tmp_path, micromamba):
    run(*micromamba, "--prefix", tmp_path / "env", "actionlint", cwd=tmp_path)
    run(tmp_path / "env/bin/actionlint", *(ROOT / ".github/workflows").iterdir(), cwd=tmp_path)
