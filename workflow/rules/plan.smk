# Plans the jobs, and ties the plan to Snakemake. docs/workflow.md explains specifications and receipts.

import os
import sys
from pathlib import Path

from stefan_eqx import InputError
from stefan_eqx.report import catalogue
from stefan_eqx.study import housekeeping, layout
from stefan_eqx.study.exhibits import plan_exhibits
from stefan_eqx.study.plan import RUN_FILES, Plan, plan_study
from stefan_eqx.study.runs import build_manifest

PLAN_VARIABLE = "STEFAN_EQX_PLAN"

# Jobs run in the environment that planned them, whose versions their specifications record. The interpreter
# goes by way of a variable: as part of a command, a moved folder would count as changed code.
os.environ.update(STEFAN_EQX_PYTHON=sys.executable)


def make_plan():
    # A cluster job reads this file again, perhaps after the configuration was edited.
    if not workflow.is_main_process and PLAN_VARIABLE in os.environ:
        return Plan.load(Path(os.environ[PLAN_VARIABLE]))
    try:
        manifest = build_manifest(config, workflow.config_settings.overwrite_config)
        planned = plan_study(manifest)
        plan_exhibits(planned, catalogue.tables(manifest), catalogue.figures(manifest))
        return planned
    except InputError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {error.filename}: {error.strerror}")


def start():
    os.environ[PLAN_VARIABLE] = str(plan.save())
    housekeeping.retire(plan)
    housekeeping.write_rule_graph(workflow.dag.dependencies)
    # Under a limit on the rate of jobs, Snakemake 9.27 starts one more endless timer with each job that ends, and
    # soon spends a core on rescheduling. Its default of 100 a second never binds here; a stricter limit is kept.
    limit = getattr(workflow.scheduler, "job_rate_limiter", None)
    if limit and limit.max_jobs >= 100 * limit.timespan:
        workflow.scheduler.job_rate_limiter = None


def spec(rule, name=None):
    """A job's specification, as an input whose date counts only if the job is not current."""

    def path(wildcards):
        # Implies --rerun-incomplete, since a job that was cut short can always be run again. Snakemake has these
        # settings only once it builds the DAG.
        workflow.dag_settings.force_incomplete = True
        job = planned(rule, name or wildcards.name)
        return ancient(job.spec) if job.current else job.spec

    return path


def data_set(wildcards):
    """Ancient only for a current run: Snakemake never looks at a job behind an ancient input that is made anew."""
    job = planned("train", wildcards.name)
    return ancient(job.needs) if job.current else job.needs


def planned(rule, name):
    if name not in plan.jobs.get(rule, {}):
        raise WorkflowError(f"The configuration has no {rule} job for {name}.")
    return plan.jobs[rule][name]


def receipt(rule, name="{name}"):
    return str(layout.RECEIPTS / rule / f"{name}.json")


def captioned(job):
    """A job's outputs, with what `snakemake --report` says of each."""
    outputs = []
    for path in job.outputs:
        if entry := plan.captions.get(path):
            path = report(path, **entry | {"caption": Path(entry["caption"]).resolve()})
        outputs.append(path)
    return outputs


def python(arguments, then="cp {input.spec:q} {output.receipt:q}"):
    """Runs a module on the job's threads. Errors reach the terminal too, since a full disk leaves no log."""
    return f'PJRT_NPROC={{threads}} "$STEFAN_EQX_PYTHON" -m {arguments} 2>&1 >>{{log:q}}' " | tee -a {log:q} >&2" + (
        f" && {then}" if then else ""
    )


def render(part, options=""):
    files = f"{{input.manifest:q}} {{input.metrics:q}} {layout.RESULTS}"
    return python(f"stefan_eqx.report {part} {files} {options}")


plan = make_plan()
