"""After each kind of change or mishap, Snakemake remakes what it must and loses nothing."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from checkout import METRICS, TINY_ADAM, Checkout
from filelock import FileLock

import stefan_eqx

pytestmark = pytest.mark.slow

PROBLEM = "config/problems/1d1p.yaml"
FIGURE, TABLE = "results/figures/figure04_gauss-newton.png", "results/tables/table03.csv"
DATA = "results/data/1d1p-inverse2/M10-noise0.02-seed0.csv"
OWN_PROBLEM = """\
domain: {x: [0, 1], t: [0, 1]}
phases: [{conductivity: 1, diffusivity: 1}]
front: {temperature: 0, gradient: sqrt(3 - 2 * t), initial: 2 - sqrt(3)}
measurements: {file: probes.csv, noise: 0.01}
"""
PROBES = "x,t,u\n" + "".join(
    f"{x},{t},{2 * x - x * x / 2 - 0.5 - t:.3f}\n" for x in (0, 0.2) for t in (0, 0.5, 1)
)


def cell(size=10, noise=0.02, seed=0):
    return f"1d1p-inverse2/gauss-newton/M{size}-noise{noise}-seed{seed}"


BOTH = {cell(noise=0), cell()}


def configuration(seeds=(0,), sizes=(10,), noise=(0, 0.02), **settings):
    """Return the configuration of a small study, with `settings` for gauss-newton."""
    grid = {
        "problem": PROBLEM,
        "given": ["measurements"],
        "measurements": list(sizes),
        "noise": list(noise),
    }
    return {
        "seeds": list(seeds),
        "methods": {"gauss-newton": {"steps": 20, "refinements": 0, "tolerance": 0.002} | settings},
        "experiments": {"1d1p-inverse2": grid},
    }


@pytest.fixture(scope="module")
def finished(tmp_path_factory, worker_id):
    """Return a finished study, which the first of pytest's workers to need it makes for all."""
    shared = tmp_path_factory.getbasetemp()
    folder = (shared if worker_id == "master" else shared.parent) / "finished"
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            study = Checkout(tmp_path_factory.mktemp("unfinished"), configuration())
            # A new Python orders sets in its own way, and the tests' plans must agree even so.
            study.run_command()
            study.root.rename(folder)
    return Checkout(tmp_path_factory.mktemp("copy") / "finished", copy_of=folder)


@pytest.fixture
def study(finished, tmp_path):
    return Checkout(tmp_path / "moved", copy_of=finished.root)


def retrained(study, *arguments):
    """Run Snakemake, by default up to the trainings, and return the runs that it trained."""
    before = study.trainings()
    study.snakemake(*(arguments or ["--until", "train"]))
    return {run for run, time in study.trainings().items() if before.get(run) != time}


def steps_of(study, run):
    return json.loads((study / f"results/runs/{run}/solution.json").read_text())["settings"][
        "steps"
    ]


def redate(folder, seconds):
    for path in folder.rglob("*"):
        os.utime(path, (seconds, seconds))


def remedy(output):
    """Return the arguments of the command that a refusal ends with."""
    return shlex.split(re.findall(r"^  snakemake --cores all (.*)", output, re.MULTILINE)[-1])


def test_dates_spelling_comments_a_dry_run_and_snakemakes_records_change_nothing(study):
    study.configure(configuration(tolerance=0.5))
    assert study.planned_trainings() == BOTH
    respelled = configuration(noise=["2e-2", 0.0], tolerance="2e-3", steps=20.0)
    respelled["methods"]["gauss-newton"] = dict(
        reversed(respelled["methods"]["gauss-newton"].items())
    )
    study.configure(dict(reversed(respelled.items())))
    study.edit(PROBLEM, "x_min: {gradient: 2}", "x_min: {gradient: 20e-1}  # a comment")
    study.append("src/stefan_eqx/verification/melting.py", "\n\n# a comment\n")
    study.edit("src/stefan_eqx/study/train.py", "One run of a study", "A run of a study")
    for folder in "src/stefan_eqx/study", "workflow", "config":
        redate(study / folder, 3e9)
    assert "Nothing to be done" in study.snakemake("results/report.html")
    shutil.rmtree(study / ".snakemake")
    assert study.planned_rules() == {"all"}


