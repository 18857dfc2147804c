"""List the tables and figures that a study yields, and say in words what each shows.

The Snakefile imports this module, so it loads neither JAX nor Matplotlib.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from stefan_eqx.problem import Problem
from stefan_eqx.report import words
from stefan_eqx.solvers.methods import EVERY_METHOD, METHODS
from stefan_eqx.study.manifest import (
    Experiment,
    Manifest,
    Run,
    grouped,
    is_classical,
    is_outside,
    trains_networks,
)
from stefan_eqx.study.report import paper
from stefan_eqx.study.report.results import by_method

SUMMARY = "summary"
_TABLE_CAPTIONS = {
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
    "problems": "The experiments, and what each is scored against.",
    "targets": (
        "The CPU time, without compilation, from which a run's error stays within each target. The "
        "error is the larger of the relative L² errors of u and s. A median is over all runs of "
        "the experiment, and one that failed or never got there counts as the slowest."
    ),
    "baseline": (
        "Each method against {last}, in the cases that both ran. Errors within a factor of 2 are "
        "alike, and a failure is worse than any error. The error ratio is a median, and the time "
        "ratio a geometric mean; below 1 the method is the better."
    ),
    "sweep": "The variants of {last}, with the CPU time of each without compilation.",
}
_SUMMARY_CAPTIONS = {
    "against_published": (
        "Our errors against the published ones, a point for each. Below the diagonal ours is the "
        "smaller; the shading spans a factor of 2 and of 10. Hollow points rest on an unverified "
        "run."
    ),
    "against_time": (
        "Error against the CPU time of the training, a point for each run. The time includes "
        "whatever compilation the cache did not spare it. Hollow points are unverified runs."
    ),
    "profile": (
        "The share of the cases that a method brings to the target within a "
        "factor of the quickest method's time. A case is an experiment with one data set and seed. "
        "One that a method failed, missed or did not run counts as unsolved."
    ),
}
_CONVERGENCE_CAPTION = (
    "The error of each method's answers on the way, in {case}. A line is the median over the "
    "seeds, its shading their range, and a dot its end. An answer that covers only part of the "
    "time counts as wholly wrong in the rest. Dotted lines are the targets."
)
_SWEEP_CAPTION = (
    "The error and the time of {family} by option: medians over the seeds, with their range. A "
    "cross marks a value at which a run failed."
)


@dataclass(frozen=True)
class Item:
    """An item is one table or figure of the manifest, with the `runs` that it shows.

    `paths` are relative to the results' folder. `section` is SUMMARY, one of the paper's problems,
    or "experiment NAME" for a user's own. `views` name a figure's rows of panels, or a table's kind
    and then its quantities. `method` is set for a figure of one method's solutions.
    `colours` has each method's place in the palette, which is the same in all figures of a study.
    """

    name: str
    paths: tuple[Path, ...]
    title: str
    caption: str
    section: str
    views: tuple[str, ...]
    runs: tuple[Run, ...]
    method: str | None = None
    colours: Mapping[str, int] = field(default_factory=dict)

    @property
    def reads_scores(self) -> bool:
        """Whether it sums up whole experiments. A figure of solutions scores its own runs."""
        return self.method is None and self.views[0] not in ("problems", "conditions")

    @property
    def reads_solutions(self) -> bool:
        """Whether it needs the saved solutions of its runs."""
        return self.method is not None or self.views[0] == "outcome"

    def outline(self) -> dict[str, Any]:
        """Return the item as JSON data, without its runs."""
        described = {key: value for key, value in vars(self).items() if key != "runs"}
        return described | {"paths": [path.as_posix() for path in self.paths]}

    @classmethod
    def from_outline(cls, outline: dict[str, Any], runs: tuple[Run, ...]) -> "Item":
        """Rebuild an item from its outline and its runs."""
        sequences: dict[str, Any] = {
            "paths": tuple(map(Path, outline["paths"])),
            "views": tuple(outline["views"]),
        }
        return cls(**(outline | sequences), runs=runs)


def tables(manifest: Manifest) -> list[Item]:
    """Return the study's tables: the paper's, those of the user's experiments, and summaries."""
    items = []

    def add(
        name: str, title: str, subject: str, views: tuple[str, ...], runs: Sequence[Run]
    ) -> None:
        """Add a table of `subject`, unless it has no runs."""
        if runs:
            paths = tuple(Path("tables", f"{name}.{suffix}") for suffix in ("csv", "md", "tex"))
            section = section_of(manifest.experiments[runs[0].experiment]) if subject else SUMMARY
            caption = _table_caption(views, subject)
            items.append(Item(name, paths, title, caption, section, views, tuple(runs)))

    for number, entry in paper.TABLES.items():
        runs = _paper_runs(manifest, entry.subject) if entry.subject else manifest.runs
        add(f"table{number:02d}", f"Table {number}", entry.subject, entry.views, runs)
    for problem in paper.PROBLEMS:
        runs = [run for run in _paper_runs(manifest, problem) if not run.measurements]
        subject = words.listed(dict.fromkeys(run.experiment for run in runs)) if runs else ""
        add(f"errors_{problem}", "Errors without measurements", subject, ("errors",), runs)
    for name, runs in grouped(manifest.runs, lambda run: run.experiment).items():
        if paper.has_papers_form(experiment := manifest.experiments[name]):
            continue
        add(f"conditions_{name}", "Conditions", name, ("conditions",), runs)
        add(f"outcome_{name}", "Outcome", name, ("outcome",), runs)
        add(f"errors_{name}", "Errors", name, ("errors",), runs if experiment.has_truth else [])
        quantities = ["error_u"]
        if experiment.posed.front.position is None:
            quantities.append("error_melted" if experiment.problem.layers else "error_s")
        for quantity in quantities if _is_grid(runs) else ():
            add(f"{quantity}_{name}", "Errors by M and noise", name, ("grid", quantity), runs)
    add("league", "League table", "", ("league",), manifest.runs)
    add("verification", "Verification", "", ("verification",), manifest.runs)
    banded = [run for run in manifest.runs if run.noise and run.solver not in paper.PROTOCOL]
    banded = [run for run in banded if not is_outside(run.solver)]
    banded = [run for run in banded if not manifest.experiments[run.experiment].problem.layers]
    add("coverage", "Coverage", "", ("coverage",), banded)
    is_described = any(experiment.about for experiment in manifest.experiments.values())
    add("problems", "Problems", "", ("problems",), manifest.runs if is_described else [])
    scored = _scored(manifest)
    add("targets", "Time to a target", "", ("targets",), scored)
    if manifest.baseline in (methods := by_method(scored)) and len(methods) > 1:
        add("baseline", "Against the baseline", "", ("baseline", manifest.baseline), scored)
    for family, runs in _sweeps(manifest.runs).items():
        add(f"sweep_{family}", "Options", "", ("sweep", family), runs)
    return items


