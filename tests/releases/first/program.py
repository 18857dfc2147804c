"""A program for the first release, which uses all that its manual describes. Do not update it."""

import json
from dataclasses import asdict

import numpy as np

import stefan_eqx

stages = []
problem = stefan_eqx.read_problem("cold-tray.yaml")
solution = stefan_eqx.solve(
    problem,
    method="gauss-newton",
    seed=0,
    settings={"steps": 40},
    checkpoint="checkpoint",
    progress=lambda progress: stages.append((progress.stage, progress.fraction, progress.loss)),
)
solution.save("tray")
solution = stefan_eqx.load("tray")
t, h = np.linspace(600, solution.end_time, 3), solution.unknown["h"]
verdict = asdict(solution.verdict)
lake = stefan_eqx.solve(stefan_eqx.read_problem("lake-ice.yaml"))
try:
    refusal = stefan_eqx.solve(problem, method="none")
except (stefan_eqx.InputError, stefan_eqx.TrainingError) as error:
    refusal = type(error).__name__

output = {
    "numbers": {
        "front": solution.front(t=t).tolist(),
        "band": np.diff(solution.front_band(t=t), axis=0).tolist(),
        "temperature": solution.temperature(x=0.001, t=t).tolist(),
        "gradient": solution.gradient(x=0.001, t=t).tolist(),
        "heat_flux": solution.heat_flux(x=0, t=t).tolist(),
        "h": [h.low, h.value, h.high],
        "noise": solution.noise,
        "tolerance": verdict["tolerance"],
        "latent": verdict["energy"]["latent"],
        "lake": lake.front(t=[86400, 172800]).tolist(),
    },
    "facts": {
        "verdict": [verdict["verified"], verdict["reasons"], verdict["notes"]],
        "types": [type(solution.verdict.reasons).__name__, type(verdict["verified"]).__name__],
        "residuals": sorted(verdict["residuals"]),
        "run": [solution.problem.title, solution.method, solution.seed, solution.settings["steps"]],
        "has": [bool(stages), "jax" in solution.versions, "unknown_h" in solution.history],
        "lake": [lake.verdict.verified, lake.front_band(t=0)],
        "refusal": refusal,
    },
}
print(json.dumps(output, indent=1))
