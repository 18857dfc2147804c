"""Which tables and figures a manifest yields. Loads without JAX and matplotlib, for the Snakefile."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stefan_eqx.report import words
from stefan_eqx.study.manifest import Experiment, Manifest, Run, grouped, trains_networks
from stefan_eqx.study.report import captions, paper
from stefan_eqx.study.report.published import counterparts

SUMMARY = "summary"


@dataclass(frozen=True)
class Item:
    """A table or figure. `paths` are relative to the results' folder; `runs` are those that it shows.

    `section` is SUMMARY, one of the paper's problems, or "experiment NAME" for a user's own.
    """

    name: str
    paths: tuple[Path, ...]
    title: str
    caption: str
    section: str
    views: tuple[str, ...]
    runs: tuple[Run, ...]
    method: str | None = None

    @property
    def reads_scores(self) -> bool:
        """Whether it sums up whole experiments. A figure of solutions scores its few runs itself."""
        return self.method is None and self.views[0] not in ("settings", "conditions")

    @property
    def reads_solutions(self) -> bool:
        return self.method is not None or self.views[0] == "outcome"

    def outline(self) -> dict[str, Any]:
        """Describe it for JSON, without its runs."""
        described = {key: value for key, value in vars(self).items() if key != "runs"}
        return described | {"paths": [path.as_posix() for path in self.paths]}

    @classmethod
    def from_outline(cls, outline: dict[str, Any], runs: tuple[Run, ...]) -> "Item":
        sequences: dict[str, Any] = {
            "paths": tuple(map(Path, outline["paths"])),
            "views": tuple(outline["views"]),
        }
        return cls(**(outline | sequences), runs=runs)


def tables(manifest: Manifest) -> list[Item]:
    study = _Study(manifest)
    items = []

    def add(
        name: str, title: str, subject: str, views: tuple[str, ...], runs: Sequence[Run]
    ) -> None:
        if runs:
            paths = tuple(Path("tables", f"{name}.{suffix}") for suffix in ("csv", "md", "tex"))
            section = section_of(manifest.experiments[runs[0].experiment]) if subject else SUMMARY
            items.append(
                Item(
                    name, paths, title, captions.table(views, subject), section, views, tuple(runs)
                )
            )

    for number, entry in paper.TABLES.items():
        runs = study.papers(entry.subject) if entry.subject else manifest.runs
        add(f"table{number:02d}", f"Table {number}", entry.subject, entry.views, runs)
    for problem in paper.PROBLEMS:
        runs = [run for run in study.papers(problem) if not run.measurements]
        subject = words.listed(dict.fromkeys(run.experiment for run in runs)) if runs else ""
        add(f"errors_{problem}", "Errors without measurements", subject, ("errors",), runs)
    for experiment in study.own():
        name, runs = experiment.name, study.runs[experiment.name]
        add(f"conditions_{name}", "Conditions", name, ("conditions",), runs)
        add(f"outcome_{name}", "Outcome", name, ("outcome",), runs)
        add(f"errors_{name}", "Errors", name, ("errors",), runs if experiment.has_truth else [])
        second = "error_melted" if experiment.problem.layers else "error_s"
        for quantity in [
            "error_u",
            *[second] * (experiment.posed.front.position is None),
        ] * _is_grid(runs):
            add(f"{quantity}_{name}", "Errors by M and noise", name, ("grid", quantity), runs)
    add("league", "League table", "", ("league",), manifest.runs)
    add("verification", "Verification", "", ("verification",), manifest.runs)
    banded = [run for run in manifest.runs if run.noise and run.solver not in paper.PROTOCOL]
    banded = [run for run in banded if not manifest.experiments[run.experiment].problem.layers]
    add("coverage", "Coverage", "", ("coverage",), banded)
    return items


def figures(manifest: Manifest) -> list[Item]:
    study = _Study(manifest)
    items = list(_summaries(study))
    for number, entry in paper.FIGURES.items():
        runs = study.papers(entry.subject)
        items += _by_method(
            study, f"figure{number:02d}", f"Figure {number}", entry.views, runs, entry.measurements
        )
    swept = {entry.subject for entry in paper.FIGURES.values() if "fronts_by_noise" in entry.views}
    for name, runs in study.runs.items():
        experiment = manifest.experiments[name]
        if not paper.has_papers_form(experiment):
            items += _by_method(
                study, f"solution_{name}", "Solution", ("temperature", "front", "walls"), runs
            )
            measured = "measurements" in experiment.given or experiment.posed.readings is not None
            views = ("readings",) * measured + ("constants",) * bool(experiment.posed.unknown)
            items += _by_method(study, f"fit_{name}", "Fit", views, runs if views else [])
            stepped = [run for run in runs if trains_networks(run.solver)]
            items += _by_method(study, f"loss_{name}", "Training", ("loss",), stepped)
        if (
            _is_grid(runs)
            and not experiment.problem.layers
            and not (name in swept and paper.has_papers_form(experiment))
        ):
            items += _by_method(
                study, f"noise_{name}", "Fronts under noise", ("fronts_by_noise",), runs
            )
    return items


def section_of(experiment: Experiment) -> str:
    if paper.has_papers_form(experiment):
        return next(
            problem for problem, names in paper.PROBLEMS.items() if experiment.name in names
        )
    return f"experiment {experiment.name}"


def _is_grid(runs: Sequence[Run]) -> bool:
    return len({(run.measurements, run.noise) for run in runs}) > 1


class _Study:
    """A manifest's runs by experiment."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self.runs = grouped(manifest.runs, lambda run: run.experiment)

    def papers(self, subject: str) -> list[Run]:
        """The runs of one of the paper's experiments or problems."""
        names = [name for name in paper.PROBLEMS.get(subject, (subject,)) if name in self.runs]
        return [
            run
            for name in names
            if paper.has_papers_form(self.manifest.experiments[name])
            for run in self.runs[name]
        ]

    def own(self) -> list[Experiment]:
        experiments = (self.manifest.experiments[name] for name in self.runs)
        return [experiment for experiment in experiments if not paper.has_papers_form(experiment)]


