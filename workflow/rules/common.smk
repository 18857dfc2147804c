# The plan of the study, and the functions by which the rules look up their files in it.

import os
import re
import sys
from datetime import datetime

from snakemake.settings.types import DeploymentMethod

from stefan_eqx.errors import InputError
from stefan_eqx.files import canonical
from stefan_eqx.storage import FILES as SOLUTION_FILES
from stefan_eqx.study.workflow.code_hashes import try_factories
from stefan_eqx.study.manifest import grouped, rough_seconds
from stefan_eqx.study.workflow.plan import SPEC, load_plan

plan = load_plan(config, workflow.config_settings)
runs_by_experiment = grouped(plan.manifest.runs, lambda run: run.experiment)
seconds = {run.name: rough_seconds(run, plan.manifest) for run in plan.manifest.runs}
longest = {
    name: max(seconds[run.name] for run in runs) for name, runs in runs_by_experiment.items()
}
# This priority is above that of any training.
FIRST = 3 * max(longest.values())
# On a cluster, trainings of fewer seconds than this are submitted in groups.
SHORT = 30
RUN_FILES = *SOLUTION_FILES, "timing.json", "snapshots.npz"

# A `script` would do, but for its date: a checkout or an upgrade that renews it would retrain
# everything.
# Errors reach the terminal as well as the log, since a full disk leaves no log.
PROGRAM = '"$STEFAN_EQX_PYTHON" -m stefan_eqx.study.workflow'
STREAMS = "<<<{params.specification:q} 2>&1 >>{log:q} | tee -a {log:q} >&2"
# Huge pages, and memory that is kept for reuse, save a short job a twenty-fifth of its time where
# there is glibc.
MALLOC = "hugetlb=1", "top_pad=0x1000000", "mmap_threshold=0x2000000", "trim_threshold=0x10000000"
TUNABLES = ":".join(f"glibc.malloc.{setting}" for setting in MALLOC)
VARIABLES = f"GLIBC_TUNABLES={TUNABLES} PJRT_NPROC={{threads}}"
JOB = f"{VARIABLES} {PROGRAM} {{output.spec:q}} {{output:q}} {STREAMS}"


def planned(rule, wildcards):
    """Return a job's specification, or refuse a file that the configuration does not make."""
    file = SPEC[rule].format(**wildcards)
    if file not in plan.specifications:
        raise WorkflowError(f"The configuration has no {rule} job for {'/'.join(wildcards)}.")
    return plan.specifications[file]


def specification(rule):
    """Return the `params` of a rule's jobs.

    They hold a job's settings, and hashes of its code and of what it rests on.
    """
    return lambda wildcards: canonical(planned(rule, wildcards))


def earlier_specs(rule):
    """Return the specification files of what a rule's jobs rest on.

    Such a file is missing after a failed job.
    """
    return lambda wildcards: sorted(planned(rule, wildcards)["after"])


def kept(files):
    """Mark results to be kept until their successors are ready.

    Files in storage are not marked, since Snakemake 9.27 crashes on `update` there.
    """
    return files if workflow.storage_settings.default_storage_provider else update(files)


def problem_files(wildcards):
    """Return a problem's files.

    `params` has a hash of what they state, so their dates and comments rerun nothing.
    """
    planned("problem", wildcards)
    return [ancient(local(file)) for file in plan.manifest.experiments[wildcards.experiment].files]


def reference_files(wildcards):
    """Return an experiment's files of reference values, which count by their content too."""
    return [
        ancient(local(file)) for file in planned("reference_values", wildcards)["files"].values()
    ]


def environment_of(wildcards):
    """Return the conda environment of a training: that of the user's command, or else ours.

    In the user's, the job itself still runs on Snakemake's Python, and only the command does not.
    """
    own = planned("train", wildcards)["settings"].get("conda")
    if own is None:
        return "../envs/stefan-eqx.yaml"
    return os.path.abspath(own) if os.path.exists(own) else own


def runs_scored(wildcards):
    """Return the runs of the experiment and method that a job of rule `score` is for."""
    planned("score", wildcards)
    return [
        run for run in runs_by_experiment[wildcards.experiment] if run.method == wildcards.method
    ]


def problems_of(runs):
    """Return the saved problems of these runs' experiments."""
    names = sorted({run.experiment for run in runs})
    return expand("results/problems/{name}/{part}.json", name=names, part=["whole", "posed"])


def references_of(runs):
    """Return the files of the reference solutions and values that these runs are scored against."""
    names = sorted({run.experiment for run in runs})
    experiments = [plan.manifest.experiments[name] for name in names]
    solved = [each.reference for each in experiments if each.has_reference]
    values = [str(each.reference_values) for each in experiments if each.reference_files]
    return [f"{folder}/{file}" for folder in solved for file in SOLUTION_FILES] + values


def truth_of(wildcards):
    """Return the files that hold an experiment's problem and its true solution."""
    runs = runs_by_experiment.get(wildcards.experiment, [])[:1]
    return problems_of(runs) + references_of(runs)


def solutions_of(runs):
    """Return the files that these runs' trainings write."""
    return [f"results/runs/{run.name}/{file}" for run in runs for file in RUN_FILES]


def scores_of(runs):
    """Return the files that hold these runs' scores."""
    return sorted({f"results/scores/{run.experiment}/{run.method}.json" for run in runs})


def shown_in(*items):
    """Return only the files that these tables or figures show, so that no other run is trained."""
    scored = [run for item in items if item.reads_scores for run in item.runs]
    solved = {run.name: run for item in items if item.reads_solutions for run in item.runs}.values()
    problems = problems_of(run for item in items for run in item.runs)
    return problems + scores_of(scored) + references_of(solved) + solutions_of(solved)


def files_of(items):
    """Return the files in which these tables or figures are written."""
    return [f"results/{path}" for item in items for path in item.paths]


def names_of(rule):
    """Return a pattern for our tables or figures, so that a user's rule may write others there."""
    return "|".join(map(re.escape, plan.items[rule])) or "(?!)"


def in_report(file, rule):
    """Mark a table or figure for `snakemake --report`."""
    return report(
        file,
        caption="../report/item.rst",
        category=f"{rule.title()}s",
        subcategory=lambda wildcards: plan.items[rule][wildcards.name].section,
        labels=lambda wildcards: {
            "title": plan.items[rule][wildcards.name].title,
            "name": wildcards.name,
        },
    )


def caption(rule):
    """Return an item's caption, escaped so that reStructuredText takes it for plain text."""
    return lambda wildcards: re.sub(
        r"([!-/:-@\[-`{-~])", r"\\\1", plan.items[rule][wildcards.name].caption
    )


def memory(wildcards, attempt):
    """Return a job's memory in megabytes.

    A rule's own number beats a profile's default, so it is here that a retry gets more.
    """
    return 1500 * attempt


def minutes(wildcards, attempt):
    """Return a training's time limit on a cluster, which is generous as the estimate is rough."""
    return (5 if seconds["/".join(wildcards)] < SHORT else 30) * attempt


def try_out_the_users_code():
    """Exit with a message if a user's network, optimiser or solver cannot work."""
    if DeploymentMethod.CONDA not in workflow.deployment_settings.deployment_method:
        for method in sorted(
            {run.method for run in plan.manifest.runs if run.settings.get("conda")}
        ):
            logger.warning(
                f"The setting conda of {method} has no effect without "
                "--software-deployment-method conda."
            )
    try:
        try_factories(plan.manifest)
    except InputError as error:
        sys.exit(f"Error: {error}")
