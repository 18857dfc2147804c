"""`natural-gradient` finds a level set that agrees with independent truths."""

import json
from xml.etree import ElementTree

import jax
import numpy as np
import pandas as pd
import pytest
import yaml
from exact_shapes import shape
from PIL import Image
from problem_files import ROOT, write_problem

import stefan_eqx
from stefan_eqx.report.solution.writer import SHAPE_NAMES, write_outputs
from stefan_eqx.solvers.networks.natural_gradient.method import NaturalGradient
from stefan_eqx.solvers.networks.natural_gradient.shapes.ansatz import ShapeAtlas
from stefan_eqx.solvers.networks.natural_gradient.shapes.training import new_shape_trainer

pytestmark = pytest.mark.slow
SMALL = {"width": 8, "points": 40, "tolerance": 1e-5, "steps": 60, "restarts": 0}


def trained(folder, **problem):
    return stefan_eqx.solve(
        stefan_eqx.read_problem(write_problem(folder, **problem)), settings=SMALL
    )


def growing_disc(length=1.0, time=1.0, kelvin=1.0, melting_point=0.0, conductivity=1.0):
    """Return Frank's disc, in units in which its scales have these sizes."""
    similar = f"exp1((x^2 + y^2) / {length}^2 / (4 * t / {time})) / exp1(0.5625)"
    melt = f"{melting_point} - {kelvin} * 0.5625 * exp(0.5625) * exp1(0.5625) * (1 - {similar})"
    diffusivity = length**2 / time
    liquid = {"conductivity": conductivity, "diffusivity": diffusivity, "initial": "melt"}
    return {
        "domain": {axis: [-4 * length, 4 * length] for axis in "xy"} | {"t": [time, 2 * time]},
        "formulas": {"melt": melt},
        "phases": [{"state": "solid", "passive": True}, {"state": "liquid", **liquid}],
        "front": {
            "temperature": melting_point,
            "latent_heat": kelvin * conductivity / diffusivity,
            "initial": {"level_set": f"x^2 + y^2 - (1.5 * {length})^2"},
        },
        "boundaries": {f"{a}_{e}": {"temperature": "melt"} for a in "xy" for e in ("min", "max")},
    }


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("disc"), **growing_disc())


def test_a_disc_in_si_units_agrees_with_its_scaled_twin_and_with_frank(disc, tmp_path):
    si = trained(tmp_path, **growing_disc(2e-4, 0.3, 80.0, 273.15, 0.56))
    assert si.verdict.verified and disc.verdict.verified and disc.method == "natural-gradient"
    x, y, t = np.random.default_rng(0).uniform([-4, -4, 1], [4, 4, 2], (100, 3)).T
    scaled, at = {"x": x, "y": y, "t": t}, {"x": 2e-4 * x, "y": 2e-4 * y, "t": 0.3 * t}
    assert disc.level_set(**scaled) == pytest.approx(np.hypot(x, y) - 1.5 * np.sqrt(t), abs=1e-3)
    assert si.level_set(**at) / 2e-4 == pytest.approx(disc.level_set(**scaled), abs=1e-3)
    assert (si.temperature(**at) - 273.15) / 80 == pytest.approx(
        disc.temperature(**scaled), abs=1e-3
    )


@pytest.mark.long
def test_a_users_network_finds_a_front_that_ends_on_a_wall_and_opens_again(tmp_path):
    (tmp_path / "models.py").write_text(
        "import equinox, jax\n"
        "def smooth(inputs, outputs, key):\n"
        "    return equinox.nn.MLP(inputs, outputs, 8, 2, jax.nn.softplus, key=key)\n"
    )
    half, network = growing_disc(), f"{tmp_path / 'models.py'}:smooth"
    half["domain"]["y"], half["boundaries"]["y_min"] = [0, 4], {"heat_flux": 0}
    problem = stefan_eqx.read_problem(write_problem(tmp_path, **half))
    solution = stefan_eqx.solve(problem, settings=SMALL | {"network": network})
    assert solution.verdict.verified, solution.verdict.reasons
    solution.save(tmp_path / "run")
    x, y, t = np.random.default_rng(0).uniform([-4, 0, 1], [4, 4, 2], (100, 3)).T
    found = stefan_eqx.load(tmp_path / "run", network=network).level_set(x=x, y=y, t=t)
    assert found == pytest.approx(np.hypot(x, y) - 1.5 * np.sqrt(t), abs=3e-3)


def test_the_papers_plane_front_agrees_with_its_graph_form(tmp_path):
    stated = yaml.safe_load((ROOT / "config/problems/2d1p.yaml").read_text("utf-8"))
    graph = stefan_eqx.solve(stefan_eqx.read_problem(write_problem(tmp_path, **stated)))
    del stated["exact"], stated["open_ends"]
    stated["domain"]["x"][1] = 2.5
    stated["front"]["initial"] = {"level_set": "x - y / 2 - 1 / 2"}
    level_set = trained(tmp_path, **stated)
    assert level_set.verdict.verified, level_set.verdict.reasons
    y, t = np.meshgrid(np.linspace(0, 1, 9), np.linspace(0, 1, 9))
    assert level_set.front(y=y, t=t) == pytest.approx(graph.front(y=y, t=t), abs=2e-3)
    at = {"x": 0.4, "y": y, "t": t}
    assert level_set.temperature(**at) == pytest.approx(graph.temperature(**at), abs=5e-3)
    (outline,) = level_set.contours(t=0.5)
    assert sorted(outline[[0, -1], 1]) == [0, 1]


