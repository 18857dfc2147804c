"""A copy of the project to run the real Snakemake in, whose source and configuration a test may edit."""

import csv
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[1]
TINY_ADAM = {"steps": 20, "depth": 1, "width": 8, "batch": 16}
METRICS = "results/metrics.csv"
# A script's background job inherits an ignored SIGINT, which a user at a terminal never has.
SNAKEMAKE = "import signal, snakemake.cli; signal.signal(signal.SIGINT, signal.default_int_handler); snakemake.cli.main()"


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return result


def micromamba(prefix, *arguments, cwd=None):
    """Create an environment from conda-forge."""
    assert shutil.which("micromamba"), (
        "This test makes an environment with micromamba, which is not on the path."
    )
    create = (
        "micromamba",
        "create",
        "--yes",
        "--quiet",
        "--override-channels",
        "--channel",
        "conda-forge",
    )
    env = {
        name: value
        for name, value in os.environ.items()
        if name not in ("PYTHONPATH", "VIRTUAL_ENV")
    }
    done = subprocess.run(
        [*create, "--prefix", prefix, *arguments], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


class Checkout:
    def __init__(self, root, config=None, copy_of=None):
        self.root = root
        if copy_of:
            shutil.copytree(copy_of.root, root)
        else:
            for part in "src", "workflow", "config", "profiles":
                shutil.copytree(ROOT / part, root / part)
            shutil.copy(ROOT / "Snakefile", root)
        self.env = {**os.environ, "PYTHONPATH": str(root / "src")}
        self.env.pop("PYTHONDONTWRITEBYTECODE", None)
        if config:
            self.configure(config)

    def __truediv__(self, path):
        return self.root / path

    def configure(self, config):
        (self / "config/config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))

    def append(self, path, text="EDITED = True\n"):
        """Change a file, and date it long ago."""
        with (self / path).open("a") as file:
            file.write(text)
        os.utime(self / path, (0, 0))

    def edit(self, path, old, new):
        text = (self / path).read_text()
        assert old in text
        (self / path).write_text(text.replace(old, new))

    def checkpoint_often(self):
        self.edit(
            "src/stefan_eqx/solvers/checkpoint.py",
            "\nINTERVAL_SECONDS = ",
            "\nINTERVAL_SECONDS = 0.02 * ",
        )

    def start(self, *arguments, cores=1, **options):
        command = [
            sys.executable,
            "-c",
            SNAKEMAKE,
            *arguments,
            *(["--cores", str(cores)] if cores else []),
        ]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, **options}
        return subprocess.Popen(command, cwd=self.root, env=self.env, text=True, **options)

    def snakemake(self, *arguments, succeeds=True, **options):
        with self.start(*arguments, **options) as process:
            output = process.communicate()[0]
        assert (process.returncode == 0) == succeeds, output
        return output

    def planned_rules(self, *arguments):
        return set(
            re.findall(
                r"^ *(?:local)?rule (\w+):", self.snakemake(*arguments, "--dry-run"), re.MULTILINE
            )
        )

    def planned_trainings(self, *arguments):
        return set(
            re.findall(r"log: \S*logs/train/(\S+)\.log", self.snakemake(*arguments, "--dry-run"))
        )

    def products(self):
        """The bytes of what a reader opens."""
        results = self / "results"
        files = [*results.glob("*.*"), *results.glob("tables/*"), *results.glob("figures/*")]
        return {
            str(path.relative_to(results)): path.read_bytes() for path in files if path.is_file()
        }

    def trainings(self):
        """When each run's model was written, by the run's name."""
        runs = self / "results/runs"
        return {
            str(path.parent.relative_to(runs)): path.stat().st_mtime_ns
            for path in runs.rglob("solution.npz")
        }

    def metrics(self):
        return list(csv.DictReader((self / METRICS).read_text().splitlines()))