def test_plotting_and_scoring_code_cost_no_training(study):
    study.append("src/stefan_eqx/report/style.py")
    assert study.planned_rules() == {"figure", "report", "all"}
    study.append("src/stefan_eqx/study/scoring.py")
    assert study.planned_rules() & {"data", "train", "score"} == {"score"}


@pytest.mark.long
def test_a_smaller_grid_shrinks_the_report_and_a_larger_one_trains_the_new_cell_alone(study):
    (study / "results/figures/mine.png").write_text("my own")
    study.configure(configuration(noise=[0]) | {"experiments": {"other": PROBLEM}})
    assert retrained(study, "all") == {"other/gauss-newton/seed0"}
    assert {row["experiment"] for row in study.metrics()} == {"other"}
    assert [(study / path).exists() for path in (FIGURE, TABLE, "results/figures/mine.png")] == [
        False,
        False,
        True,
    ]
    study.configure(configuration(noise=[0, 0.02, 0.1]))
    assert study.planned_trainings() == {cell(noise=0.1)}


@pytest.mark.long
def test_a_data_set_is_a_target_and_is_trained_on_as_it_stands(study, finished):
    (study / DATA).unlink()
    assert study.planned_trainings() == {cell()}
    assert retrained(study, DATA) == set()
    assert (study / DATA).read_bytes() == (finished / DATA).read_bytes()

    (study / DATA).write_text("".join((finished / DATA).read_text().splitlines(keepends=True)[:-1]))
    assert study.planned_trainings() == {cell()}
    assert f"{DATA} was edited after it was drawn" in study.snakemake()
    assert len(stefan_eqx.load(study / "results/runs" / cell()).problem.readings.u) == 9

    # An older file in its place does not trouble Snakemake, but the run is no longer made from it.
    shutil.copy2(finished / DATA, study / DATA)
    assert remedy(study.snakemake(succeeds=False)) == [
        "--forcerun",
        f"results/runs/{cell()}/spec.json",
    ]


@pytest.mark.long
def test_a_restored_copy_of_other_settings_is_named_with_the_command_that_remakes_it(
    study, finished, tmp_path
):
    other = Checkout(tmp_path / "other", copy_of=finished.root)
    assert (
        retrained(other, METRICS, "--config", "methods={gauss-newton: {tolerance: 1e-5}}") == BOTH
    )
    # Snakemake sees nothing amiss in these: its notes are the same, and so are the files' dates.
    shutil.rmtree(study / "results")
    shutil.copytree(other / "results", study / "results")
    for path in (study / "results").rglob("*"):
        shutil.copystat(finished / path.relative_to(study.root), path)
    # The command that remakes them must repeat the options, or it would train with 25 steps.
    study.configure(configuration(steps=25))
    output = study.snakemake("--config", "methods={gauss-newton: {steps: 20}}", succeeds=False)
    assert "The report is" not in output
    assert all(f"\n  results/runs/{run}\n" in output for run in BOTH)
    assert "The report is" in study.snakemake(*remedy(output))
    assert {steps_of(study, run) for run in BOTH} == {20}
    assert (
        study.products()["metrics.csv"]
        == finished.products()["metrics.csv"]
        != other.products()["metrics.csv"]
    )


@pytest.mark.long
def test_touch_loses_nothing_and_passes_nothing_off_as_current(study, finished):
    study.edit(PROBLEM, "x_min: {gradient: 2}", "x_min: {gradient: 3}")
    assert "The report is" not in study.snakemake("--touch")
    assert study.products() == finished.products()
    stale = {
        "results/problems/1d1p-inverse2/spec.json",
        *(f"results/runs/{run}/spec.json" for run in BOTH),
    }
    assert set(remedy(study.snakemake(succeeds=False))) == {"--forcerun", *stale}

    # What is made from stale runs says so, or is not made.
    output = study.snakemake(METRICS, TABLE, "--forcerun", "score", "--keep-going", succeeds=False)
    assert "Do not use table03" in output
    assert "Error: metrics: These results are stale" in output


