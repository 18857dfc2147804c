"""The real Snakemake on small studies."""

import re
import shutil

import numpy as np
import pytest
from checkout import ROOT, TINY_ADAM, Checkout, read_scores

import stefan_eqx

pytestmark = pytest.mark.slow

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
    study.edit("src/snakemake_logger_plugin_stefan_eqx/__init__.py", "SECONDS = 15", "SECONDS = 5")
    output = study.run_command("--configfile", "small.yaml", "--logger", "stefan-eqx")
    assert re.search(r"\d+ of \d+ jobs done, with [0-4] of 4 trainings", output)
    _, *progress, verdict, where = output.splitlines()
    assert all("jobs done" in line for line in progress)
    assert verdict.startswith(
        "2 of 4 runs verified. Errors smaller than/like/larger than the published: gauss-newton"
    )
    assert where == f"The report is {study / 'results/report.html'}"

    scores = read_scores(study.root)
    wall, fitted = (
        scores["1d1p-inverse1/adam/seed0"],
        scores[run := "1d2p-diffusivity/gauss-newton/M200-noise0-seed0"],
    )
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
    assert wall["error_u"] == pytest.approx(
        relative_error(solution.temperature(x=x, t=times), exact)
    )
    assert wall["error_wall_u"] == pytest.approx(
        relative_error(solution.temperature(x=0, t=t), -0.5 - t)
    )
    assert wall["error_wall_gradient"] == pytest.approx(
        relative_error(-solution.heat_flux(x=0, t=t), 2 + 0 * t)
    )
    x, times = np.meshgrid(2 * t, t)
    exact = np.where(
        x < times + 0.5, 2 * np.expm1((times + 0.5 - x) / 2), np.expm1(times + 0.5 - x)
    )
    for name in run, run.replace("gauss-newton", "adam-adaptive"):
        solution = stefan_eqx.load(study / "results/runs" / name)
        errors = (
            relative_error(solution.temperature(x=x, t=times), exact),
            relative_error(solution.front(t=t), t + 0.5),
        )
        assert (scores[name]["error_u"], scores[name]["error_s"]) == pytest.approx(
            errors, rel=1e-3, abs=1e-15
        )
        assert (
            solution.problem.exact,
            solution.problem.constants,
            solution.problem.readings.noise,
        ) == (None, {}, 0)

    for product in (
        "tables/table08.tex",
        "figures/figure03_adam.pdf",
        "figures/solution_own_gauss-newton.png",
    ):
        assert (study / "results" / product).stat().st_size > 0
    assert not list((study / "results").rglob("checkpoint*"))
    again = study.snakemake("--configfile", "small.yaml", "--logger", "stefan-eqx")
    assert again.splitlines()[1:] == [verdict, where]

    study.snakemake("--report", "snakemake.html", "--configfile", "small.yaml")
    page = (study / "snakemake.html").read_text()
    assert "Every score of every run" in page and "The settings of the methods, as they ran" in page


def test_a_wrong_configuration_stops_before_any_job(tmp_path):
    study = Checkout(tmp_path)
    output = study.snakemake("--config", "only={methods: [adm]}", succeeds=False)
    assert "only.methods: unknown method 'adm'" in output
    assert "Traceback" not in output
    assert not (study / "results").exists()


@pytest.mark.long
def test_the_longest_training_starts_first(tmp_path):
    study = Checkout(tmp_path)
    # With --touch the scheduler goes through the whole study, and runs nothing.
    with study.start("--touch", "--forceall", "--until", "train") as process:
        started = re.findall(r"log: logs/(\S+)\.log", process.communicate()[0])
    assert (
        next(name for name in started if "train/" in name)
        == "train/1d2p-diffusivity/adam/M200-noise0-seed2026"
    )


@pytest.mark.long
def test_one_figure_needs_only_the_training_that_it_shows(tmp_path):
    study = Checkout(tmp_path)
    for target, jobs in [
        ("figures/figure01_adam.png", ["1d1p-direct/adam/seed2026"]),
        ("figures/figure04_gauss-newton.pdf", ["1d1p-inverse2/gauss-newton/M10-noise0-seed2026"]),
        (
            "runs/2d1p-direct/gauss-newton/seed2026/solution.npz",
            ["2d1p-direct/gauss-newton/seed2026"],
        ),
        ("tables/table02.tex", []),
    ]:
        assert study.planned_trainings(f"results/{target}") == set(jobs)


