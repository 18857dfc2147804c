"""The CPU time that each optimiser takes to bring the errors of u and s under 1e-3 and 1e-6, compilation included.

Usage: python benchmarks/time_to_error.py
Adam is scored every 1,000 steps of the paper's protocol; gauss-newton is run afresh at ever smaller tolerances.
"""

import os
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

os.environ["PJRT_NPROC"] = "1"

import jax

import stefan_eqx
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solution.solution import Solution
from stefan_eqx.solvers.networks.adam import initial_state, stepper
from stefan_eqx.solvers.networks.adam_method import Adam
from stefan_eqx.solvers.networks.loss import Loss
from stefan_eqx.solvers.networks.model import NetworkPair
from stefan_eqx.study.scoring import score

TARGETS, STRIDE = (1e-3, 1e-6), 1000
Trace = Iterator[tuple[float, Solution]]


def adam(problem: Problem) -> Trace:
    shell = stefan_eqx.solve(problem, "adam", settings={"steps": 1, "width": 1})
    loss, seconds = Loss(shell.problem, Adam()), 0.0
    state, advance = initial_state(loss, 0), stepper(loss, 0, STRIDE)
    for first in range(0, loss.settings.steps, STRIDE):
        start = time.process_time()
        state, _ = jax.block_until_ready(advance(state, first, first + STRIDE))
        seconds += time.process_time() - start
        yield seconds, replace(shell, _model=NetworkPair(problem, {}, state.weights.temperature, state.weights.front))


def gauss_newton(problem: Problem) -> Trace:
    for exponent in range(2, 8):
        start = time.process_time()
        solution = stefan_eqx.solve(problem, settings={"tolerance": 10.0**-exponent})
        yield time.process_time() - start, solution


def cells(problem: Problem, trace: Trace) -> Iterator[str]:
    points = []
    for seconds, solution in trace:
        scores = score(solution, problem)
        points.append((seconds, max(scores["error_u"], scores["error_s"])))
    for target in TARGETS:
        missed = f"not in {points[-1][0]:.0f} s (ends at {points[-1][1]:.1e})"
        yield next((f"{seconds:.1f} s" for seconds, error in points if error <= target), missed)


if __name__ == "__main__":
    print(
        "| problem | adam to 1e-3 | adam to 1e-6 | gauss-newton to 1e-3 | gauss-newton to 1e-6 |\n" + "| --- " * 5 + "|"
    )
    for path in sorted((Path(__file__).parents[1] / "config/problems").glob("*.yaml")):
        problem = stefan_eqx.read_problem(path)
        row = [f"`{path.stem}`", *cells(problem, adam(problem)), *cells(problem, gauss_newton(problem))]
        print(f"| {' | '.join(row)} |", flush=True)
