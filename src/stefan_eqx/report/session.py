"""One call of Snakemake: plans the whole workflow as the Snakefile is read, and says the verdict at the end."""

import atexit
import logging
import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from stefan_eqx.errors import InputError
from stefan_eqx.files import write_text
from stefan_eqx.report.plan import plan_report
from stefan_eqx.study.layout import PLANS, REPORT, REPORTED_PLAN, VERDICT
from stefan_eqx.study.plan import Plan, check_factories, plan_jobs, plan_study
from stefan_eqx.study.runner import FORCE_VARIABLE, PLAN_VARIABLE, START_VARIABLE
from stefan_eqx.study.runs import build_manifest
from stefan_eqx.study.tasks import canonical, digest, read_json
from stefan_eqx.study.triggers import set_dates


def start_session(config: Mapping[str, Any], overrides: Mapping[str, Any], is_main_process: bool) -> Plan:
    """Snakemake skips a module's `onstart` and `onsuccess`, so nothing here relies on them."""
    # As part of a command, the interpreter of a moved folder would count as changed code.
    os.environ["STEFAN_EQX_PYTHON"] = sys.executable
    if not is_main_process and PLAN_VARIABLE in os.environ:
        # A cluster job reads the Snakefile again, perhaps after the configuration was edited.
        return Plan.from_json(read_json(Path(os.environ[PLAN_VARIABLE])))
    if _asks_for_snakemakes_report() and not overrides and REPORTED_PLAN.exists():
        # It describes the study that last finished, whichever configuration that had.
        return Plan.from_json(read_json(REPORTED_PLAN))
    try:
        # Snakemake does not tell a Snakefile its targets.
        plan = make_plan(config, overrides, targets=[os.path.relpath(word) for word in sys.argv[1:] if word])
        stored = plan.to_json()
        path = PLANS / f"{digest(stored)}.json"
        write_text(path, canonical(stored))
        set_dates(plan)
    except InputError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {error.filename}: {error.strerror}")
    os.environ.update({PLAN_VARIABLE: str(path), START_VARIABLE: str(time.time())})
    atexit.register(_say_verdict, plan, Path.cwd())
    return plan


def make_plan(config: Mapping[str, Any], overrides: Mapping[str, Any], targets: list[str]) -> Plan:
    plan = plan_study(build_manifest(config, overrides))
    plan_report(plan)
    plan_jobs(plan, targets)
    check_factories(plan)
    return plan


def adjust_snakemake(workflow: Any) -> None:
    """All that goes beyond Snakemake's manual, for want of a documented way. Tests fail if any of it stops working.

    Call it from an input function: Snakemake has these settings only once it builds its graph.
    """
    dag, scheduling = workflow.dag_settings, workflow.scheduling_settings
    # Implies --rerun-incomplete, since a job that was cut short can always be run again.
    dag.force_incomplete = True
    if workflow.is_main_process:
        # A job skips what is up to date, unless the user has asked to run jobs again.
        os.environ[FORCE_VARIABLE] = "1" * bool(dag.forceall or dag.forcetargets or dag.forcerun)
    # Under a limit on the rate of jobs, Snakemake 9.27 starts one more endless timer with each job that ends, and
    # soon spends a core on rescheduling. Its default of 100 a second never binds here; a stricter limit is kept.
    if (limit := scheduling and scheduling.max_jobs_per_timespan) and limit.max_jobs >= 100 * limit.timespan:
        scheduling.max_jobs_per_timespan = None
    # The Slurm plugin asks `sacct` wherever that is installed, and without a database would wait for ever.
    executor = getattr(workflow, "executor_settings", None)
    if executor and getattr(executor, "status_command", None) == "sacct" and _slurm_keeps_no_accounts():
        executor.status_command = "squeue"
    # `--quiet rules` leaves the scheduler's chatter, which would bury the jobs' own progress and errors.
    if "rules" in map(str, workflow.output_settings.quiet or ()):
        logging.getLogger("snakemake.logging").addFilter(_is_not_chatter)


@cache
def _slurm_keeps_no_accounts() -> bool:
    try:
        answer = subprocess.run(["sacct", "--noheader", "--jobs", "1"], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return "storage is disabled" in answer.stdout + answer.stderr


def _is_not_chatter(record: logging.LogRecord) -> bool:
    return not re.match(r"Select jobs to execute|Execute \d+ jobs|Cannot restore .*: no backup", str(record.msg))


def _asks_for_snakemakes_report() -> bool:
    flags = {word.partition("=")[0] for word in sys.argv}
    return bool(flags & {"--report", "--reporter"}) and "--report-after-run" not in flags


def _say_verdict(plan: Plan, folder: Path) -> None:
    """Only if the report is that of this plan, and nothing behind it has changed."""
    if folder.is_dir():
        os.chdir(folder)
        if plan.tasks["report/all"].is_current() and all(task.is_current() for task in plan.tasks.values()):
            print(f"{VERDICT.read_text(encoding='utf-8')}The report is {REPORT.resolve()}", file=sys.stderr)
