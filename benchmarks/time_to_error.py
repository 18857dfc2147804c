"""Measure the CPU time that each optimiser takes to bring u and s within 1e-3 and 1e-6.

Usage: python benchmarks/time_to_error.py [LIMIT]

Compilation is included. An optimiser is stopped after LIMIT seconds, 150 unless given. Adam is
scored every 500 steps of the paper's protocol, and natural-gradient after each round; gauss-newton
and enthalpy are run afresh at ever smaller tolerances. Where Optimistix is installed, its
Levenberg-Marquardt gets the networks, start and weighted points of natural-gradient's first round.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

os.environ["PJRT_NPROC"] = "1"

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from threadpoolctl import threadpool_limits

import stefan_eqx
from stefan_eqx.physics.model import Local, Model
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solution.solution import Solution
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.solvers.networks.adam.driver import initial_state, stepper
from stefan_eqx.solvers.networks.adam.loss import Loss
from stefan_eqx.solvers.networks.adam.method import Adam
from stefan_eqx.solvers.networks.derivatives import autodiff_jets
from stefan_eqx.solvers.networks.model import NetworkPair
from stefan_eqx.solvers.networks.natural_gradient.ansatz import Atlas
from stefan_eqx.solvers.networks.natural_gradient.driver import new_trainer
from stefan_eqx.solvers.networks.natural_gradient.method import NaturalGradient
from stefan_eqx.solvers.networks.network import Network
from stefan_eqx.study.scoring import score

TARGETS, STRIDE, PEER_STRIDE = (1e-3, 1e-6), 500, 10
Models = Iterator[Model]


def adam(problem: Problem) -> Models:
    """Yield the model after every `STRIDE` steps of Adam."""
    loss = Loss(problem, Adam())
    state, advance = initial_state(loss, 0), stepper(loss, 0, STRIDE)
    for first in range(0, loss.settings.steps, STRIDE):
        state, _ = jax.block_until_ready(advance(state, first, first + STRIDE))
        yield NetworkPair(problem, {}, (state.weights.temperature,), state.weights.front)


def natural_gradient(problem: Problem) -> Models:
    """Yield the model after each round of natural-gradient."""
    trainer = new_trainer(Atlas.of(problem), NaturalGradient(), 0, 0)
    training = trainer.start()
    while not training.is_done:
        training = trainer.run_round(training)
        yield trainer.ansatz.model(training.vector)


def optimistix(problem: Problem) -> Models:
    """Yield the model after every `PEER_STRIDE` steps of Optimistix's Levenberg-Marquardt."""
    import optimistix as optx

    trainer = new_trainer(Atlas.of(problem), NaturalGradient(), 0, 0)
    networks, rows = trainer.ansatz.networks, trainer.rows(trainer.start())
    start, unravel = ravel_pytree([network.core for network in networks.values()])

    def residuals(vector: jax.Array, _: None) -> tuple[jax.Array, None]:
        now = {
            name: Network(core, networks[name].chart)
            for name, core in zip(networks, unravel(vector), strict=True)
        }
        parts = []
        for condition, block in rows.blocks.items():
            at = {"t": rows.t[block], "y": rows.y[block]}
            s = autodiff_jets(now["front"], [(at, frozenset("yt"))])[0][0]
            at["x"] = rows.anchor[block] + rows.share[block] * (s.value - rows.anchor[block])
            u = {
                side: autodiff_jets(now[side], [(at, condition.needs)])[0][0]
                for side in problem.phases
            }
            parts.append(condition.residual(Local(at, u, s), jnp) * rows.weight[block])
        return jnp.concatenate(parts), None

    solver, vector = optx.LevenbergMarquardt(rtol=0, atol=0), start
    step = eqx.filter_jit(
        lambda vector, state: solver.step(residuals, vector, None, {}, state, frozenset())[:2]
    )
    state = solver.init(
        residuals,
        vector,
        None,
        {},
        jax.ShapeDtypeStruct(rows.t.shape, start.dtype),
        None,
        frozenset(),
    )
    while True:
        for _ in range(PEER_STRIDE):
            vector, state = step(vector, state)
        yield trainer.ansatz.model(np.asarray(vector))


def gauss_newton(problem: Problem) -> Models:
    """Yield the models of separate runs of gauss-newton, at ever smaller tolerances."""
    for exponent in range(2, 8):
        yield stefan_eqx.solve(
            problem, "gauss-newton", settings={"tolerance": 10.0**-exponent}
        )._model


def enthalpy(problem: Problem) -> Models:
    """Yield the models of separate runs of enthalpy, at ever smaller tolerances."""
    for exponent in range(2, 6):
        yield stefan_eqx.solve(
            problem, "enthalpy", settings={"tolerance": 3 * 10.0**-exponent}
        )._model


def times_to_targets(
    problem: Problem, shell: Solution, optimiser: Callable[[Problem], Models], limit: float
) -> list[str]:
    """Return a table cell for each of `TARGETS`: the time to reach it, or else the least error."""
    jax.clear_caches()
    reached, seconds, error = {}, 0.0, np.inf
    with jax.enable_x64(optimiser is not adam), threadpool_limits(1):
        start = time.process_time()
        for model in optimiser(shell.problem):
            earlier = 0 if optimiser in (gauss_newton, enthalpy) else seconds
            seconds = earlier + time.process_time() - start
            scores = score(replace(shell, _model=model), problem)
            error = min(error, max(scores["error_u"], scores["error_s"]))
            reached = {
                target: f"{seconds:.1f} s" for target in TARGETS if error <= target
            } | reached
            if seconds > limit or len(reached) == len(TARGETS):
                break
            start = time.process_time()
    return [reached.get(target, f"not in {seconds:.0f} s ({error:.0e})") for target in TARGETS]


if __name__ == "__main__":
    optimisers = [
        natural_gradient,
        *[optimistix] * bool(find_spec("optimistix")),
        adam,
        gauss_newton,
    ]
    print("| problem | optimiser | to 1e-3 | to 1e-6 |\n" + "| --- " * 4 + "|")
    for path in sorted((Path(__file__).parents[1] / "config/problems").glob("*.yaml")):
        problem = stefan_eqx.read_problem(path)
        # Each model is scored in the place of this solution's own.
        shell = stefan_eqx.solve(problem, "gauss-newton")
        for optimiser in optimisers + [enthalpy] * (METHODS["enthalpy"].refusal(problem) is None):
            found = times_to_targets(
                problem, shell, optimiser, float(sys.argv[1]) if sys.argv[1:] else 150
            )
            name = optimiser.__name__.replace("_", "-")
            print(f"| `{path.stem}` | {name} | {' | '.join(found)} |", flush=True)
