"""Each kind of change and mishap, through the real Snakemake: what is made again, and is anything stale or lost?"""

import json
import os
import shutil
import subprocess
import sys

import pytest
from checkout import METRICS, TINY_ADAM, Checkout

PROBLEM = "config/problems/1d1p.yaml"
FIGURE, TABLE = "results/figures/figure04_gauss-newton.png", "results/tables/table03.csv"
OWN_PROBLEM = """\
domain: {x: [0, 1], t: [0, 1]}
phases: [{conductivity: 1, diffusivity: 1}]
front: {temperature: 0, gradient: sqrt(3 - 2 * t), initial: 2 - sqrt(3)}
measurements: {file: probes.csv, noise: 0.01}
"""
PROBES = "x,t,u\n" + "".join(f"{x},{t},{2 * x - x * x / 2 - 0.5 - t:.3f}\n" for x in (0, 0.2) for t in (0, 0.5, 1))


def cell(size=10, noise=0.02, seed=0):
    return f"1d1p-inverse2/gauss-newton/M{size}-noise{noise}-seed{seed}"


BOTH = {cell(noise=0), cell()}


def configuration(seeds=(0,), sizes=(10,), noise=(0, 0.02), **settings):
    grid = {"problem": PROBLEM, "given": ["measurements"], "measurements": list(sizes), "noise": list(noise)}
    return {
        "seeds": list(seeds),
        "methods": {"gauss-newton": {"steps": 2, "refinements": 0, "tolerance": 0.002} | settings},
        "experiments": {"1d1p-inverse2": grid},
    }


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = Checkout(tmp_path_factory.mktemp("finished"), configuration())
    study.snakemake()
    return study


@pytest.fixture
def study(finished, tmp_path):
    return Checkout(tmp_path / "moved", copy_of=finished)


def retrained(study, *arguments):
    before = study.trainings()
    study.snakemake(*(arguments or ["--until", "train"]))
    return {run for run, time in study.trainings().items() if before.get(run) != time}


def steps_of(study, run):
    return json.loads((study / f"results/runs/{run}/solution.json").read_text())["settings"]["steps"]


def redate(folder, seconds):
    for path in folder.rglob("*"):
        os.utime(path, (seconds, seconds))


def test_dates_spelling_a_dry_run_and_snakemakes_records_change_nothing(study):
    study.configure(configuration(tolerance=0.5))
    assert "train" in study.planned_rules()
    respelled = configuration(noise=["2e-2", 0.0], tolerance="2e-3", steps=2.0)
    respelled["methods"]["gauss-newton"] = dict(reversed(respelled["methods"]["gauss-newton"].items()))
    study.configure(dict(reversed(respelled.items())))
    study.edit(PROBLEM, "x_min: {gradient: 2}", "x_min: {gradient: 20e-1}  # a comment")
    redate(study / "src/stefan_eqx/study", 3e9)
    redate(study / "results/figures", 0)
    assert "Nothing to be done" in study.snakemake()
    shutil.rmtree(study / ".snakemake")
    assert "Nothing to be done" in study.snakemake(FIGURE, "all")


def test_plotting_and_scoring_code_and_lost_receipts_cost_no_training(study):
    study.append("src/stefan_eqx/report/style.py")
    assert study.planned_rules() & {"train", "score", "figures_1d1p"} == {"figures_1d1p"}
    study.append("src/stefan_eqx/study/scoring.py")
    assert study.planned_rules() & {"train", "score"} == {"score"}
    metrics = (study / METRICS).read_bytes()
    shutil.rmtree(study / "results/.jobs")
    assert retrained(study, METRICS) == set()
    assert (study / METRICS).read_bytes() == metrics


def test_a_smaller_grid_shrinks_the_report_and_a_larger_one_trains_the_new_cell_alone(study):
    (study / "results/figures/mine.png").write_text("my own")
    study.configure(configuration(noise=[0]) | {"experiments": {"other": PROBLEM}})
    assert retrained(study, "all") == {"other/gauss-newton/seed0"}
    assert {row["experiment"] for row in study.metrics()} == {"other"}
    assert [(study / path).exists() for path in (FIGURE, TABLE, "results/figures/mine.png")] == [False, False, True]
    study.configure(configuration(noise=[0, 0.02, 0.1]))
    assert retrained(study) == {cell(noise=0.1)}


@pytest.mark.parametrize("date", [0, 3e9])
def test_a_restored_copy_of_other_settings_is_not_taken_for_current(study, finished, date):
    study.configure(configuration(steps=3))
    assert retrained(study, METRICS) == BOTH
    metrics = (study / METRICS).read_bytes()
    shutil.rmtree(study / "results")
    shutil.copytree(finished / "results", study / "results")
    redate(study / "results", date)
    if not date:
        shutil.rmtree(study / ".snakemake")
    study.snakemake(METRICS)
    assert {steps_of(study, run) for run in BOTH} == {3}
    assert (study / METRICS).read_bytes() == metrics != (finished / METRICS).read_bytes()


def test_a_file_that_was_replaced_or_deleted_is_made_again(study, finished):
    (study / TABLE).write_text("from an older copy")
    (study / f"results/runs/{cell()}/history.csv").unlink()
    assert retrained(study, TABLE) == {cell()}
    assert (study / TABLE).read_bytes() == (finished / TABLE).read_bytes()