def test_a_deleted_file_is_made_again_and_a_replaced_one_is_named(study, finished):
    (study / f"results/runs/{cell()}/history.csv").unlink()
    assert study.planned_trainings() == {cell()}
    shutil.copy2(finished / f"results/runs/{cell()}/history.csv", study / f"results/runs/{cell()}")
    (study / TABLE).write_text("from an older copy")
    os.utime(study / TABLE, ns=((finished / TABLE).stat().st_mtime_ns,) * 2)
    assert remedy(study.snakemake(succeeds=False)) == [
        "--forcerun",
        "results/specs/tables/table03.spec.json",
    ]


@pytest.mark.long
def test_a_run_for_one_file_trains_what_that_shows_and_leaves_the_rest(study, finished):
    study.configure(configuration(tolerance=1e-5))
    assert retrained(study, FIGURE) == {cell(noise=0)}
    changed = {
        name for name, content in finished.products().items() if study.products()[name] != content
    }
    assert changed == {"figures/figure04_gauss-newton.png", "figures/figure04_gauss-newton.pdf"}
    assert "Nothing to be done" in study.snakemake(FIGURE)


def test_a_failed_job_leaves_the_result_that_it_was_to_replace_and_runs_again(study, finished):
    solution = f"results/runs/{cell()}/solution.npz"
    study.append("src/stefan_eqx/study/report/tables/files.py", "raise ValueError('broken')\n")
    output = study.snakemake(TABLE, "--logger", "stefan-eqx", succeeds=False)
    assert "ValueError: broken" in output
    assert "ValueError: broken" in (study / re.search(r"Its log: (\S+)", output)[1]).read_text()
    study.append("src/stefan_eqx/study/train.py", "raise ValueError('broken')\n")
    study.snakemake(solution, succeeds=False)
    assert study.products() == finished.products()
    assert (study / solution).read_bytes() == (finished / solution).read_bytes()
    assert study.planned_trainings() == BOTH


def test_two_runs_at_once_both_succeed(study, finished):
    shutil.rmtree(study / "results/runs")
    with ThreadPoolExecutor(len(BOTH)) as pool:
        list(pool.map(study.snakemake, [f"results/runs/{run}/solution.npz" for run in BOTH]))
    for file in (
        f"results/runs/{run}/{name}" for run in BOTH for name in ("solution.npz", "solution.json")
    ):
        assert (study / file).read_bytes() == (finished / file).read_bytes()


def test_a_training_refuses_code_that_was_edited_after_snakemake_started(study):
    edit = "open('src/stefan_eqx/solvers/spectral/driver.py', 'a').write('EDITED = True')\n"
    study.edit("src/stefan_eqx/study/workflow/__main__.py", "\nmain()", f"\n{edit}main()")
    output = study.snakemake("--force", f"results/runs/{cell()}/solution.npz", succeeds=False)
    assert "the code of gauss-newton changed after Snakemake started" in output


def test_snakemake_lists_and_deletes_every_result(study):
    files = {
        str(path.relative_to(study.root))
        for path in (study / "results").rglob("*")
        if path.is_file()
    }
    listed = dict(
        re.findall(r"^(results/\S+)\t.*\t(.*\t.*)$", study.snakemake("--summary"), re.MULTILINE)
    )
    assert listed == dict.fromkeys(files, "ok\tno update")
    study.snakemake("--delete-all-output")
    assert [name for name in files if (study / name).exists()] == []


def test_a_node_with_a_clean_environment_trains(study, finished):
    timing = study / f"results/runs/{cell()}/timing.json"
    timing.write_text("{}")
    # The tests' copy of the package is on no path of its own.
    submit = f"env -i PATH=/usr/bin:/bin HOME={study.root} PYTHONPATH={study / 'src'} sh"
    cluster = "--executor", "cluster-generic", "--cluster-generic-submit-cmd", submit, "--jobs", "1"
    quick = "--seconds-between-status-checks", "1"
    assert retrained(
        study, timing.relative_to(study.root), "--forcerun", "train", *cluster, *quick
    ) == {cell()}
    assert "cpu_seconds" in timing.read_text()