def _summaries(study: _Study) -> Iterator[Item]:
    matches = (runs for each in counterparts(study.manifest).values() for _, runs in each)
    compared = list({run.folder: run for runs in matches for run in runs}.values())
    scored = [
        run for run in study.manifest.runs if study.manifest.experiments[run.experiment].has_truth
    ]
    for view, title, runs in (
        ("against_published", "Ours against theirs", compared),
        ("against_time", "Cost", scored),
    ):
        if runs:
            yield Item(
                view,
                _figure_paths(view),
                title,
                captions.SUMMARIES[view],
                SUMMARY,
                (view,),
                tuple(runs),
            )


def _by_method(
    study: _Study,
    stem: str,
    title: str,
    views: tuple[str, ...],
    runs: Sequence[Run],
    wanted: int = 0,
) -> Iterator[Item]:
    """A figure for each method, of the first seed: of all cells, or of the cleanest that is nearest to `wanted`."""
    groups = grouped(
        runs, lambda run: paper.optimiser(run.method) if views == ("constants",) else run.method
    )
    for method, group in groups.items():
        best = min(
            group, key=lambda run: (run.noise, abs(run.measurements - (wanted or 10**9)), run.seed)
        )
        shown = [run for run in group if run.seed == best.seed]
        if "fronts_by_noise" not in views:
            shown = [
                run
                for run in shown
                if (run.measurements, run.noise) == (best.measurements, best.noise)
            ]
        experiment, name = study.manifest.experiments[best.experiment], f"{stem}_{method}"
        many_seeds = any(run.seed != best.seed for run in group)
        caption = captions.figure(views, experiment, shown, wanted, many_seeds)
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
    return Path("figures", f"{name}.png"), Path("figures", f"{name}.pdf")
