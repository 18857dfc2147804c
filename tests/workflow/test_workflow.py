"""The real Snakemake on small studies."""

import re

import numpy as np
import pytest
from checkout import METRICS, TINY_ADAM, Checkout

import stefan_eqx

OWN_PROBLEM = """\
title: A plate <b>cooled</b> at 100% & more
domain: {x: [0, 2], t: [0, 1]}
phases: [{state: solid, conductivity: 1, diffusivity: 1, initial: 2 * x - 1}]
front: {temperature: 0, latent_heat: 4, initial: 0.5}
boundaries: {x_min: {temperature: -1}}
"""


def relative_error(predicted, exact):
    return np.linalg.norm(predicted - exact) / np.linalg.norm(exact)


def test_a_small_study_builds_end_to_end(tmp_path):
    study = Checkout(tmp_path / "a folder with spaces")
    (study / "own.yaml").write_text(OWN_PROBLEM)
    (study / "small.yaml").write_text(
        f"methods: {{adam: {TINY_ADAM}, adam-adaptive: {TINY_ADAM}}}\n"
        "seeds: [0]\n"
        "only: {experiments: [1d1p-inverse1, 1d2p-diffusivity, own]}\n"
        "experiments:\n"
        "  1d1p-inverse1: {methods: [adam]}\n"
        "  1d2p-diffusivity: {methods: [adam-adaptive, gauss-newton]}\n"
        "  own: {problem: own.yaml, methods: [gauss-newton]}\n"
    )
    output = study.snakemake("--configfile", "small.yaml", "--quiet", "rules", "progress", "host")
    assert re.search(r"trained \S+: 1 of 4 done, (about \d+ min|under a minute) left", output)
    *lines, verdict, where = output.splitlines()
    assert len(lines) < 20
    assert verdict.startswith("2 of 4 runs verified. Errors smaller than/like/larger than the published: gauss-newton")
    assert where == f"The report is {study / 'results/report.html'}"

    scores = {}
    for row in study.metrics():
        scores.setdefault(row["run"].removeprefix("results/runs/"), {})[row["quantity"]] = float(row["value"])
    wall, fitted = scores["1d1p-inverse1/adam/seed0"], scores[run := "1d2p-diffusivity/gauss-newton/M200-noise0-seed0"]
    assert len(scores) == 4
    assert set(wall) == {"error_u", "error_wall_u", "error_wall_gradient", "verified", "residual"}
    assert set(scores["own/gauss-newton/seed0"]) == {"verified", "residual"}
    assert (fitted["k1"], fitted["k2"], fitted["verified"]) == pytest.approx((2, 1, 1), abs=1e-5)
    assert wall["verified"] == 0

    # The errors again, from the saved solutions and the paper's formulas.
    t = np.linspace(0, 1, 201)
    solution = stefan_eqx.load(study / "results/runs/1d1p-inverse1/adam/seed0")
    x, times = np.meshgrid(t, t)
    x, times = (axis[x <= 2 - np.sqrt(3 - 2 * times)] for axis in (x, times))
    exact = -(x**2) / 2 + 2 * x - 0.5 - times
    assert wall["error_u"] == pytest.approx(relative_error(solution.temperature(x=x, t=times), exact))
    assert wall["error_wall_u"] == pytest.approx(relative_error(solution.temperature(x=0, t=t), -0.5 - t))
    assert wall["error_wall_gradient"] == pytest.approx(relative_error(-solution.heat_flux(x=0, t=t), 2 + 0 * t))
    x, times = np.meshgrid(2 * t, t)
    exact = np.where(x < times + 0.5, 2 * np.expm1((times + 0.5 - x) / 2), np.expm1(times + 0.5 - x))
    for name in run, run.replace("gauss-newton", "adam-adaptive"):
        solution = stefan_eqx.load(study / "results/runs" / name)
        errors = relative_error(solution.temperature(x=x, t=times), exact), relative_error(solution.front(t=t), t + 0.5)
        assert (scores[name]["error_u"], scores[name]["error_s"]) == pytest.approx(errors, rel=1e-3, abs=1e-15)
        assert (solution.problem.exact, solution.problem.constants, solution.problem.readings.noise) == (None, {}, 0)

    for product in "tables/table08.tex", "figures/figure03_adam.pdf", "figures/solution_own_gauss-newton.png":
        assert (study / "results" / product).stat().st_size > 0
    assert not list((study / "results").rglob("checkpoint*"))
    again = study.snakemake("--configfile", "small.yaml")
    assert "Nothing to be done" in again
    assert again.endswith(f"{verdict}\n{where}\n")

    # Without being told the configuration again.
    study.snakemake("--report", "snakemake.html")
    assert "Every score of every run" in (study / "snakemake.html").read_text()


def test_a_wrong_configuration_stops_before_any_job(tmp_path):
    study = Checkout(tmp_path)
    output = study.snakemake("--config", "only={methods: [adm]}", succeeds=False)
    assert "only.methods: unknown method 'adm'" in output
    assert "Traceback" not in output
    assert not (study / "results").exists()


def test_the_longest_training_starts_first(tmp_path):
    study = Checkout(tmp_path)
    # With --touch the scheduler goes through the whole study, and runs nothing.
    with study.start("--touch", "--forceall", "--scheduler", "greedy") as process:
        started = re.findall(r"log: logs/(\S+)\.log", process.communicate()[0])
    assert started[0] == "train/1d2p-diffusivity/adam/M200-noise0-seed2026"


def test_one_figure_needs_only_the_training_that_it_shows(tmp_path):
    study = Checkout(tmp_path)
    for target, jobs in [
        ("figures/figure01_adam.png", ["1d1p-direct/adam/seed2026"]),
        ("figures/figure04_gauss-newton.pdf", ["1d1p-inverse2/gauss-newton/M10-noise0-seed2026"]),
        ("runs/2d1p-direct/gauss-newton/seed2026/solution.npz", ["2d1p-direct/gauss-newton/seed2026"]),
        ("tables/table02.tex", []),
    ]:
        assert re.findall(r"log: logs/train/(\S+)\.log", study.snakemake(f"results/{target}", "--dry-run")) == jobs


def test_a_training_that_goes_to_nan_names_its_cause_and_its_log_and_leaves_no_cell(tmp_path):
    study = Checkout(tmp_path)
    settings = {**TINY_ADAM, "learning_rate": 1e30}
    only = "only={experiments: [1d1p-direct], methods: [adam]}"
    arguments = "--keep-going", "--quiet", "rules", "--config", only, f"methods={{adam: {settings}}}"
    output = study.snakemake(*arguments, succeeds=False)
    cause = re.search(r"Error: train/1d1p-direct/adam/seed2026: .*(NaN|not a number|finite)", output)[0]
    assert cause in (study / re.search(r"Its log: (\S+)", output)[1]).read_text()
    assert "Traceback" not in output
    assert "The report is" not in output
    assert not study.trainings()
    assert not (study / METRICS).exists()


def test_the_scheduler_wakes_only_when_a_job_ends(tmp_path):
    direct = {"problem": "config/problems/1d1p.yaml", "given": ["initial", "boundaries"]}
    study = Checkout(tmp_path, {"methods": {"gauss-newton": {}}, "experiments": {"one": direct}})
    output = study.snakemake(METRICS, "--verbose")
    assert output.count("Resources before job selection") == output.count("Finished jobid") == 3
