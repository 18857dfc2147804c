"""Each kind of change, through the real Snakemake: which runs does it retrain?"""

import os
import re
import shutil

from checkout import METRICS, TINY_ADAM, Checkout

PROBLEM = "config/problems/1d1p.yaml"
OWN = "own/adam/seed0"
OWN_PROBLEM = """\
domain: {x: [0, 1], t: [0, 1]}
phases: [{conductivity: 1, diffusivity: 1}]
front: {temperature: 0, gradient: sqrt(3 - 2 * t), initial: 2 - sqrt(3)}
measurements: {file: probes.csv, noise: 0.01}
"""
PROBES = "x,t,u\n" + "".join(f"{x},{t},{2 * x - x * x / 2 - 0.5 - t:.3f}\n" for x in (0, 0.2) for t in (0, 0.5, 1))


def cell(size=10, noise=0.02, seed=0):
    return f"1d1p-inverse2/gauss-newton/M{size}-noise{noise}-seed{seed}"


def configuration(seeds=(0,), sizes=(10,), noise=(0.02,), own=False, **settings):
    grid = {"problem": PROBLEM, "given": ["measurements"], "measurements": list(sizes), "noise": list(noise)}
    return {
        "seeds": list(seeds),
        "methods": {"gauss-newton": {"steps": 2, "refinements": 0, "tolerance": 0.002} | settings},
        "experiments": {"1d1p-inverse2": grid}
        | ({"own": {"problem": "own.yaml", "methods": {"adam": TINY_ADAM}}} if own else {}),
    }


def planned(study):
    return set(re.findall(r"logs/train/(\S+)\.log", study.snakemake("--dry-run")))


def retrained(study, *target):
    """The runs that Snakemake trains with its own records gone. With them, it must plan the same."""
    with_records, before = planned(study), study.trainings()
    shutil.rmtree(study / ".snakemake")
    study.snakemake(*(target or ["--until", "train"]))
    changed = {run for run, time in study.trainings().items() if before.get(run) != time}
    assert changed == with_records
    return changed


def test_changes_that_retrain_nothing_or_only_the_new_cells(tmp_path):
    study = Checkout(tmp_path, configuration(noise=[0, 0.02]))
    study.snakemake()
    figure = study / "results/figures/figure04_gauss-newton.png"

    study.snakemake("--report", "snakemake.html")
    assert "Every score of every run" in (study / "snakemake.html").read_text()

    # Dates, comments, spelling and order; and a change that was only tried in a dry run.
    study.configure(configuration(noise=[0, 0.02], tolerance=0.5))
    assert planned(study) == {cell(noise=0), cell()}
    respelled = configuration(noise=["2e-2", 0.0], tolerance="2e-3", steps=2.0)
    respelled["methods"]["gauss-newton"] = dict(reversed(respelled["methods"]["gauss-newton"].items()))
    study.configure(dict(reversed(respelled.items())))
    study.edit(PROBLEM, "x_min: {gradient: 2}", "x_min: {gradient: 20e-1}  # a comment")
    for part in "src", "config", "workflow":
        for path in (study / part).rglob("*"):
            os.utime(path)
    assert "Nothing to be done" in study.snakemake()
    shutil.rmtree(study / ".snakemake")
    assert "Nothing to be done" in study.snakemake()

    # Plotting and scoring code.
    drawn, metrics = figure.stat().st_mtime_ns, (study / METRICS).read_bytes()
    for path in "report/style.py", "study/scoring.py":
        with (study / "src/stefan_eqx" / path).open("a") as file:
            file.write("EDITED = True\n")
        os.utime(study / "src/stefan_eqx" / path, (0, 0))
        redone = re.findall(r"^(?:local)?rule (\w+):", study.snakemake("--dry-run"), re.MULTILINE)
        assert ("figures_1d1p" in redone, "score" in redone) == (True, path == "study/scoring.py")
    assert retrained(study, "all") == set()
    assert figure.stat().st_mtime_ns > drawn
    assert (study / METRICS).read_bytes() == metrics

    # Without the receipts the report is made again, and still no run.
    shutil.rmtree(study / "results/.jobs")
    assert {"train", "report"} & set(re.findall(r"rule (\w+):", study.snakemake("--dry-run"))) == {"report"}

    # A smaller grid: without noise, and then with another experiment in place of this one.
    table, page = study / "results/tables/table03.csv", study / "results/report.html"
    before = table.read_text(), page.read_text()
    study.configure(configuration(noise=[0]))
    assert retrained(study, "all") == set()
    assert {row["noise"] for row in study.metrics()} == {"0"}
    assert len(table.read_text()) < len(before[0])
    assert page.read_text() != before[1]
    study.configure(configuration() | {"experiments": {"other": PROBLEM}})
    study.snakemake("--until", "train")
    assert [path.name for path in (figure, table, page, study / METRICS) if path.exists()] == []

    # The larger grid again finds its runs, and each way of growing it trains the new cell alone.
    for grid, new in [
        ({"noise": [0, 0.02, 0.1]}, cell(noise=0.1)),
        ({"sizes": [10, 5]}, cell(size=5)),
        ({"seeds": [0, 1]}, cell(seed=1)),
    ]:
        study.configure(configuration(**grid))
        assert retrained(study) == {new}


def test_changes_that_retrain_the_runs_that_they_affect(tmp_path):
    study = Checkout(tmp_path, configuration(own=True))
    (study / "own.yaml").write_text(OWN_PROBLEM)
    (study / "probes.csv").write_text(PROBES)
    assert retrained(study) == {cell(), OWN}

    study.configure(configuration(own=True, steps=3))
    assert retrained(study) == {cell()}

    study.edit(PROBLEM, "x_min: {gradient: 2}", "x_min: {gradient: 3}")
    assert retrained(study) == {cell()}

    study.edit("probes.csv", "-1.500", "-1.501")
    assert retrained(study) == {OWN}

    source = study / "src/stefan_eqx/solution/solving.py"
    source.write_text(source.read_text() + "EDITED = True\n")
    os.utime(source, (0, 0))
    assert retrained(study) == {cell(), OWN}

    assert planned(study) == set()
    for package in "jax", "equinox", "optax":
        metadata = study / f"src/{package}-99.0.dist-info/METADATA"
        metadata.parent.mkdir()
        metadata.write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 99.0\n")
        assert (retrained if package == "optax" else planned)(study) == {cell(), OWN}
        shutil.rmtree(metadata.parent)