def figures(manifest: Manifest) -> list[Item]:
    """Return the study's figures: the summaries, the paper's, and those of other experiments."""
    items = list(_summaries(manifest))
    for number, entry in paper.FIGURES.items():
        runs = _paper_runs(manifest, entry.subject)
        items += _figure_per_method(
            manifest,
            f"figure{number:02d}",
            f"Figure {number}",
            entry.views,
            runs,
            entry.measurements,
        )
    swept = {entry.subject for entry in paper.FIGURES.values() if "fronts_by_noise" in entry.views}
    for name, runs in grouped(manifest.runs, lambda run: run.experiment).items():
        experiment = manifest.experiments[name]
        if not paper.has_papers_form(experiment):
            shown = ("temperature", "front", *["walls"] * (not experiment.problem.level_set))
            shown = ("quantities",) * bool(experiment.problem.quantities) + shown
            items += _figure_per_method(manifest, f"solution_{name}", "Solution", shown, runs)
            measured = "measurements" in experiment.given or experiment.posed.readings is not None
            views = ("readings",) * measured + ("constants",) * bool(experiment.posed.unknown)
            items += _figure_per_method(
                manifest, f"fit_{name}", "Fit", views, runs if views else []
            )
            trained = [run for run in runs if trains_networks(run.solver)]
            items += _figure_per_method(manifest, f"loss_{name}", "Training", ("loss",), trained)
        paper_has_sweep = name in swept and paper.has_papers_form(experiment)
        if _is_grid(runs) and not experiment.problem.layers and not paper_has_sweep:
            items += _figure_per_method(
                manifest, f"noise_{name}", "Fronts under noise", ("fronts_by_noise",), runs
            )
        if experiment.has_truth:
            items.append(_convergence_figure(experiment, runs))
    # The built-in methods have the first colours, whichever of them run.
    order = list(dict.fromkeys([*METHODS, *manifest.methods, *by_method(manifest.runs)]))
    return [
        replace(item, colours={method: order.index(method) for method in by_method(item.runs)})
        for item in items
    ]


