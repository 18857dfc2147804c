"""The verdict, distances, outlines and scores of a level set are set against known shapes."""

import shutil

import numpy as np
import pytest
from exact_shapes import answered, shape
from problem_files import ROOT

import stefan_eqx
from stefan_eqx.study.scoring import score

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def disc():
    return answered("disc")


def test_the_truth_is_verified_with_a_note_on_its_instability(disc):
    assert disc.verdict.verified, disc.verdict.reasons
    assert ["unstable" in note for note in disc.verdict.notes] == [True]


def test_the_level_set_is_the_distance_from_the_front(disc):
    x, y, t = np.random.default_rng(0).uniform([-4, -4, 1], [4, 4, 2], (200, 3)).T
    distance = np.hypot(x, y) - 1.5 * np.sqrt(t)
    assert disc.level_set(x=x, y=y, t=t) == pytest.approx(distance, abs=1e-4)
    assert list(disc.liquid_fraction(x=x, y=y, t=t)) == list(distance > 0)
    assert np.isnan(disc.level_set(x=5, y=0, t=1.5)) and disc.level_set_band(x=0, y=0, t=1) is None


def test_outlines_crossings_and_areas_are_those_of_the_circle(disc):
    (outline,), radius = disc.contours(t=1.44), 1.8
    assert np.hypot(*outline.T) == pytest.approx(radius, abs=1e-5)
    assert list(outline[0]) == list(outline[-1])
    assert disc.fronts(y=1.08, t=1.44) == pytest.approx([-1.44, 1.44], abs=1e-5)
    assert disc.melted(t=1.44) == pytest.approx(64 - np.pi * radius**2, rel=1e-3)


def test_a_front_that_is_3_percent_off_is_scored_so_and_not_verified():
    hastened, t = answered("disc", pace=1.18), np.linspace(1, 2, 201)
    true, found = np.sqrt(t), np.sqrt(1 + 1.18 * (t - 1))
    error = np.sqrt(np.average((found - true) ** 2, weights=true) / np.average(t, weights=true))
    assert 0.03 < error < 0.035
    assert score(hastened, shape("disc"))["error_s"] == pytest.approx(error, rel=0.05)
    assert {"residual", "heat_balance"} <= hastened.verdict.failed


def test_a_piece_from_nowhere_is_named():
    checks = {check.code: check for check in answered("disc", speck=60.0).verdict.checks}
    assert checks["front_pieces"].value > 0
    assert "appears from nowhere at x = 3" in checks["front_pieces"].message


@pytest.mark.skipif(not shutil.which("cc"), reason="the grid solver needs a C compiler")
def test_the_grid_solver_is_of_second_order():
    folder = ROOT / "examples/baselines"
    command = f"python {folder}/level_set.py {folder}/level_set.c {{task}} {{answer}} {{cells}} 1.5"
    problem, errors = shape("moving-circle"), []
    for cells in 32, 64:
        settings = {"command": command, "options": {"cells": cells}}
        errors.append(score(stefan_eqx.solve(problem, "command", settings=settings), problem))
    assert errors[1]["error_s"] < min(errors[0]["error_s"] / 3.5, 5e-4)
