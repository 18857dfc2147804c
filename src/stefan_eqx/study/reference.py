"""An experiment's truth: its `exact` block, or else a reference, which is its problem's own direct solution."""

from typing import Any

import stefan_eqx
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.fingerprint import method_fingerprint
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.exact import Solved
from stefan_eqx.study.manifest import Experiment, trains_networks


def reference_code() -> list[dict[str, Any]]:
    """The fingerprints of the classical methods, among which `solve` chooses."""
    return [method_fingerprint(method) for name, method in METHODS.items() if not trains_networks(name)]


def truth(experiment: Experiment) -> Problem | None:
    """The problem with its true solution. A reference that is not verified is no truth."""
    if not experiment.has_reference:
        return experiment.problem if experiment.problem.exact else None
    solution = stefan_eqx.load(experiment.reference)
    return Solved(**vars(experiment.problem), solution=solution) if solution.verdict.verified else None