def _scored(manifest: Manifest) -> list[Run]:
    """Return the runs of the experiments that have a truth."""
    return [run for run in manifest.runs if manifest.experiments[run.experiment].has_truth]


def _sweeps(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Return the runs of each method that has a list among its settings or options."""
    return grouped((run for run in runs if run.family), lambda run: run.family)


def _convergence_figure(experiment: Experiment, runs: Sequence[Run]) -> Item:
    """Return the figure of all methods' convergence, in the least noisy cell with the most data."""
    best = min(runs, key=lambda run: (run.noise, -run.measurements))
    shown = [
        run for run in runs if (run.noise, run.measurements) == (best.noise, best.measurements)
    ]
    name, case = f"convergence_{experiment.name}", words.joined(experiment.name, cell_of(best))
    caption, section = _CONVERGENCE_CAPTION.format(case=case), section_of(experiment)
    return Item(
        name, _figure_paths(name), "Convergence", caption, section, ("convergence",), tuple(shown)
    )


def section_of(experiment: Experiment) -> str:
    """Return the section of the report in which an experiment's tables and figures stand."""
    if paper.has_papers_form(experiment):
        return next(
            problem for problem, names in paper.PROBLEMS.items() if experiment.name in names
        )
    return f"experiment {experiment.name}"


def _is_grid(runs: Sequence[Run]) -> bool:
    """Whether the runs differ in their number of measurements or in their noise."""
    return len({(run.measurements, run.noise) for run in runs}) > 1


def _paper_runs(manifest: Manifest, subject: str) -> list[Run]:
    """Return the runs of one of the paper's experiments, or of all experiments of one problem."""
    runs = grouped(manifest.runs, lambda run: run.experiment)
    return [
        run
        for name in paper.PROBLEMS.get(subject, (subject,))
        if name in runs and paper.has_papers_form(manifest.experiments[name])
        for run in runs[name]
    ]


def _summaries(manifest: Manifest) -> Iterator[Item]:
    """Yield the figures of the whole study: our errors against the paper's and time, and sweeps."""
    matches = (runs for each in paper.counterparts(manifest).values() for _, runs in each)
    compared = list({run.folder: run for runs in matches for run in runs}.values())
    scored = _scored(manifest)
    for view, title, runs in (
        ("against_published", "Ours against theirs", compared),
        ("against_time", "Cost", scored),
        ("profile", "Performance profiles", scored if len(by_method(scored)) > 1 else []),
    ):
        if runs:
            yield Item(
                view,
                _figure_paths(view),
                title,
                _SUMMARY_CAPTIONS[view],
                SUMMARY,
                (view,),
                tuple(runs),
            )
    for family, runs in _sweeps(scored).items():
        name, caption = f"options_{family}", _SWEEP_CAPTION.format(family=family)
        yield Item(name, _figure_paths(name), "Options", caption, SUMMARY, ("sweep",), tuple(runs))


def _figure_per_method(
    manifest: Manifest,
    stem: str,
    title: str,
    views: tuple[str, ...],
    runs: Sequence[Run],
    wanted: int = 0,
) -> Iterator[Item]:
    """Yield a figure for each method among `runs`, from its first seed.

    A sweep over noise shows all cells. Any other figure shows the least noisy cell whose number of
    measurements is nearest to `wanted`, or is the largest if `wanted` is 0.
    """
    adams = {*paper.PROTOCOL, paper.THROUGH_LOGARITHMS} if views == ("constants",) else set()
    groups = grouped(runs, lambda run: "adam" if run.method in adams else run.method)
    for method, group in groups.items():
        target = wanted or max(run.measurements for run in group)
        best = min(group, key=lambda run: (run.noise, abs(run.measurements - target), run.seed))
        shown = [run for run in group if run.seed == best.seed]
        if "fronts_by_noise" not in views:
            shown = [
                run
                for run in shown
                if (run.measurements, run.noise) == (best.measurements, best.noise)
            ]
        experiment, name = manifest.experiments[best.experiment], f"{stem}_{method}"
        many_seeds = any(run.seed != best.seed for run in group)
        caption = _figure_caption(views, experiment, shown, wanted, many_seeds)
        yield Item(
            name,
            _figure_paths(name),
            title,
            caption,
            section_of(experiment),
            views,
            tuple(shown),
            method,
        )


def _figure_paths(name: str) -> tuple[Path, ...]:
    """Return the paths of a figure's PNG and PDF."""
    return Path("figures", f"{name}.png"), Path("figures", f"{name}.pdf")


def cell_of(run: Run) -> str:
    """Name a run's cell by its number of measurements and its noise.

    A run on a user's own readings gets "", since their noise is no setting of the study.
    """
    return words.cell(run.measurements, run.noise) if run.data else ""


def _table_caption(views: Sequence[str], subject: str) -> str:
    """Return the caption of a table of `subject`. `views` are its kind, and then its quantities."""
    return _TABLE_CAPTIONS[views[0]].format(
        subject=subject, quantity=words.QUANTITIES.get(views[-1], ""), last=views[-1]
    )


def _figure_caption(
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
        first.data is not None or not is_classical(first.solver)
    )
    is_tabulated = len(experiment.reference_files) == 2 and not experiment.problem.level_set
    truth = "exact" if experiment.problem.exact else "reference" * (uses_reference or is_tabulated)
    sentences += [
        _panel_caption(view, experiment.problem, first.data is not None, truth) for view in views
    ]
    if (
        uses_reference
        and not experiment.problem.layers
        and {"front", "fronts_by_noise"} & set(views)
    ):
        sentences.append("The problem's own direct solution is the reference.")
    if is_tabulated and {"temperature", "front"} & set(views):
        sentences.append("The error is that at the nearest point which has a reference value.")
    if "constants" in views and wanted and "adam-adaptive" not in methods:
        owner = (
            "was not run"
            if paper.optimiser(first.solver) == "adam"
            else f"belongs to Adam: {first.method} has none"
        )
        sentences.append(f"The adaptive data weight {owner}.")
    return " ".join(sentences)


def _panel_caption(view: str, problem: Problem, is_synthetic: bool, truth: str) -> str:
    """Return the sentences that describe one row of panels.

    `is_synthetic` says that the study drew the data, and `truth` is the word for the true solution
    that is shown beside ours, if one is.
    """
    planar = "y" in problem.domain
    compared = f": {truth}, predicted, and the absolute error" if truth else ""
    blank = "; blank where no material conducts" if len(problem.phases) == 1 else ""
    probed = problem.readings is not None and bool(problem.readings.probes)
    marks = ", dots the measured points" if is_synthetic else ", dotted lines the probes" * probed
    if problem.layers and view in ("temperature", "front"):
        return (
            "The temperature u."
            if view == "temperature"
            else "The liquid fraction, and the melted thickness."
        )
    if problem.level_set and view in ("front", "fronts_by_noise"):
        return (
            "The front's outlines over time."
            if view == "front"
            else "The last front for each number of measurements M and noise δ, with its band."
        )
    return {
        "temperature": (
            f"The temperature u{' at four times' * planar}{compared}. "
            f"The line is the front{'' if planar else marks}{blank}."
        ),
        "front": f"The front s({'y, ' * planar}t){compared}.",
        "recovered_wall": f"The temperature and its gradient at the wall, {truth} and recovered.",
        "walls": "The temperature and the heat flux at the walls.",
        "quantities": "The quantities on their time series, with any 95% intervals.",
        "readings": "The readings against the fit.",
        "fronts_by_noise": (
            "The front for each number of measurements M and noise δ, and below, its distance from "
            f"the {truth} front, each on its own scale."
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
    if is_outside(first.solver):
        stated = {k: v for k, v in first.settings.items() if k != first.solver and v is not None}
        others = [f"{key} {words.setting(value)}" for key, value in stated.items()]
        own = f"{EVERY_METHOD[first.solver].summary}, {first.settings[first.solver]}"
        return f"{own}, with {words.listed(others)}" if others else own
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
