"""Receipts, batches and the runner, on tasks that only write their own name."""

import os
import sys
from pathlib import Path

import pytest

from stefan_eqx import TrainingError
from stefan_eqx.study import runner, triggers
from stefan_eqx.study.layout import TRIGGER
from stefan_eqx.study.manifest import Manifest
from stefan_eqx.study.plan import Plan, plan_jobs
from stefan_eqx.study.tasks import canonical


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in (runner.PLAN_VARIABLE, "plan.json"), (runner.START_VARIABLE, "0"), (runner.FORCE_VARIABLE, ""):
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(sys, "argv", ["job", ""])
    monkeypatch.setattr(runner.gc, "freeze", lambda: None)
    monkeypatch.setattr(runner.logging, "raiseExceptions", True)
    monkeypatch.setattr(runner, "logger", runner.logging.getLogger("a job under test"))


def planned(rate=1, targets=(), seconds=1):
    plan = Plan(Manifest({}, ()))
    for name in "abc":
        plan.add(f"train/{name}", {"rate": rate if name == "a" else 1}, [Path(name)], seconds=seconds)
    for name in "abc":
        plan.add(f"score/{name}", {}, [Path(f"{name}.score")], [f"train/{name}"])
    plan_jobs(plan, targets)
    triggers.set_dates(plan)
    Path("plan.json").write_text(canonical(plan.to_json()))
    return plan


def run(plan, rule, meanwhile=lambda task: None):
    """The tasks that the rule's jobs did."""
    done = []

    def write(_, task):
        meanwhile(task)
        Path(task.outputs[0]).write_text(task.name)
        done.append(task.subject)

    for job in plan.of_rule(rule):
        sys.argv[1] = job.stamp
        runner.main({rule: write})
    return "".join(done)


def finished():
    plan = planned()
    assert run(plan, "train") == run(plan, "score") == "abc"
    return plan


def test_a_change_redoes_its_own_task_and_what_reads_that():
    finished()
    assert not any(job.is_stale for job in planned().jobs.values())
    plan = planned(rate=2)
    assert all(job.is_stale for job in plan.jobs.values())
    assert plan.pending == ["train/a"]
    assert run(plan, "train") == run(plan, "score") == "a"


def test_an_edited_file_is_stale_and_force_redoes_all(monkeypatch):
    finished()
    Path("b").write_text("edited")
    assert run(planned(), "train") == "b"
    monkeypatch.setenv(runner.FORCE_VARIABLE, "1")
    assert run(planned(), "train") == "abc"


def test_one_failure_leaves_no_receipt_and_does_not_stop_the_batch():
    def fail(task):
        if task.subject == "a":
            Path("a").write_text("half")
            raise TrainingError("it diverged")

    with pytest.raises(SystemExit, match="train/a: it diverged"):
        run(planned(), "train", fail)
    assert planned().pending == ["train/a"]


def test_a_job_refuses_what_another_plan_made_before_it_or_beside_it():
    first, other = planned(), planned(rate=2)
    run(other, "train")
    with pytest.raises(SystemExit, match="a is not what this study planned"):
        run(planned(), "score")
    run(planned(), "train")
    with pytest.raises(SystemExit, match="score/a: a is not what this study planned"):
        run(first, "score", lambda task: other.tasks["train/a"].write_receipt())
    assert not first.tasks["score/a"].is_current()


def test_batches_are_short_and_keep_a_target_apart():
    def batches(plan):
        return ["".join(name[-1] for name in job.tasks) for job in plan.of_rule("train")]

    assert [batches(planned(seconds=seconds)) for seconds in (1, 30, 100)] == [["abc"], ["a", "bc"], ["a", "b", "c"]]
    plan = planned(targets=["b.score"])
    assert (batches(plan), plan.pending) == (["ac", "b"], ["train/b"])


def test_different_targets_get_different_jobs():
    def stamp(target):
        plan = Plan(Manifest({}, ()))
        for name in "abc":
            plan.add(f"tables/{name}", {}, [Path(name)])
        plan_jobs(plan, [target])
        return next(job.stamp for job in plan.jobs.values() if job.tasks == [f"tables/{target}"])

    assert stamp("a") != stamp("b")


def test_the_trigger_is_new_each_time_and_newer_than_any_jobs_oldest_output():
    plan, content = finished(), TRIGGER.read_text()
    os.utime("a", (0, 0))
    triggers.set_dates(plan)
    assert TRIGGER.read_text() != content
    for path in "a", *plan.jobs:
        assert 0 < Path(path).stat().st_mtime < TRIGGER.stat().st_mtime
