"""This module leads from a problem to a solution with its verdict, by any of the methods."""

import json
import logging
import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from hashlib import sha256
from importlib.metadata import version
from numbers import Integral
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import jax
import numpy as np

from stefan_eqx.checks import NOT_CHECKED, Check, Code
from stefan_eqx.errors import Fault, InputError, TrainingError, spell
from stefan_eqx.physics import WholeBody
from stefan_eqx.problem import Problem, unstated_functions
from stefan_eqx.problem.serialisation import to_json
from stefan_eqx.result import Fit, Progress, Report
from stefan_eqx.solution.advice import with_advice
from stefan_eqx.solution.choice import solve_by_choice
from stefan_eqx.solution.forecast import with_forecast_checks
from stefan_eqx.solution.quantities import estimate
from stefan_eqx.solution.refusals import checked_settings, require_solvable
from stefan_eqx.solution.solution import Solution
from stefan_eqx.solution.table_ranges import beyond_tables
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.clock import Timekeeper
from stefan_eqx.solvers.fingerprint import library_versions, method_fingerprint
from stefan_eqx.solvers.method import Settings, Train
from stefan_eqx.solvers.methods import EVERY_METHOD
from stefan_eqx.solvers.runtime import one_thread, require_unforked
from stefan_eqx.verification.verdict import verify


def solve(
    problem: Problem,
    method: str | None = None,
    seed: int = 0,
    *,
    settings: Mapping[str, Any] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Report | None = None,
) -> Solution:
    """Solve a problem. Look at `verdict.verified` before you rely on the result.

    Args:
        problem: What `read_problem` returns.
        method: A method's name. Without one, the method that the problem needs is taken, and the
            solution's `choice` says why.
        seed: The seed of all that is random, in the method and in verification.
        settings: Values in place of the method's default settings.
        checkpoint: A file in which the run keeps its state, and from which it resumes.
        progress: A function that is called with a `Progress` as the work goes on.

    Raises:
        InputError: The problem, the method or a setting cannot be used. The message says why.
        TrainingError: The method found no solution at all.
        RuntimeError: This process was forked from one that had started JAX, and would hang.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes what read_problem returns, not a {type(problem).__name__}")
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**32:
        raise InputError(f"the seed must be a whole number from 0 to {2**32 - 1}, not {seed!r}")
    problem = replace(problem, exact=None)
    require_solvable(problem, method, settings)
    require_unforked()

    def solve_by(name: str, overrides: Mapping[str, Any]) -> Solution:
        """Solve by one method, and name the key of any value that proves unsound on the way."""
        try:
            chosen = checked_settings(name, overrides)
            for key, cause in chosen.idle().items():
                if key.partition(".")[0] in overrides:
                    logging.getLogger("stefan_eqx").warning("%s has no effect: %s.", key, cause)
            return _train_and_verify(problem, name, chosen, int(seed), checkpoint, progress)
        except Fault as fault:
            raise InputError(f"{spell(fault.key)}: {fault}") from None

    if method is None:
        solution = solve_by_choice(problem, settings or {}, solve_by)
    else:
        solution = solve_by(method, settings or {})
    if notes := tuple(beyond_tables(solution)):
        verdict = solution.verdict
        solution = replace(solution, verdict=replace(verdict, notes=verdict.notes + notes))
    if not (problem.quantities or problem.held_out):
        return solution
    if progress:
        progress(Progress("finding the quantities, and testing the forecast", None, None))
    with one_thread(), np.errstate(all="ignore"):
        quantities = {each.name: estimate(solution, each) for each in problem.quantities}
        return replace(solution, quantities=quantities, verdict=with_forecast_checks(solution))


def versions() -> dict[str, str]:
    """Return the versions of this package and of the libraries that a solution depends on."""
    return {"stefan-eqx": version("stefan-eqx"), **library_versions()}


def _train_and_verify(
    problem: Problem,
    method: str,
    chosen: Settings,
    seed: int,
    checkpoint: str | PathLike[str] | None,
    progress: Report | None,
) -> Solution:
    """Run one method with checked settings, and give its fit a verdict."""

    def identity() -> str:
        """Return a hash of all that a checkpoint must share with this run."""
        origins = [
            to_json(problem),
            method,
            seed,
            chosen.model_dump(),
            method_fingerprint(EVERY_METHOD[method]),
        ]
        return sha256(json.dumps(origins, sort_keys=True).encode()).hexdigest()

    # A run that was interrupted could not be held to its budget.
    store = Checkpoint(None if checkpoint is None or chosen.budget else Path(checkpoint), identity)
    train: Train = resolve_name(EVERY_METHOD[method].train)
    timekeeper = Timekeeper(progress or (lambda _: None), chosen.budget)
    float64 = EVERY_METHOD[method].float64
    with one_thread(), nullcontext() if float64 is None else jax.enable_x64(float64):
        given = problem if problem.held_out is None else replace(problem, held_out=None)
        fit = timekeeper.run(partial(train, given, chosen, seed, store))
        if timekeeper.was_stopped:
            fit = _cut_short(problem, fit)
        for name, value in fit.constants.items():
            if not math.isfinite(value):
                raise TrainingError(f"the unknown {name} went to NaN or infinity")
        verdict = with_advice(problem, verify(problem, fit, seed))
    if fit.wall_reached is not None:
        amount = problem.units.amount
        ending = (
            f"The front reaches the wall at x = {amount('x', fit.wall_reached)} at "
            f"t = {amount('t', fit.model.breaks[-1])}, which ends the solution."
        )
        verdict = replace(verdict, notes=(*verdict.notes, ending))
    return Solution(
        problem=problem,
        method=method,
        seed=seed,
        settings=chosen.model_dump(),
        versions=versions(),
        unknown=fit.estimates,
        noise=fit.noise,
        history=fit.history,
        verdict=verdict,
        _model=fit.model,
        _wall_reached=fit.wall_reached,
        _posterior=fit.posterior,
    )


def _cut_short(problem: Problem, fit: Fit) -> Fit:
    """Return the answer at which a budget stopped a training, with checks for what it lacks."""
    checks, end = list(fit.checks), fit.model.breaks[-1]
    if end < problem.domain["t"][1] and fit.wall_reached is None:
        reached = f"The budget ended the solution at t = {problem.units.amount('t', end)}."
        checks.append(Check.failure(Code.COMPLETION, reached))
    if problem.unknown or unstated_functions(problem):
        # The checks of whether the observations determine the answer come at a fit's end.
        checks.append(Check.failure(Code.CONVERGENCE, "The budget ended the fit on its way."))
    if isinstance(fit.model, WholeBody):  # Its error is known only from a further, finer mesh.
        checks.append(NOT_CHECKED)
    note = "The training used up its budget, and this is its last answer within that."
    return replace(fit, checks=checks, notes=(*fit.notes, note))