@pytest.mark.long
def test_a_dry_run_writes_nothing_and_batches_divide_the_trainings(tmp_path):
    study = Checkout(tmp_path)

    def files():
        return {
            path
            for path in tmp_path.rglob("*")
            if not {".snakemake", "__pycache__"} & set(path.parts)
        }

    before, every = files(), study.planned_trainings()
    assert len(every) == 174
    assert files() == before
    first, second = (study.planned_trainings("--batch", f"all={batch}/3") for batch in (1, 2))
    assert first and second and not first & second and first | second < every


def test_the_readme_shows_the_rule_graph(tmp_path):
    def edges(mermaid):
        names = dict(re.findall(r"(id\d+)\[(\w+)\]", mermaid))
        return {
            (names.get(a, a), names.get(b, b)) for a, b in re.findall(r"(\w+) --> (\w+)", mermaid)
        }

    study = Checkout(tmp_path)
    shutil.copy(ROOT / "examples/researcher/slab.yaml", tmp_path)
    real = edges(
        study.snakemake(
            "--rulegraph",
            "mermaid-js",
            "--config",
            "experiments={slab: {problem: slab.yaml, measurements: [9]}}",
        )
    )
    shown = edges((ROOT / "README.md").read_text())
    assert shown <= real
    assert {rule for edge in real for rule in edge} - {rule for edge in shown for rule in edge} == {
        "all"
    }


@pytest.mark.long
def test_as_a_module_the_workflow_makes_a_report_in_which_a_diverged_training_is_a_row(tmp_path):
    direct = {"problem": "config/problems/1d1p.yaml", "given": ["initial", "boundaries"]}
    methods = {"gauss-newton": {}, "wild": {"like": "adam", **TINY_ADAM, "learning_rate": 1e30}}
    study = Checkout(tmp_path, {"methods": methods, "experiments": {"1d1p-direct": direct}})
    # This is the layout that snakedeploy makes from the workflow catalog.
    for folder in "workflow", "profiles":
        shutil.rmtree(study / folder)
    (study / "Snakefile").unlink()
    (study / "workflow").mkdir()
    (study / "workflow/Snakefile").write_text(
        'configfile: "config/config.yaml"\n'
        "module stefan:\n"
        f"    snakefile: {str(ROOT / 'workflow/Snakefile')!r}\n"
        "    config: config\n"
        "use rule * from stefan\n"
    )
    output = study.snakemake("--logger", "stefan-eqx")
    page = (study / "results/report.html").read_text()
    assert f"The report is {study / 'results/report.html'}\n" in output
    assert "The workflow's rules" in page
    study.snakemake("--report", "report.zip")

    run = "1d1p-direct/wild/seed0"
    assert (
        f"{run}: The training failed, and is recorded as such: the training went to NaN" in output
    )
    assert "1 of 2 runs verified, 1 failed." in output
    assert [
        (row["quantity"], row["value"]) for row in study.metrics() if row["method"] == "wild"
    ] == [("failed", "1")]
    assert "| wild | failed | failed |" in (study / "results/tables/errors_1d1p.md").read_text()
    assert f"The training failed in {run}" in page
    with pytest.raises(
        stefan_eqx.TrainingError, match=r"holds no solution, since its training failed: .* NaN"
    ):
        stefan_eqx.load(study / "results/runs" / run)


def test_the_workflow_keeps_to_snakemakes_manual():
    sources = [
        path
        for part in ("src", "workflow")
        for path in (ROOT / part).rglob("*")
        if path.suffix in (".py", ".smk")
    ]
    forbidden = re.compile(r"sys\.argv|\butime|\.touch\(|\bsetattr|workflow\.[\w.]+ *=[^=]")
    # The reader of workbooks is a process of its own, with its own arguments.
    found = [path.name for path in sources if forbidden.search(path.read_text())]
    assert found == ["workbook_process.py"]
