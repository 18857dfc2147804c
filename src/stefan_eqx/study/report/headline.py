"""What a study's report says first: what each method is, how it did, and what differs from the paper."""

from collections.abc import Sequence

from stefan_eqx.report import words
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.manifest import Manifest, Run, grouped
from stefan_eqx.study.report import paper
from stefan_eqx.study.report.published import ALIKE, compare
from stefan_eqx.study.report.results import Results, by_method
from stefan_eqx.study.report.table import Cell, ReportTable

MOST_NAMED = 6  # failed runs in one sentence


def one_line(results: Results) -> str:
    """The verdict for a terminal."""
    runs = results.manifest.runs
    verified = (
        f"{len(runs) - results.unverified(runs):,} of {words.counted(len(runs), 'run')} verified"
    )
    verified += f"{words.failures(results.failed(runs))}."
    tallies = [
        f"{each.optimiser} {each.smaller()}/{each.alike()}/{each.larger()}"
        for each in compare(results)
    ]
    return (
        verified
        + f" Errors smaller than/like/larger than the published: {', '.join(tallies)}."
        * bool(tallies)
    )


def at_a_glance(results: Results) -> ReportTable:
    """A row for each method: what it is, its errors against the published ones, and its verified runs."""
    comparisons = {each.optimiser: each for each in compare(results)}
    rows: list[list[Cell]] = []
    for name, runs in optimisers(results.manifest).items():
        tally: list[Cell] = [None for _ in range(5) if comparisons]
        if each := comparisons.get(name):
            means = (
                words.factor(each.mean_ratio(noisy)) if each.errors(noisy) else None
                for noisy in (False, True)
            )
            tally = [str(each.smaller()), str(each.alike()), str(each.larger()), *means]
        verified = f"{len(runs) - results.unverified(runs):,} of {len(runs):,}{words.failures(results.failed(runs))}"
        rows.append([name, describe(runs, name in comparisons), *tally, verified])
    if not comparisons:
        return ReportTable(["method", "what it is", "verified"], [rows])
    remark = (
        f"The counts set our errors against the published ones, and alike means within a factor of {ALIKE}. "
        "The factors are geometric means, over the cells without noise and those with."
    )
    header = ["method", "what it is", "smaller", "alike", "larger", "no noise", "noisy", "verified"]
    return ReportTable(header, [rows], [remark])


def failures(results: Results, runs: Sequence[Run]) -> str:
    """Name those of `runs` whose training diverged, in a sentence; return nothing if none did."""
    names = [run.name for run in results.failed(runs)]
    if len(names) > MOST_NAMED:
        names[MOST_NAMED:] = [f"{len(names) - MOST_NAMED:,} more"]
    return (
        f"The training failed in {words.listed(names)}. The logs have the cause." if names else ""
    )


def optimisers(manifest: Manifest) -> dict[str, list[Run]]:
    """The runs by method, with the paper's two variants of Adam as one."""
    runs = (run for same in by_method(manifest.runs).values() for run in same)
    return grouped(runs, lambda run: paper.optimiser(run.method))


def describe(runs: list[Run], is_compared: bool) -> str:
    """What the method of these runs is. The settings that it names are those of its first run."""
    first = runs[0]
    if first.method in paper.PROTOCOL:
        if not is_compared:
            return "two networks, trained by Adam"
        partly = any(paper.changed_settings(run) for run in runs)
        return f"the paper's protocol{' (in the runs that are counted)' * partly}: two networks, trained by Adam"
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


def caveats(manifest: Manifest) -> list[str]:
    """Where runs under the paper's names are not the paper's, in a sentence for each cause."""
    named = [each for each in manifest.experiments.values() if each.name in paper.GIVEN]
    sentences = []
    for parts, experiments in grouped(named, lambda each: tuple(paper.changed_parts(each))).items():
        if parts:
            sentences.append(
                f"Not set against the published numbers: {words.listed(each.name for each in experiments)}, "
                f"as the problem differs from the paper's in its {words.listed(parts)}."
            )
    if closed := [
        each.name for each in named if paper.is_comparable(each) and paper.has_telling_end(each)
    ]:
        sentences.append(
            f"In {words.listed(closed)} the true front ends on the end of the domain, and without `open_ends` "
            "a solver is told so. That flatters its errors."
        )
    runs = [run for run in manifest.runs if run.experiment in paper.GIVEN]
    for (method, changes), same in grouped(
        runs, lambda run: (run.method, tuple(paper.changed_settings(run)))
    ).items():
        if changes:
            where = words.listed(dict.fromkeys(run.experiment for run in same))
            sentences.append(
                f"Not counted against the published numbers: {method} on {where}, as its settings differ from "
                f"the paper's: {'; '.join(changes)}."
            )
    return sentences
