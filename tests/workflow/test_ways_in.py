"""Studies run in folders of their own: a researcher's, and those of earlier releases."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from checkout import ROOT, read_scores, snakemake

import stefan_eqx
from stefan_eqx.study.project import init

pytestmark = pytest.mark.slow

EXAMPLE = ROOT / "examples/researcher"
FOLDERS = Path(__file__).parent  # as `stefan-eqx init` wrote them in each release
OWN_FILES = "models.py", "slab.yaml", "study.yaml"
LAYERS = """\
domain: {x: [0, 1], t: [0, 0.5]}
constants: {latent: 1}
layers:
  - {name: skin, thickness: 0.1, conductivity: 2, heat_capacity: 1}
  - name: wax
    solid: {conductivity: 1, heat_capacity: 1}
    liquid: {conductivity: 0.8, heat_capacity: 1}
    latent_heat: latent
    melting: [-0.2, 0.2]
initial: {temperature: -0.5}
boundaries: {x_min: {heat_flux: 3}, x_max: {heat_flux: 0}}
"""


def python(folder, *arguments):
    """Run a module in a new Python, and return all that it printed."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, "-m", *arguments]
    done = subprocess.run(
        command, cwd=folder, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.fixture
def researchers(tmp_path):
    init(tmp_path)
    for name in OWN_FILES:
        shutil.copy(EXAMPLE / name, tmp_path)
    return tmp_path


@pytest.mark.long
def test_the_researchers_study_is_short_and_scored_against_its_direct_solution(researchers):
    assert sum(len((EXAMPLE / name).read_text().splitlines()) for name in OWN_FILES) < 40
    shorter = (
        "methods={fourier: {steps: 500}}",
        "experiments={slab-cooling: {methods: [gauss-newton]}}",
        "seeds=[0]",
    )
    snakemake(researchers, "--configfile", "study.yaml", "--config", *shorter)

    found = read_scores(researchers)
    assert 0 < found["slab/fourier/seed0"]["error_s"] < 0.05
    assert "error_u" not in found["slab/gauss-newton/seed0"], "the reference must not judge itself"
    few, many = (found[f"slab-cooling/gauss-newton/M{size}-noise0.01-seed0"] for size in (20, 200))
    assert many["h"] == pytest.approx(2, rel=0.02)
    assert many["h_high"] - many["h_low"] < (few["h_high"] - few["h_low"]) / 2

    t, folder = np.linspace(0, 1, 201), researchers / "results/runs"
    true = stefan_eqx.load(folder / "slab/gauss-newton/seed0").front(t=t)
    own = stefan_eqx.load(
        folder / "slab/fourier/seed0", network=f"{researchers}/models.py:fourier"
    ).front(t=t)
    assert found["slab/fourier/seed0"]["error_s"] == pytest.approx(
        np.linalg.norm(own - true) / np.linalg.norm(true)
    )
    fitted = stefan_eqx.load(folder / "slab-cooling/gauss-newton/M20-noise0.01-seed0").problem
    assert (fitted.constants, fitted.unknown) == ({}, {"h": 1})

    assert (
        "| 20 | gauss-newton |"
        in (researchers / "results/tables/error_s_slab-cooling.md").read_text()
    )
    assert (
        "like adam, with network models.py:fourier, steps 500"
        in (researchers / "results/report.html").read_text()
    )


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("MLP(32, outputs,", "MLP(32, outputs + 1,", "models.py:fourier"),
        ("def cosine_", "def other_", "cosine_adamw"),
    ],
)
def test_a_bad_factory_is_named_before_any_job_starts(researchers, old, new, said):
    (researchers / "models.py").write_text((EXAMPLE / "models.py").read_text().replace(old, new))
    output = snakemake(researchers, "--configfile", "study.yaml", succeeds=False)
    assert re.search(f"Error: configuration key methods.fourier: .*{said}", output)
    assert "Traceback" not in output
    assert not (researchers / "logs").exists()


@pytest.mark.long
def test_a_layered_problem_is_an_experiment_for_the_methods_that_can_solve_it(researchers):
    (researchers / "wall.yaml").write_text(LAYERS)
    experiment = (
        "{wall: {problem: wall.yaml, unknown: {latent: 2}, measurements: [50], noise: [0.002]}}"
    )
    snakemake(
        researchers,
        "--config",
        f"experiments={experiment}",
        "methods={enthalpy: {}}",
        "only={experiments: [wall]}",
    )
    ((name, found),) = read_scores(researchers).items()
    assert name == "wall/enthalpy/M50-noise0.002-seed2026"
    assert found["latent"] == pytest.approx(1, rel=0.03)
    assert 0 < found["error_melted"] < 0.02


def test_the_folder_and_configurations_of_the_first_release_still_work(tmp_path):
    shutil.copytree(FOLDERS / "release_folder", tmp_path, dirs_exist_ok=True)
    assert "logs/train/1d2p-diffusivity/adam-adaptive/M200-noise0-seed0.log" in snakemake(
        tmp_path, "--dry-run"
    )
    snakemake(tmp_path, "--dry-run", "--profile", "workflow/profiles/slurm", "--executor", "dryrun")
    snakemake(
        tmp_path,
        "--configfile",
        "config/preview.yaml",
        "--config",
        "only={experiments: [1d1p-direct]}",
    )
    assert read_scores(tmp_path)["1d1p-direct/gauss-newton/seed0"]["error_s"] < 2e-6
    assert "without `open_ends`" in (tmp_path / "results/report.html").read_text()


def test_the_folder_of_the_second_release_still_works(tmp_path):
    shutil.copytree(FOLDERS / "second_release_folder", tmp_path, dirs_exist_ok=True)
    slurm = "--profile", "workflow/profiles/slurm", "--executor", "dryrun"
    assert "/natural-gradient/M200-noise0-seed2026.log" in snakemake(
        tmp_path, "tables", "figures_2d1p", "-n", *slurm
    )
    only = "--config", "only={experiments: [1d1p-inverse1], methods: [gauss-newton]}"
    for _ in "made", "checked":
        assert "1 of 1 run verified" in snakemake(tmp_path, *only)


def test_the_releases_schema_command_and_exception_classes_remain(tmp_path):
    assert "phases" in json.loads(python(tmp_path, "stefan_eqx.problem.schema"))["properties"]
    from stefan_eqx.errors import InputError, TrainingError

    assert (stefan_eqx.InputError, stefan_eqx.TrainingError) == (InputError, TrainingError)
    assert issubclass(InputError, ValueError) and issubclass(TrainingError, RuntimeError)