def test_touch_loses_nothing_and_passes_nothing_off_as_current(study, finished):
    study.configure(configuration(steps=3))
    assert "The report is" not in study.snakemake("--touch")
    assert study.products() == finished.products()
    assert {"train", "report"} <= study.planned_rules()


def test_a_run_for_one_file_trains_what_that_shows_and_leaves_the_rest(study, finished):
    study.configure(configuration(steps=3))
    assert retrained(study, FIGURE) == {cell(noise=0)}
    changed = {name for name, content in finished.products().items() if study.products()[name] != content}
    assert changed == {"figures/figure04_gauss-newton.png", "figures/figure04_gauss-newton.pdf"}
    assert "Nothing to be done" in study.snakemake(FIGURE)


def test_a_failed_job_leaves_the_results_that_it_was_to_replace(study, finished):
    study.append("src/stefan_eqx/report/tables/files.py", "raise SystemExit('broken')\n")
    assert "broken" in study.snakemake(TABLE, succeeds=False)
    study.append("src/stefan_eqx/study/train.py", "raise SystemExit('broken')\n")
    study.snakemake(f"results/runs/{cell()}/solution.npz", succeeds=False)
    assert study.products() == finished.products()
    assert study.trainings() == finished.trainings()


def test_two_runs_at_once_both_succeed_and_a_run_has_the_same_bytes_alone_as_in_a_batch(study, finished):
    shutil.rmtree(study / "results/runs")
    processes = [study.start(f"results/runs/{run}/solution.npz") for run in BOTH]
    for process in processes:
        output = process.communicate()[0]
        assert process.returncode == 0, output
    for file in (f"results/runs/{run}/{name}" for run in BOTH for name in ("solution.npz", "solution.json")):
        assert (study / file).read_bytes() == (finished / file).read_bytes()
    assert "Nothing to be done" in study.snakemake()
    assert study.products() == finished.products()


def test_scoring_refuses_a_run_that_another_configuration_has_replaced(study):
    study.append("src/stefan_eqx/study/scoring.py")
    # The other workflow's training ends just as the job that scores starts.
    overwrite = f"open('results/runs/{cell()}/solution.json', 'a').write(' ')\n"
    study.edit("src/stefan_eqx/study/__main__.py", "main(ACTIONS)", overwrite + "main(ACTIONS)")
    assert "is not what this study planned" in study.snakemake(METRICS, succeeds=False)


def test_a_forced_run_is_trained_again(study):
    assert retrained(study, "--until", "train", "--forcerun", "train") == BOTH


SPECIFICATIONS = """
import json, yaml
from stefan_eqx.study.plan import plan_study
from stefan_eqx.study.runs import build_manifest
plan = plan_study(build_manifest(yaml.safe_load(open("config/config.yaml"))))
print(json.dumps({task.subject: task.spec for task in plan.tasks.values() if task.kind == "train"}))
"""


def test_each_change_alters_the_specifications_of_the_runs_that_it_affects_and_no_others(tmp_path):
    config = configuration(noise=[0.02])
    config["methods"] |= {"adam": TINY_ADAM, "natural-gradient": {}, "mine": {"like": "adam", "network": "mine.py:net"}}
    config["experiments"]["own"] = {"problem": "own.yaml", "methods": ["adam"]}
    study = Checkout(tmp_path, config)
    for name, text in {
        "own.yaml": OWN_PROBLEM,
        "probes.csv": PROBES,
        "mine.py": "import helper\n",
        "helper.py": "",
    }.items():
        (study / name).write_text(text)
    known = {}

    def affected():
        output = subprocess.check_output([sys.executable, "-c", SPECIFICATIONS], cwd=study.root, env=study.env)
        before = dict(known)
        known.update(json.loads(output))
        names = {name.rpartition("/")[0] for name, spec in known.items() if before.get(name) != spec}
        return {name.removeprefix("1d1p-inverse2/") for name in names}

    drawn = {"natural-gradient", "adam", "gauss-newton", "mine"}
    assert affected() == {*drawn, "own/adam"}
    for path, expected in {
        "solvers/spectral/driver.py": {"gauss-newton"},
        "solvers/networks/natural_gradient.py": {"natural-gradient"},
        "solvers/networks/adam.py": {"adam", "mine", "own/adam"},
        "readings/sheet.py": set(),
        "study/data.py": drawn,
        "solution/solving.py": {*drawn, "own/adam"},
    }.items():
        assert (study / f"src/stefan_eqx/{path}").exists()
        study.append(f"src/stefan_eqx/{path}")
        assert affected() == expected, path
    for path in "mine.py", "helper.py":
        study.append(path)
        assert affected() == {"mine"}
    study.edit(PROBLEM, "x_min: {gradient: 2}", "x_min: {gradient: 3}")
    assert affected() == drawn
    study.edit("probes.csv", "-1.500", "-1.501")
    assert affected() == {"own/adam"}
    (study / "src/optax-99.0.dist-info").mkdir()
    (study / "src/optax-99.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: optax\nVersion: 99.0\n")
    assert affected() >= {"adam", "mine", "own/adam"}
