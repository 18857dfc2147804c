"""A solution's interface, its files, and resuming from a checkpoint."""

import shutil

import numpy as np
import pytest
from paper_cells import paper, posed
from problem_files import ROOT

import stefan_eqx
from stefan_eqx.solvers import checkpoint
from stefan_eqx.storage import FILES, write_failure

SETTINGS = {"gauss-newton": {}, "adam": {"steps": 30, "width": 6, "depth": 2, "batch": 8}}


@pytest.fixture(scope="module")
def melting():
    return stefan_eqx.solve(paper("1d2p"))


def test_fields_broadcast_and_follow_the_front(melting):
    x, t = np.array([[0.0], [0.8], [2.0]]), np.array([0.1, 0.9])
    ahead = t + 0.5 - x
    np.testing.assert_allclose(
        melting.temperature(x=x, t=t),
        np.where(ahead > 0, 2 * np.expm1(ahead / 2), np.expm1(ahead)),
        atol=1e-6,
    )
    np.testing.assert_allclose(
        melting.heat_flux(x=x, t=t),
        np.where(ahead > 0, 2 * np.exp(ahead / 2), np.exp(ahead)),
        atol=1e-5,
    )
    assert melting.front(t=0.5).shape == ()
    assert melting.front(t=[]).shape == (0,)
    assert melting.front_band(t=t) is None


def test_nothing_is_made_up_outside_the_domain(melting):
    assert np.isnan(melting.temperature(x=[-0.1, 2.1, 1, np.nan], t=[0.5, 0.5, 1.1, 0.5])).all()
    with pytest.raises(stefan_eqx.InputError, match="one dimension"):
        melting.front(t=0, y=0)


@pytest.mark.parametrize("method", SETTINGS)
def test_a_saved_solution_opens_whole(method, tmp_path):
    problem = posed("1d2p", ["measurements"], 30, 0.01, unknown={"k1": 1.0})
    solution = stefan_eqx.solve(problem, method, settings=SETTINGS[method])
    solution.save(tmp_path)
    loaded, t = stefan_eqx.load(tmp_path), np.linspace(0, 1, 7)
    np.testing.assert_array_equal(loaded.heat_flux(x=2 * t, t=t), solution.heat_flux(x=2 * t, t=t))
    np.testing.assert_array_equal(loaded.front_band(t=t), solution.front_band(t=t))
    np.testing.assert_allclose(loaded.history["unknown_k1"], solution.history["unknown_k1"])
    assert (loaded.verdict, loaded.unknown, loaded.settings) == (
        solution.verdict,
        solution.unknown,
        solution.settings,
    )


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        (
            "solution.json",
            lambda text: text.replace(b'"format_version": ', b'"format_version": 9'),
            "upgrade",
        ),
        ("solution.json", lambda text: text[:100], "damaged"),
        ("solution.npz", lambda text: text[:-9], "damaged"),
    ],
)
def test_a_file_that_cannot_be_opened_is_named(melting, tmp_path, name, damage, message):
    melting.save(tmp_path)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(stefan_eqx.InputError, match=message):
        stefan_eqx.load(tmp_path)


@pytest.mark.parametrize("after_a_save", [False, True])
@pytest.mark.parametrize("name", FILES)
def test_save_keeps_a_file_that_is_not_its_own(melting, tmp_path, name, after_a_save):
    if after_a_save:
        melting.save(tmp_path)
    (tmp_path / name).write_text('{"mine": 1}')
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(stefan_eqx.InputError, match=f"would replace .*{name}"):
        melting.save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    melting.save(tmp_path, overwrite=True)
    assert stefan_eqx.load(tmp_path).verdict == melting.verdict


def test_save_replaces_a_solution_of_any_format_or_a_failure(melting, tmp_path):
    shutil.copytree(ROOT / "tests/stored", tmp_path, dirs_exist_ok=True)
    write_failure("it diverged", {}, tmp_path / "format-3/failed")
    for folder in tmp_path.glob("*/*"):
        (folder / "summary.json").write_text('{"verified": "by me"}')
        melting.save(folder)
        assert stefan_eqx.load(folder).verdict == melting.verdict


@pytest.mark.parametrize("method", SETTINGS)
def test_an_interrupted_run_resumes_to_the_same_bytes(method, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
    file, reports = tmp_path / "checkpoint", []

    def run(name, **more):
        stefan_eqx.solve(paper("1d1p"), method, settings=SETTINGS[method], **more).save(
            tmp_path / name
        )
        return [(tmp_path / name / each).read_bytes() for each in FILES]

    def interrupt(progress):
        reports.append(progress)
        if len(reports) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("interrupted", checkpoint=file, progress=interrupt)
    assert run("resumed", checkpoint=file) == run("whole")
    assert "Resuming" in caplog.text


@pytest.mark.parametrize(
    ("identity", "keep", "message"), [("a", 60, "damaged"), ("b", None, "other settings")]
)
def test_a_checkpoint_that_does_not_fit_is_set_aside(
    identity, keep, message, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
    file = tmp_path / "checkpoint"
    checkpoint.Checkpoint(file, "a").offer(lambda: {"state": np.ones(3)})
    file.write_bytes(file.read_bytes()[:keep])
    assert checkpoint.Checkpoint(file, identity).read() is None
    assert message in caplog.text
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.set-aside"]
