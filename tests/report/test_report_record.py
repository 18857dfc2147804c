"""`stefan-eqx compare`, and the documents that are made from the record."""

from functools import cache
from statistics import geometric_mean

import pytest
from invented_study import ROOT, Invented, manifest_of
from typer.testing import CliRunner

from stefan_eqx.cli import app
from stefan_eqx.study.report import paper
from stefan_eqx.study.report.record.documents import documents
from stefan_eqx.study.report.record.reproducibility import RECORD
from stefan_eqx.study.report.results import FinishedStudy

ONLY = {
    "experiments": ["1d1p-direct", "1d1p-inverse2", "1d2p-diffusivity"],
    "methods": ["gauss-newton"],
}


def compare(*paths):
    done = CliRunner().invoke(app, ["compare", *map(str, paths)])
    return done.exit_code, done.output


@pytest.fixture(scope="module")
def usual_study(tmp_path_factory):
    """Return a function that saves the usual study, once for each ratio to the published errors."""

    @cache
    def saved(ratio):
        folder = tmp_path_factory.mktemp("usual")
        Invented(manifest_of(only=ONLY), lambda run: ratio).save(folder / "results")
        return folder

    return saved


@pytest.fixture
def against(usual_study, tmp_path):
    """Return a function that compares the usual study with one that is made to order."""

    def compare_with(changes=(), usual=1.0, **invention):
        other = Invented(manifest_of(**{"only": ONLY, **dict(changes)}), **invention)
        return compare(usual_study(usual), other.save(tmp_path) / "metrics.csv")

    return compare_with


def test_only_the_cells_beyond_the_scatter_are_named(against):
    code, output = against(ratio=lambda run: 1.9)
    assert (code, "22 of 22 cells agree" in output) == (0, True)
    code, output = against(
        ratio=lambda run: 0.4 if (run.measurements, run.noise) == (20, 0.05) else 1.9
    )
    named = [line for line in output.splitlines() if line.endswith("differs")]
    assert (code, len(named), "21 of 22 cells agree" in output) == (3, 2, True)
    assert all("M = 20, δ = 5%" in line for line in named)


def test_a_lost_verdict_differs_and_errors_of_rounding_do_not(against):
    assert against(verified=lambda run: run.experiment != "1d1p-direct")[0] == 3
    assert against(usual=1e-9, ratio=lambda run: 1e-6)[0] == 0


@pytest.mark.parametrize(("ratio", "code"), [(9, 0), (11, 3)])
def test_other_seeds_are_compared_by_their_medians_and_more_loosely(against, ratio, code):
    assert (
        against({"seeds": [1, 2, 3]}, ratio=lambda run: (0, 0.001, ratio, 1000)[run.seed])[0]
        == code
    )


@pytest.mark.parametrize(("value", "code"), [("1.9", 0), ("1.95", 3), ("nan", 3)])
def test_a_constant_must_agree_closely(tmp_path, value, code):
    metrics = Invented(manifest_of(only=ONLY)).save(tmp_path) / "metrics.csv"
    (tmp_path / "other.csv").write_text(metrics.read_text().replace(",k1,1.875,", f",k1,{value},"))
    assert compare(metrics, tmp_path / "other.csv")[0] == code


def test_other_settings_are_not_compared_but_named(against):
    code, output = against({"methods": {"gauss-newton": {"steps": 3}}})
    assert (code, "which differs in steps" in output) == (2, True)


def test_what_is_no_study_is_refused(tmp_path):
    absent = "there is no metrics.csv or results/metrics.csv in it"
    assert compare(tmp_path) == (2, f"error: {tmp_path} holds no finished study: {absent}\n")
    (tmp_path / "metrics.csv").write_text("a,b\n1,2\n")
    code, output = compare(tmp_path)
    assert (code, "is not a study's metrics" in output) == (2, True)


def test_the_documents_are_in_step_with_the_record():
    """`python -m stefan_eqx.study.report.record.documents` renews them."""
    for path, text in documents(FinishedStudy(RECORD), ROOT).items():
        assert path.read_text(encoding="utf-8") == text, path


def test_the_headline_goes_between_the_readmes_markers(tmp_path):
    (tmp_path / "README.md").write_text("before\n<!-- record -->\nold\n<!-- /record -->\nafter\n")
    record = FinishedStudy(
        Invented(manifest_of(), lambda run: 0.1 if run.noise else 0.01).save(tmp_path)
    )
    texts = documents(record, tmp_path)
    readme = texts[tmp_path / "README.md"]
    assert readme.startswith("before\n<!-- record -->\n| method |") and readme.endswith(
        "<!-- /record -->\nafter\n"
    )
    errors = [row for row in paper.published() if row.is_error]
    clean, noisy = (
        geometric_mean(row.value for row in errors if bool(row.noise) == has_noise)
        for has_noise in (False, True)
    )
    cells = " | ".join(f"{error:.1e}" for error in (clean / 100, clean, noisy / 10, noisy))
    assert f"| {cells} | 58 of 58 |" in readme
    assert "adam 115/0/0" in texts[tmp_path / "docs/results.md"]
