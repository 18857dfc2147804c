"""An experiment's truth: its `exact` block, or else a reference, which is its problem's own direct solution."""

from pathlib import Path

import stefan_eqx
from stefan_eqx.errors import TrainingError
from stefan_eqx.exact import ReferenceProblem
from stefan_eqx.problem.definition import Problem
from stefan_eqx.study.manifest import Experiment


def truth(experiment: Experiment, root: Path) -> Problem | None:
    """Return the problem with its true solution, if it has one. A reference that is not verified is no truth."""
    if not experiment.has_reference:
        return experiment.problem if experiment.problem.exact else None
    solution = stefan_eqx.load(root / experiment.reference)
    return (
        ReferenceProblem(**vars(experiment.problem), solution=solution)
        if solution.verdict.verified
        else None
    )


def truth_to_draw_from(experiment: Experiment, root: Path) -> Problem:
    if (true := truth(experiment, root)) is None:
        reasons = " ".join(stefan_eqx.load(root / experiment.reference).verdict.reasons)
        raise TrainingError(
            f"no data can be drawn, as the problem's direct solution is not verified. {reasons}"
        )
    return true
