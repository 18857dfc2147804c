"""`make test-slurm`: the profile against a real Slurm."""

import os
import re
import shutil

import pytest
from checkout import METRICS, TINY_ADAM, Checkout, wait_for
from slurm import already_configured, cluster, output_of

pytestmark = pytest.mark.slurm
STEPS = 40_000  # long enough to be submitted on its own
CONFIG = {
    "methods": {"adam": TINY_ADAM | {"steps": STEPS}},
    "experiments": {
        "1d1p-direct": {"problem": "config/problems/1d1p.yaml", "given": ["initial", "boundaries"]},
        "1d1p-inverse2": {
            "problem": "config/problems/1d1p.yaml",
            "given": ["measurements"],
            "measurements": [20, 30, 40],
            "noise": [0.01],
            "methods": ["gauss-newton"],
        },
    },
}


@pytest.fixture
def commands(tmp_path_factory):
    if already_configured():
        pytest.fail(
            "This machine has a Slurm of its own, which the test must not touch.", pytrace=False
        )
    if not shutil.which("apt-get"):
        pytest.fail(
            "The test takes Slurm from Debian's packages, and this machine has no apt-get.",
            pytrace=False,
        )
    with cluster(tmp_path_factory.mktemp("slurm")) as folder:
        yield folder


def test_a_cancelled_training_is_retried_and_the_metrics_match_a_local_run(tmp_path, commands):
    local, remote = Checkout(tmp_path / "local", CONFIG), Checkout(tmp_path / "remote", CONFIG)
    for study in local, remote:
        study.checkpoint_often()
    local.snakemake(METRICS)

    def trainings():
        """Return id, state, memory, minutes and cores of the long training's jobs, oldest first."""
        listing = output_of(
            commands / "squeue",
            "--states=all",
            "--sort=i",
            "--noheader",
            "--format=%i %T %m %l %C %k",
        )
        return [
            line.split()[:5]
            for line in listing.splitlines()
            if re.search("rule_train.*1d1p-direct", line)
        ]

    remote.env["PATH"] = f"{commands}{os.pathsep}{remote.env['PATH']}"
    quick = [
        "--slurm-init-seconds-before-status-checks",
        "2",
        "--seconds-between-status-checks",
        "2",
    ]
    log, checkpoint = (
        tmp_path / "snakemake.log",
        remote / "results/runs/1d1p-direct/adam/seed0/checkpoint.npz",
    )
    with (
        log.open("w") as file,
        remote.start(
            "--profile", "workflow/profiles/slurm", *quick, cores=None, stdout=file
        ) as process,
    ):
        try:
            wait_for(lambda: checkpoint.exists() or process.poll() is not None, "a checkpoint")
            assert process.poll() is None, log.read_text()
            output_of(commands / "scancel", trainings()[0][0])
            wait_for(lambda: len(trainings()) == 2, "the retry")
            assert [job[2:] for job in trainings()] == [
                ["1500M", "30:00", "1"],
                ["3000M", "1:00:00", "1"],
            ]
            assert process.wait(timeout=600) == 0, log.read_text()
        finally:
            process.kill()

    assert [job[1] for job in trainings()] == ["CANCELLED", "COMPLETED"]
    resumed = re.search(
        r"checkpoint at step (\d+)", (remote / "logs/train/1d1p-direct/adam/seed0.log").read_text()
    )
    assert 0 < int(resumed[1]) < STEPS
    assert (remote / METRICS).read_bytes() == (local / METRICS).read_bytes()
    assert (remote / "results/report.html").exists()
    assert "The report is" in log.read_text()
    submitted = output_of(
        commands / "squeue", "--states=all", "--noheader", "--format=%C %k"
    ).splitlines()
    assert [line.split()[0] for line in submitted if "short" in line] == ["1"], (
        "three short runs share one core"
    )
