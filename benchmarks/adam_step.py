"""Time an Adam step with the fast derivatives and with nested autodiff, under jit on one core.

Usage: python benchmarks/adam_step.py
"""

import os
import time
from pathlib import Path

os.environ["PJRT_NPROC"] = "1"

import jax
import numpy as np

import stefan_eqx
from stefan_eqx.solvers.networks.adam.driver import initial_state, stepper
from stefan_eqx.solvers.networks.adam.loss import Loss
from stefan_eqx.solvers.networks.adam.method import Adam
from stefan_eqx.solvers.networks.derivatives import autodiff_jets, fast_jets

STEPS, ROUNDS = 100, 15


def milliseconds(path: Path) -> np.ndarray:
    """Return the median milliseconds of a step on this problem: by autodiff, and the fast way.

    The two take turns, so that a change in the machine's load falls on both alike.
    """
    losses = [
        Loss(stefan_eqx.read_problem(path), Adam(), jets) for jets in (autodiff_jets, fast_jets)
    ]
    state, steppers = initial_state(losses[0], 0), [stepper(loss, 0, STEPS) for loss in losses]
    times = np.zeros((ROUNDS + 1, 2))
    for row in times:
        for column, advance in enumerate(steppers):
            start = time.process_time()
            jax.block_until_ready(advance(state, 0, STEPS))
            row[column] = (time.process_time() - start) * 1000 / STEPS
    return np.median(times[1:], axis=0)


if __name__ == "__main__":
    print("| problem | nested autodiff | fast derivatives | ratio |\n| --- | --- | --- | --- |")
    for path in sorted((Path(__file__).parents[1] / "config/problems").glob("*.yaml")):
        plain, fast = milliseconds(path)
        print(
            f"| `{path.stem}` | {plain:.2f} ms | {fast:.2f} ms | {plain / fast:.2f} |", flush=True
        )
