"""The wheel, `init`, and the files that must stay in step with pyproject.toml."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import pytest
import yaml
from checkout import ROOT
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from stefan_eqx import InputError
from stefan_eqx.study.project import init
from stefan_eqx.study.report.record.reproducibility import RECORD

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_environment_yml_lists_the_dependencies():
    *_, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert [line for line in pip["pip"] if not line.startswith("-")] == PROJECT["dependencies"]


def test_the_pins_satisfy_the_dependencies():
    pins = dict(
        line.split()[0].split("==") for line in (ROOT / "requirements.txt").read_text().splitlines()
    )
    for requirement in map(
        Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]
    ):
        assert pins[requirement.name] in requirement.specifier


def test_the_jobs_conda_environment_has_the_pinned_libraries():
    *_, pip = yaml.safe_load((ROOT / "workflow/envs/stefan-eqx.yaml").read_text())["dependencies"]
    assert set(pip["pip"]) <= set((ROOT / "requirements.txt").read_text().splitlines())
    missing = {Requirement(line).name for line in PROJECT["dependencies"]} - {
        Requirement(p).name for p in pip["pip"]
    }
    assert {name for name in missing if not name.startswith("snakemake")} == {
        "pyevtk",
        "rich",
        "typer",
    }  # no job uses these


def test_every_library_that_is_imported_is_declared():
    sources = "\n".join(path.read_text() for path in (ROOT / "src").rglob("*.py"))
    imported = set(
        re.findall(
            r"^\s*(?:import (\w+)[\w.]*(?: as \w+)?$|from (\w+)[\w.]* import )",
            sources,
            re.MULTILINE,
        )
    )
    modules = (
        {plain or named for plain, named in imported} - sys.stdlib_module_names - {"stefan_eqx"}
    )
    declared, homes = (
        {Requirement(line).name for line in PROJECT["dependencies"]},
        packages_distributions(),
    )
    assert [
        name for name in modules if not declared & set(map(canonicalize_name, homes[name]))
    ] == []


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/preview.yaml").write_text("mine")
    with pytest.raises(InputError, match=r"preview\.yaml exists"):
        init(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        init(tmp_path / "config/preview.yaml")
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]


def test_a_wheel_alone_plans_the_study_in_another_folder(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        data = (
            "report/templates/base.html",
            "study/report/published.csv",
            "study/report/published_problems.json",
            "study/report/record/metrics.csv",
        )
        assert {f"stefan_eqx/{name}" for name in data} <= set(archive.namelist())

    def python(*arguments, cwd):
        env = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=cwd, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python("-c", "from stefan_eqx.cli import main; main()", "init", "study", cwd=tmp_path)
    study = tmp_path / "study"
    assert str(tmp_path / "site") in python(
        "-c", "from stefan_eqx.study.project import SNAKEFILE as s; print(s)", cwd=study
    )
    assert (study / "workflow/profiles/slurm/config.yaml").exists()
    assert (study / "profiles/default/config.yaml").exists()
    assert (tmp_path / "site/snakemake_logger_plugin_stefan_eqx/__init__.py").exists()
    assert "logs/train/2d1p-direct/adam/" in python("-m", "snakemake", "--dry-run", cwd=study)
    assert "agree between" in python("-m", "stefan_eqx.cli", "compare", str(RECORD), cwd=study)
