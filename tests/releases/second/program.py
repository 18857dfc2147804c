"""A program for the second release, which uses what its manual added. Do not update it."""

import json

import equinox as eqx
import jax

import stefan_eqx


def sines(inputs, outputs, key):
    return eqx.nn.MLP(inputs, outputs, 6, 1, jax.numpy.sin, key=key)


if __name__ == "__main__":
    board = stefan_eqx.solve(stefan_eqx.read_problem("wallboard.yaml"))
    t, verdict = [13, 15, 16, 21, 22], board.verdict

    problem = stefan_eqx.read_problem("1d2p.yaml")
    settings = {"network": "program.py:sines", "steps": 5, "batch": 8}
    stefan_eqx.solve(problem, "adam", settings=settings).save("run")
    trained = stefan_eqx.load("run", network=sines)
    networks = trained.networks

    output = {
        "numbers": {
            "fronts": board.fronts(t=t)[:, 0].tolist(),
            "melted": board.melted(t=t).tolist(),
            "liquid_fraction": board.liquid_fraction(x=0.012, t=t).tolist(),
            "speed": float(jax.grad(networks.front)(0.5)),
            "phases": networks.phases(0.2, 0.5).tolist(),
            "temperature": float(networks.temperature(0.2, 0.5)),
        },
        "facts": {
            "board": [board.method, board.choice, board.reached_wall, board.networks],
            "verdict": [verdict.verified, verdict.needs_second_front, dict(verdict.diagnostics)],
            "residuals": sorted(verdict.residuals),
            "trained": [
                trained.verdict.verified,
                {type(r).__name__ for r in trained.verdict.reasons} == {"str"},
            ],
            "modules": [type(networks.fronts.core).__name__, hasattr(networks.fronts, "chart")],
        },
    }
    print(json.dumps(output, indent=1))
