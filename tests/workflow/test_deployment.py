"""`make test-install` runs a study with no shared disk, under conda, and out of an archive."""

import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from checkout import METRICS, ROOT, TINY_ADAM, Checkout, micromamba

pytestmark = pytest.mark.install
CONFIG = {
    "methods": {
        "gauss-newton": {},
        "mine": {"like": "adam", **TINY_ADAM, "network": "models.py:fourier"},
    },
    "experiments": {
        "slab": {"problem": "slab.yaml", "unknown": {"h": 1}, "measurements": [20], "noise": [0.01]}
    },
}
# A node that has the software and a copy of the sources, but no other file and no variable of the
# submitting host.
NODE = """\
node=$(mktemp -d "{nodes}/XXXXXX")
git ls-files -z | xargs -0 cp --parents --target-directory "$node"
cd "$node" && env -i PATH="{programs}:/usr/bin:/bin" HOME="{nodes}" sh "$1" >log 2>&1
if [ $? = 0 ]; then echo success; else echo failed; fi >status
echo "$node/status"
"""


def small_study(folder):
    study = Checkout(folder, CONFIG)
    for name in "slab.yaml", "models.py":
        shutil.copy(ROOT / "examples/researcher" / name, folder)
    subprocess.run(["git", "init", "--quiet"], cwd=folder, check=True)
    subprocess.run(
        ["git", "add", "Snakefile", "workflow", "config", "slab.yaml", "models.py"],
        cwd=folder,
        check=True,
    )
    return study


@pytest.fixture(scope="module")
def local_metrics(tmp_path_factory):
    study = small_study(tmp_path_factory.mktemp("local"))
    study.snakemake(METRICS, cores=2)
    return (study / METRICS).read_bytes()


def test_nodes_with_no_shared_disk_work_through_a_storage_provider(tmp_path, local_metrics):
    study, storage, nodes = (
        small_study(tmp_path / "study"),
        tmp_path / "storage",
        tmp_path / "nodes",
    )
    nodes.mkdir()
    (tmp_path / "submit").write_text(NODE.format(nodes=nodes, programs=Path(sys.executable).parent))
    options = [
        *(
            "--default-storage-provider",
            "fs",
            "--default-storage-prefix",
            str(storage),
            "--shared-fs-usage",
            "none",
        ),
        *(
            "--executor",
            "cluster-generic",
            "--cluster-generic-submit-cmd",
            f"sh {tmp_path}/submit",
            "--jobs",
            "2",
        ),
        *("--cluster-generic-status-cmd", "cat", "--seconds-between-status-checks", "1"),
    ]
    assert "of 2 runs verified" in study.snakemake(*options)
    assert (storage / METRICS).read_bytes() == local_metrics
    assert (storage / "results/report.html").exists()
    assert not (study / "results").exists()
    assert list(nodes.glob("*/log"))

    changed = "--config", "methods={mine: {steps: 30}}"
    assert study.planned_trainings(*options, *changed) == {"slab/mine/M20-noise0.01-seed0"}
    assert "of 2 runs verified" in study.snakemake(*options, *changed)
    assert (storage / METRICS).read_bytes() != local_metrics


def test_jobs_run_in_their_conda_environment_also_out_of_an_archive(tmp_path, local_metrics):
    micromamba(tmp_path / "conda", "conda")
    study = small_study(tmp_path / "study")
    study.env |= {"PATH": f"{tmp_path}/conda/bin{os.pathsep}{study.env['PATH']}"}
    study.append("src/stefan_eqx/study/workflow/jobs.py", "print('run by', sys.executable)\n")

    def run_in_conda():
        assert "of 2 runs verified" in study.snakemake(
            "--software-deployment-method", "conda", cores=2
        )
        assert (study / METRICS).read_bytes() == local_metrics
        for log in (study / "logs").rglob("*.log"):
            assert f"run by {study / '.snakemake/conda'}" in log.read_text()

    run_in_conda()
    study.snakemake("--archive", str(tmp_path / "study.tar"))
    for folder in ".snakemake", "results", "logs", "workflow", "config":
        shutil.rmtree(study / folder)
    with tarfile.open(tmp_path / "study.tar") as archive:
        archive.extractall(study.root, filter="tar")
    run_in_conda()