@pytest.mark.long
def test_a_ripple_grows_at_the_rate_of_mullins_and_sekerka(tmp_path):
    """In a quasi-steady melt, m waves have d ln δ = (m - 1) (1 - m (m + 1) d / R) dR / R.

    Here R R' = 1, and d is the capillary length. Without it the ripple would grow by 96%.
    """
    waves, capillary, ripple, last = 3, 0.02, 0.01, 1.4
    formulas = {
        "r": "sqrt(x^2 + y^2)",
        "cosine": "(x^3 - 3 * x * y^2) / r^3",
        "R": "sqrt(1 + 2 * t)",
        "melt": f"-{capillary} / R - log(r / R)",
    }
    start = f"melt + {ripple * (1 - capillary * (waves**2 - 1))} * cosine / r^3"
    solution = trained(
        tmp_path,
        domain={"x": [-4, 4], "y": [-4, 4], "t": [0, (last**2 - 1) / 2]},
        formulas=formulas,
        phases=[
            {"state": "solid", "passive": True},
            {"state": "liquid", "conductivity": 1, "diffusivity": 1000, "initial": start},
        ],
        front={
            "temperature": f"-{capillary} * curvature",
            "latent_heat": 1,
            "initial": {
                "level_set": f"r^2 - 1 - {2 * ripple} * (x^3 - 3 * x * y^2) / (0.5 + r^4 / 2)"
            },
        },
        boundaries={f"{a}_{e}": {"temperature": "melt"} for a in "xy" for e in ("min", "max")},
    )
    angle = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    first, final = (
        np.mean(
            np.cos(waves * angle)
            * solution.level_set(x=r * np.cos(angle), y=r * np.sin(angle), t=t)
        )
        for r, t in ((1, 0), (last, solution.end_time))
    )
    # The passive solid conducts nothing, so the melt's flux alone damps the ripple.
    growth = (waves - 1) * (np.log(last) - waves * (waves + 1) * capillary * (1 - 1 / last))
    assert np.log(final / first) == pytest.approx(growth, rel=0.04)
    assert solution.verdict.verified and not solution.verdict.notes


def test_every_file_is_written_and_the_solution_opens_again(disc, tmp_path):
    assert write_outputs(disc, disc.problem, tmp_path) == {}
    assert all((tmp_path / name).stat().st_size for name in SHAPE_NAMES)
    assert json.loads((tmp_path / "summary.json").read_text())["verified"]
    front = pd.read_csv(tmp_path / "front.csv")
    assert list(np.hypot(front.x, front.y)) == pytest.approx(1.5 * np.sqrt(front.t), abs=1e-3)
    with Image.open(tmp_path / "animation.gif") as film:
        assert film.n_frames > 10
    series = list(ElementTree.parse(tmp_path / "vtk/front.pvd").iter("DataSet"))
    assert [float(each.get("timestep")) for each in series] == pytest.approx(np.linspace(1, 2, 11))
    assert all((tmp_path / "vtk" / each.get("file")).exists() for each in series)
    at = {"x": [0.3, 2.5], "y": 1.0, "t": 1.7}
    loaded = stefan_eqx.load(tmp_path)
    assert list(loaded.level_set(**at)) == list(disc.level_set(**at))
    assert list(loaded.temperature(**at)) == list(disc.temperature(**at))


def test_the_jets_agree_with_automatic_differentiation(disc):
    x, y, t = 2.1, -0.7, 1.3
    with jax.enable_x64(True):
        networks = disc.networks
        slope = jax.grad(networks.temperature)(x, t, y)
        hessian = jax.hessian(lambda p: networks.level_set(p[0], t, p[1]))(np.array([x, y]))
    assert disc.gradient(x=x, y=y, t=t) == pytest.approx(float(slope), rel=1e-9)
    at = {"x": np.array([x]), "y": np.array([y]), "t": np.array([t])}
    laplacian = disc._model.level(at, frozenset({"laplacian"})).laplacian
    assert laplacian == pytest.approx(np.trace(hessian), rel=1e-9)


@np.errstate(all="ignore")
def test_the_jacobian_follows_a_front_whose_melting_point_has_its_curvature():
    settings, random = NaturalGradient(**SMALL), np.random.default_rng(0)
    trainer = new_shape_trainer(ShapeAtlas.of(shape("surface-tension")), settings, 0, 0)
    training = trainer.start()
    residuals = trainer.residuals(trainer.rows(training), training)
    vector = training.vector + 0.01 * random.normal(size=len(training.vector))
    direction = random.normal(size=len(vector))
    change = residuals.jacobian(vector) @ direction
    ahead, behind = (residuals(vector + step * direction) for step in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == pytest.approx(change, abs=1e-4 * np.abs(change).max())
