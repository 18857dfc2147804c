"""A liquid melts a solid at a steady pace: u = exp(t + 1/2 - x) - 1, and s = t + 1/2."""

import numpy as np
from cases import csv
from problem_files import write_problem

import stefan_eqx

LIQUID = {"state": "liquid", "conductivity": "k", "heat_capacity": 1, "initial": "exp(0.5 - x) - 1"}
WAVE = {
    "constants": {"k": 1, "L": 1, "a": 1},
    "phases": [LIQUID],
    "front": {"temperature": 0, "latent_heat": "L", "initial": 0.5},
    "boundaries": {"x_min": {"temperature": "a * (exp(t + 0.5) - 1)"}},
}


def temperature(x, t):
    return np.exp(np.maximum(t + 0.5 - x, 0)) - 1


def wave(folder, unknown=None, **changes):
    """Return the problem, with these of its constants `unknown`."""
    unknown = unknown or {}
    constants = {name: v for name, v in WAVE["constants"].items() if name not in unknown}
    stated = WAVE | {"constants": constants, "unknown": unknown} | changes
    return stefan_eqx.read_problem(write_problem(folder, **stated))


def log(folder, name, places, seed, noise=0.01, error=lambda x, t: 0, **keys):
    """Write noisy readings at these places, and return their section of the problem file."""
    t, random = np.linspace(0.02, 1, 50), np.random.default_rng(seed)
    probes = {f"{name}{index}": x for index, x in enumerate(places)}
    columns = {
        probe: temperature(x, t) + error(x, t) + noise * random.standard_normal(len(t))
        for probe, x in probes.items()
    }
    (folder / f"{name}.csv").write_text(csv(t=t, **columns))
    return {"file": f"{name}.csv", "probes": probes, "noise": noise, **keys}
