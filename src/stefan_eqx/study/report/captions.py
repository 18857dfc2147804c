"""What each kind of table and panel shows, in words."""

from collections.abc import Sequence

from stefan_eqx.problem.definition import Problem
from stefan_eqx.report import words
from stefan_eqx.study.manifest import Experiment, Run, trains_networks
from stefan_eqx.study.report.paper import optimiser

TABLES = {
    "settings": "The settings of the methods, as they ran.",
    "conditions": "What is known, what is observed and what is inferred in {subject}, by experiment.",
    "grid": "Relative L² {quantity} in {subject}, by the number of measurements M and the noise δ.",
    "identified": "The true equations of {subject}, and those identified from the measurements.",
    "errors": "Relative L² errors in {subject}.",
    "outcome": "What the runs of {subject} found.",
    "league": "The methods over the experiments that they share. An error is the geometric mean of all relative L² "
    "errors of one seed. A time is that of a training, with any compilation that it paid for.",
    "verification": "Every run is checked on points that it was not trained on, without the true solution. "
    "Its residual is the largest relative miss of any condition, or by enthalpy its estimated error. "
    "It is verified if that and the imbalance of its energy are within tolerance, its front stays in the body, "
    "and it meets its readings.",
    "coverage": "How often the 95% band holds the true front: the share of the grid's points, over the noisy cells.",
}
SUMMARIES = {
    "against_published": "Our errors against the published ones, a point for each. Below the diagonal ours is the "
    "smaller; the shading spans a factor of 2 and of 10. Hollow points rest on an unverified run.",
    "against_time": "Error against the CPU time of the training, a point for each run. The time includes "
    "whatever compilation the cache did not spare it. Hollow points are unverified runs.",
}


def cell_of(run: Run) -> str:
    """Nothing for a run on a user's own readings, whose noise is no setting of the study."""
    return words.cell(run.measurements, run.noise) if run.data else ""


def table(views: Sequence[str], subject: str) -> str:
    return TABLES[views[0]].format(subject=subject, quantity=words.QUANTITIES.get(views[-1], ""))


def figure(
    views: Sequence[str], experiment: Experiment, runs: Sequence[Run], wanted: int, many_seeds: bool
) -> str:
    """`wanted` is the number of measurements in the paper's figure, if it names one."""
    first, methods = runs[0], list(dict.fromkeys(run.method for run in runs))
    one_cell = "fronts_by_noise" not in views
    details = [cell_of(first) * one_cell, f"seed {first.seed}" * many_seeds]
    chosen = "".join(f", {detail}" for detail in details if detail)
    sentences = [f"{first.experiment} by {words.listed(methods)}{chosen}."]
    if wanted and (first.measurements, first.noise) != (wanted, 0):
        sentences.append(f"The paper shows {words.cell(wanted, 0)}, which was not run.")
    # A classical run on the direct problem may be the reference itself, and is then drawn alone.
    is_referred = experiment.has_reference and (
        first.data is not None or trains_networks(first.solver)
    )
    is_compared = is_referred or experiment.problem.exact is not None
    sentences += [
        _panel(view, experiment.problem, first.data is not None, is_compared) for view in views
    ]
    if is_referred and not experiment.problem.layers and {"front", "fronts_by_noise"} & set(views):
        sentences.append("The problem's own direct solution stands for the exact one.")
    if "constants" in views and wanted and "adam-adaptive" not in methods:
        owner = (
            "was not run"
            if optimiser(first.solver) == "adam"
            else f"belongs to Adam: {first.method} has none"
        )
        sentences.append(f"The adaptive data weight {owner}.")
    return " ".join(sentences)


def _panel(view: str, problem: Problem, drawn: bool, is_compared: bool) -> str:
    planar = "y" in problem.domain
    compared = ": exact, predicted, and the absolute error" if is_compared else ""
    blank = "; blank where no material conducts" if len(problem.phases) == 1 else ""
    probed = problem.readings is not None and bool(problem.readings.probes)
    marks = (
        ""
        if planar
        else ", dots the measured points"
        if drawn
        else ", dotted lines the probes" * probed
    )
    if problem.layers and view in ("temperature", "front"):
        return (
            "The temperature u."
            if view == "temperature"
            else "The liquid fraction, and the melted thickness."
        )
    return {
        "temperature": f"The temperature u{' at four times' * planar}{compared}. The line is the front{marks}{blank}.",
        "front": f"The front s({'y, ' * planar}t){compared}.",
        "recovered_wall": "The temperature and its gradient at the wall, exact and recovered.",
        "walls": "The temperature and the heat flux at the walls.",
        "readings": "The readings against the fit.",
        "fronts_by_noise": "The front for each number of measurements M and noise δ, and below, its distance from "
        "the exact front, each on its own scale.",
        "constants": "The unknown constants during the training.",
        "loss": "The loss, term by term.",
    }[view]
