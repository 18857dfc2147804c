# Plans the jobs, and ties the plan to Snakemake. docs/workflow.md explains tasks, receipts and stamps.

from pathlib import Path

from stefan_eqx.report.session import adjust_snakemake, start_session
from stefan_eqx.study import layout
from stefan_eqx.study.plan import RUN_FILES

plan = start_session(config, workflow.config_settings.overwrite_config, workflow.is_main_process)


def stamp(rule, name="{name}"):
    return str(layout.STAMPS / rule / f"{name}.done")


def planned(rule, name):
    if stamp(rule, name) not in plan.jobs:
        raise WorkflowError(f"The configuration has no {rule} job {name}.")
    return plan.jobs[stamp(rule, name)]


def needs(rule, name=None):
    """A job's inputs: the stamps of earlier jobs, and the trigger, whose date counts only if the job is stale."""

    def inputs(wildcards):
        adjust_snakemake(workflow)
        job, trigger = planned(rule, name or wildcards.name), str(layout.TRIGGER)
        return [*job.needs, trigger if job.is_stale else ancient(trigger)]

    return inputs


def training_of(wildcards):
    for job in plan.of_rule("train"):
        if f"train/{wildcards.name}" in job.tasks:
            return job.stamp
    raise WorkflowError(f"The configuration has no run {wildcards.name}.")


def products(job):
    """A job's files, with their captions. Marked `update`, they stay until they are replaced, also if the job fails."""
    files = []
    for path in plan.outputs(job):
        entry = plan.captions.get(path)
        files.append(update(report(path, **entry | {"caption": Path(entry["caption"]).resolve()}) if entry else path))
    return files


def python(package):
    """Runs a job on its threads. Errors reach the terminal as well as the log, since a full disk leaves no log."""
    return (
        f'PJRT_NPROC={{threads}} "$STEFAN_EQX_PYTHON" -m stefan_eqx.{package} {{output.stamp:q}} 2>&1 >>{{log:q}}'
        ' | tee -a {log:q} >&2 || {{ echo "The job ended with status $?. Its log:" {log:q} >&2; exit 1; }}'
    )


def memory(wildcards, attempt):
    """In megabytes. A rule's own number beats a profile's default, so it is here that a retry gets more."""
    return 1500 * attempt
