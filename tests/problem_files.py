"""This module writes small problem files for tests."""

from pathlib import Path

import pytest
import yaml
from hypothesis import HealthCheck, settings

from stefan_eqx import InputError, read_problem

ROOT = Path(__file__).parents[1]
SEEDED = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

LIQUID = {"state": "liquid", "conductivity": 1, "heat_capacity": 1, "initial": "1 - 2 * x"}
FRONT = {"temperature": 0, "latent_heat": 1, "initial": 0.5}
MELTING = {
    "domain": {"x": [0, 2], "t": [0, 1]},
    "phases": [LIQUID],
    "front": FRONT,
    "boundaries": {"x_min": {"temperature": 1}},
}


def write_problem(folder, **changes):
    """Write a one-phase melting problem, with `changes` in place of its top-level keys."""
    path = folder / "problem.yaml"
    path.write_text(yaml.safe_dump(MELTING | changes, sort_keys=False), encoding="utf-8")
    return path


def refusal(path):
    """Return the message with which the file is refused, which must name the file."""
    with pytest.raises(InputError) as caught:
        read_problem(path)
    assert str(path) in str(caught.value)
    return str(caught.value)
