"""The paper's problems, whole and as an experiment poses them."""

from dataclasses import replace

from problem_files import ROOT

from stefan_eqx import read_problem
from stefan_eqx.study.data import draw
from stefan_eqx.study.manifest import scattered_readings
from stefan_eqx.study.withholding import restrict

NAMES = ["1d1p", "1d2p", "2d1p"]


def paper(name):
    """Return the paper's problem of this name, with all its conditions and its exact solution."""
    return read_problem(ROOT / f"config/problems/{name}.yaml")


def posed(name, given, size=0, noise=0.0, seed=0, unknown=None):
    """Return the paper's problem with only the `given` conditions, and these `unknown` guesses.

    It has `size` scattered readings, drawn from `seed` with this relative `noise`.
    """
    problem = restrict(paper(name), given, unknown or {}, from_exact=True)
    return (
        replace(problem, readings=scattered_readings(draw(paper(name), size, noise, seed)))
        if size
        else problem
    )
