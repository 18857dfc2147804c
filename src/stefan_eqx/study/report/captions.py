"""Say in words what each table, figure and method of a study is."""

from collections.abc import Sequence

from stefan_eqx.problem import Problem
from stefan_eqx.report import words
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.manifest import Experiment, Manifest, Run, grouped, trains_networks
from stefan_eqx.study.report import paper
from stefan_eqx.study.report.results import by_method

TABLES = {
    "settings": "The settings of the methods, as they ran.",
    "conditions": (
        "What is known, what is observed and what is inferred in {subject}, by experiment."
    ),
    "grid": "Relative L² {quantity} in {subject}, by the number of measurements M and the noise δ.",
    "identified": "The true equations of {subject}, and those identified from the measurements.",
    "errors": "Relative L² errors in {subject}.",
    "outcome": "What the runs of {subject} found.",
    "league": (
        "The methods over the experiments that they share. An error is the geometric mean of all "
        "relative L² errors of one seed. A time is that of a training, with any compilation that "
        "it paid for."
    ),
    "verification": (
        "Every run is checked on points that it was not trained on, without the true solution. "
        "Its residual is the largest relative residual of any condition, or by enthalpy its "
        "estimated error. It is verified if that and the imbalance of its energy are within "
        "tolerance, its front stays in the body, and it meets its readings."
    ),
    "coverage": (
        "How often the 95% band holds the true front: the share of the grid's points, over the "
        "noisy cells."
    ),
}
SUMMARIES = {
    "against_published": (
        "Our errors against the published ones, a point for each. Below the diagonal ours is the "
        "smaller; the shading spans a factor of 2 and of 10. Hollow points rest on an unverified "
        "run."
    ),
    "against_time": (
        "Error against the CPU time of the training, a point for each run. The time includes "
        "whatever compilation the cache did not spare it. Hollow points are unverified runs."
    ),
}


def cell_of(run: Run) -> str:
    """Name a run's cell by its number of measurements and its noise.

    A run on a user's own readings gets "", since their noise is no setting of the study.
    """
    return words.cell(run.measurements, run.noise) if run.data else ""


def table(views: Sequence[str], subject: str) -> str:
    """Return the caption of a table of `subject`. `views` are its kind, and then its quantities."""
    return TABLES[views[0]].format(subject=subject, quantity=words.QUANTITIES.get(views[-1], ""))


def figure(
    views: Sequence[str], experiment: Experiment, runs: Sequence[Run], wanted: int, many_seeds: bool
) -> str:
    """Return the caption of a figure that shows `runs` in the panels `views`.

    `wanted` is the number of measurements in the paper's figure, or 0 if it names none. The seed is
    named if the study has `many_seeds`.
    """
    first, methods = runs[0], list(dict.fromkeys(run.method for run in runs))
    cell = "" if "fronts_by_noise" in views else cell_of(first)
    seed = f"seed {first.seed}" if many_seeds else ""
    sentences = [words.joined(f"{first.experiment} by {words.listed(methods)}", cell, seed) + "."]
    if wanted and (first.measurements, first.noise) != (wanted, 0):
        sentences.append(f"The paper shows {words.cell(wanted, 0)}, which was not run.")
    # A classical run on the direct problem may be the reference itself, and is then drawn alone.
    uses_reference = experiment.has_reference and (
        first.data is not None or trains_networks(first.solver)
    )
    is_compared = uses_reference or experiment.problem.exact is not None
    sentences += [
        _panel(view, experiment.problem, first.data is not None, is_compared) for view in views
    ]
    if (
        uses_reference
        and not experiment.problem.layers
        and {"front", "fronts_by_noise"} & set(views)
    ):
        sentences.append("The problem's own direct solution stands for the exact one.")
    if "constants" in views and wanted and "adam-adaptive" not in methods:
        owner = (
            "was not run"
            if paper.optimiser(first.solver) == "adam"
            else f"belongs to Adam: {first.method} has none"
        )
        sentences.append(f"The adaptive data weight {owner}.")
    return " ".join(sentences)


def _panel(view: str, problem: Problem, is_synthetic: bool, is_compared: bool) -> str:
    """Return the sentences that describe one row of panels.

    `is_synthetic` says that the study drew the data, and `is_compared` that a true solution is
    shown beside ours.
    """
    planar = "y" in problem.domain
    compared = ": exact, predicted, and the absolute error" if is_compared else ""
    blank = "; blank where no material conducts" if len(problem.phases) == 1 else ""
    probed = problem.readings is not None and bool(problem.readings.probes)
    marks = ", dots the measured points" if is_synthetic else ", dotted lines the probes" * probed
    if problem.layers and view in ("temperature", "front"):
        return (
            "The temperature u."
            if view == "temperature"
            else "The liquid fraction, and the melted thickness."
        )
    return {
        "temperature": (
            f"The temperature u{' at four times' * planar}{compared}. "
            f"The line is the front{'' if planar else marks}{blank}."
        ),
        "front": f"The front s({'y, ' * planar}t){compared}.",
        "recovered_wall": "The temperature and its gradient at the wall, exact and recovered.",
        "walls": "The temperature and the heat flux at the walls.",
        "readings": "The readings against the fit.",
        "fronts_by_noise": (
            "The front for each number of measurements M and noise δ, and below, its distance from "
            "the exact front, each on its own scale."
        ),
        "constants": "The unknown constants during the training.",
        "loss": "The loss, term by term.",
    }[view]


def by_optimiser(manifest: Manifest) -> dict[str, list[Run]]:
    """Group a study's runs by method, with the paper's two variants of Adam as one."""
    runs = (run for same in by_method(manifest.runs).values() for run in same)
    return grouped(runs, lambda run: paper.optimiser(run.method))


def describe_method(runs: list[Run], is_compared: bool) -> str:
    """Say what the method of these runs is, with the changed settings of the first run.

    Adam is called the paper's protocol only if it `is_compared` with the published numbers.
    """
    first = runs[0]
    if first.method in paper.PROTOCOL:
        if not is_compared:
            return "two networks, trained by Adam"
        where = " (in the runs that are counted)" if any(map(paper.changed_settings, runs)) else ""
        return f"the paper's protocol{where}: two networks, trained by Adam"
    usual = METHODS[first.solver].settings().model_dump() | paper.PROTOCOL.get(first.solver, {})
    settings = usual | dict(first.settings)
    changed = [
        f"{key} {words.setting(value)}"
        for key, value in settings.items()
        if value != usual.get(key)
    ]
    is_own = first.method != first.solver or first.settings.get("network")
    base = f"like {first.solver}" if is_own else METHODS[first.solver].summary
    return f"{base}, with {words.listed(changed)}" if changed else base
