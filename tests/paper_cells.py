"""The paper's problems, whole and as an experiment poses them."""

from dataclasses import replace

import numpy as np
from problem_files import ROOT

from stefan_eqx import read_problem
from stefan_eqx.problem.measurements import Readings
from stefan_eqx.study.data import draw
from stefan_eqx.study.posing import pose

NAMES = ["1d1p", "1d2p", "2d1p"]


def paper(name):
    return read_problem(ROOT / f"config/problems/{name}.yaml")


def posed(name, given, size=0, noise=0.0, seed=0, unknown=None):
    problem = pose(paper(name), given, unknown or {}, draw=True)
    if not size:
        return problem
    data, ones = draw(paper(name), size, noise, seed), np.ones(size, int)
    readings = Readings(data["x"], data.get("y"), data["t"], data["u"], ones, 0 * ones, (), float(data["sigma"][0]))
    return replace(problem, readings=readings)
