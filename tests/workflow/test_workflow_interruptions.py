"""Kills, damaged checkpoints and a disk that takes no more, through the real Snakemake."""

import contextlib
import os
import re
import resource
import signal

import pytest
from checkout import METRICS, TINY_ADAM, Checkout, wait_for

pytestmark = pytest.mark.slow

RUN = "1d1p-inverse2/adam/M10-noise0.01-seed0"
CHECKPOINT = f"results/runs/{RUN}/checkpoint.npz"


def small_study(folder, **adam):
    grid = {
        "problem": "config/problems/1d1p.yaml",
        "given": ["measurements"],
        "measurements": [10],
        "noise": [0.01],
    }
    study = Checkout(
        folder, {"methods": {"adam": TINY_ADAM | adam}, "experiments": {"1d1p-inverse2": grid}}
    )
    study.checkpoint_often()
    return study


def interrupt(study, how):
    """Signal Snakemake and its jobs once the training has saved anew, and return their output.

    A terminal or a scheduler signals them in the same way.
    """

    def saved():
        with contextlib.suppress(FileNotFoundError):
            return (study / CHECKPOINT).stat().st_mtime_ns

    before = saved()
    with study.start(METRICS, start_new_session=True) as process:
        try:
            wait_for(
                lambda: saved() not in (None, before) or process.poll() is not None, "a checkpoint"
            )
        finally:
            os.killpg(process.pid, how)
        output = process.communicate()[0]
    assert not study.trainings(), output
    return output


def test_an_interrupted_training_resumes_and_ends_with_the_same_bytes(tmp_path):
    whole, broken = (small_study(tmp_path / name, steps=20_000) for name in ("whole", "broken"))
    whole.snakemake(METRICS, cores=2)

    (broken / CHECKPOINT).parent.mkdir(parents=True)
    (broken / CHECKPOINT).write_bytes(b"PK\x03\x04 cut short")
    assert "is damaged. It is set aside" in interrupt(broken, signal.SIGINT)
    first = int(re.search(r"at step (\d+)", interrupt(broken, signal.SIGKILL))[1])
    broken.snakemake("--unlock")
    second = int(
        re.search(r"Resuming from the checkpoint at step (\d+)", broken.snakemake(METRICS))[1]
    )

    assert 0 < first < second < 20_000
    for file in (
        METRICS,
        *(
            f"results/runs/{RUN}/{name}"
            for name in ("solution.npz", "solution.json", "history.csv")
        ),
    ):
        assert (broken / file).read_bytes() == (whole / file).read_bytes(), file
    assert not (broken / CHECKPOINT).exists()


@pytest.mark.long
def test_a_job_that_outlives_snakemake_needs_no_extra_flag(tmp_path):
    study = small_study(tmp_path)
    with study.start(METRICS) as process:
        wait_for((study / f"logs/train/{RUN}.log").exists, "the training")
        process.kill()
        process.communicate()  # until the job, too, has closed the pipe
    assert list(study.trainings()) == [RUN]
    study.snakemake("--unlock")
    study.snakemake(METRICS)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
@pytest.mark.long
def test_a_disk_that_takes_no_more_fails_the_job_and_leaves_nothing_half_written(tmp_path):
    study = small_study(tmp_path, depth=2, width=300)
    with study.start(METRICS) as process:
        # The limit is below the size of the weights.
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (300_000, 300_000))
        output = process.communicate()[0]
    assert process.returncode != 0
    assert re.search(rf"Error: results/runs/{RUN}/\w+\.npz: File too large", output), output
    assert "Traceback" not in output
    assert {path.name for path in (study / "results/runs").rglob("*") if path.is_file()} <= {
        "checkpoint-clock.json"
    }