def test_a_forced_file_is_trained_again(study):
    timing = study / f"results/runs/{cell()}/timing.json"
    timing.write_text("{}")
    assert retrained(study, "--force", f"results/runs/{cell()}/solution.npz") == {cell()}
    assert "cpu_seconds" in timing.read_text()


# For each line of input, this plans anew and prints the trainings' digests. Only the files that
# have changed are parsed again, which is most of the time to plan.
PLANNER = """
import json, sys, yaml
from stefan_eqx.solvers.fingerprint import import_hash, library_versions, source_hash
from stefan_eqx.study.runs import build_manifest
from stefan_eqx.study.workflow.plan import SPEC, Plan
for _ in sys.stdin:
    for cached in import_hash, library_versions, source_hash:
        cached.cache_clear()
    plan = Plan(build_manifest(yaml.safe_load(open("config/config.yaml"))))
    files = {run.name: SPEC["train"].format(**run.wildcards) for run in plan.manifest.runs}
    print(json.dumps({name: plan.digests[file] for name, file in files.items()}), flush=True)
"""


@pytest.fixture
def start_planner():
    """Yield a function that starts PLANNER in a checkout, to be ended with the test."""
    with ExitStack() as stack:

        def start(study):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            command = [sys.executable, "-c", PLANNER]
            process = subprocess.Popen(command, cwd=study.root, env=study.env, **pipes)
            return stack.enter_context(process)

        yield start


def test_each_change_alters_the_specifications_of_the_runs_that_it_affects_and_no_others(
    tmp_path, start_planner
):
    config = configuration(noise=[0.02])
    config["methods"] |= {
        "adam": TINY_ADAM,
        "natural-gradient": {},
        "mine": {"like": "adam", "network": "mine.py:net"},
    }
    config["experiments"]["own"] = {"problem": "own.yaml", "methods": ["adam"]}
    study = Checkout(tmp_path, config)
    for name, text in {
        "own.yaml": OWN_PROBLEM,
        "probes.csv": PROBES,
        "mine.py": "import helper\n",
        "helper.py": "",
    }.items():
        (study / name).write_text(text)
    known, planner = {}, start_planner(study)

    def affected(planner=planner):
        print(file=planner.stdin, flush=True)
        output = planner.stdout.readline()
        before = dict(known)
        known.update(json.loads(output))
        names = {
            name.rpartition("/")[0] for name, spec in known.items() if before.get(name) != spec
        }
        return {name.removeprefix("1d1p-inverse2/") for name in names}

    drawn = {"natural-gradient", "adam", "gauss-newton", "mine"}
    assert affected() == {*drawn, "own/adam"}
    for path, expected in {
        "solvers/spectral/driver.py": {"gauss-newton"},
        "solvers/networks/natural_gradient/driver.py": {"natural-gradient"},
        "solvers/networks/adam/driver.py": {"adam", "mine", "own/adam"},
        "readings/sheet.py": set(),
        "study/data.py": drawn,
        "solution/solving.py": {*drawn, "own/adam"},
    }.items():
        assert (study / f"src/stefan_eqx/{path}").exists()
        study.append(f"src/stefan_eqx/{path}")
        assert affected() == expected, path
    study.append("mine.py", "# a comment\n")
    assert affected() == set()
    for path in "mine.py", "helper.py":
        study.append(path)
        assert affected() == {"mine"}
    study.edit(PROBLEM, "x_min: {gradient: 2}", "x_min: {gradient: 3}")
    assert affected() == drawn
    study.edit("probes.csv", "-1.500", "-1.501")
    assert affected() == {"own/adam"}
    (study / "src/optax-99.0.dist-info").mkdir()
    (study / "src/optax-99.0.dist-info/METADATA").write_text(
        "Metadata-Version: 2.1\nName: optax\nVersion: 99.0\n"
    )
    assert affected() >= {"adam", "mine", "own/adam"}
    assert affected(start_planner(study)) == set(), "a new process must plan the same"
