"""Tests run the real Snakemake in a copy of the project, whose files they may edit."""

import csv
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[1]
TINY_ADAM = {"steps": 20, "depth": 1, "width": 8, "batch": 16}
METRICS = "results/metrics.csv"
# A script's background job inherits an ignored SIGINT, which a user at a terminal never has.
SNAKEMAKE = """\
import signal, snakemake.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
snakemake.cli.main()
"""
# Importing Snakemake takes longer than planning a small study. So one process imports it, and each
# call is a fork of that. It never imports stefan_eqx, which each fork takes from its own checkout.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["snakemake.cli", "pydantic.main", "pytest"])


def _snakemake_in_fork(folder, env, arguments, output):
    """Turn this fork into the command `snakemake`, with both of its streams going to `output`."""
    import snakemake.cli

    assert "stefan_eqx" not in sys.modules
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    sys.path[:0] = env.get("PYTHONPATH", "").split(os.pathsep)
    sys.argv = ["snakemake", *map(str, arguments)]
    sys.dont_write_bytecode = False
    with Path(output).open("a") as file:
        for stream in sys.stdout, sys.stderr:
            os.dup2(file.fileno(), stream.fileno())
    snakemake.cli.main()


def snakemake(folder, *arguments, env=os.environ, succeeds=True, cores=1):
    """Run Snakemake in `folder` to its end, and return all that it printed."""
    env = {name: value for name, value in env.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.NamedTemporaryFile("r") as file:
        call = folder, env, [*arguments, "--cores", cores], file.name
        process = FORKS.Process(target=_snakemake_in_fork, args=call)
        process.start()
        process.join()
        output = file.read()
    assert process.exitcode == (0 if succeeds else 1), output
    return output


def wait_for(condition, what, seconds=180):
    """Return what `condition` gives once that is true, and fail if it takes too long."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return result


def read_scores(folder):
    """Return the quantities in a study's metrics.csv, by the run's name."""
    scores = {}
    for row in csv.DictReader((folder / METRICS).read_text().splitlines()):
        run = row["run"].removeprefix("results/runs/")
        scores.setdefault(run, {})[row["quantity"]] = float(row["value"])
    return scores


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
    """A checkout is a copy of the project, or of the folder `copy_of`, in the folder `root`."""

    def __init__(self, root, config=None, copy_of=None):
        self.root = root
        if copy_of:
            shutil.copytree(copy_of, root)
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
        """Replace the study's configuration."""
        (self / "config/config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))

    def append(self, path, text="EDITED = True\n"):
        """Change a file, and date it long ago."""
        with (self / path).open("a") as file:
            file.write(text)
        os.utime(self / path, (0, 0))

    def edit(self, path, old, new):
        """Replace a text, which must be there, in a file."""
        text = (self / path).read_text()
        assert old in text
        (self / path).write_text(text.replace(old, new))

    def checkpoint_often(self):
        """Make trainings write their checkpoints fifty times as often."""
        self.edit(
            "src/stefan_eqx/solvers/checkpoint.py",
            "\nINTERVAL_SECONDS = ",
            "\nINTERVAL_SECONDS = 0.02 * ",
        )

    def start(self, *arguments, cores=1, **options):
        """Start Snakemake in a new Python, and return the process."""
        command = [
            sys.executable,
            "-c",
            SNAKEMAKE,
            *arguments,
            *(["--cores", str(cores)] if cores else []),
        ]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, **options}
        return subprocess.Popen(command, cwd=self.root, env=self.env, text=True, **options)

    def snakemake(self, *arguments, **options):
        """Run Snakemake here to its end, and return all that it printed."""
        return snakemake(self.root, *arguments, env=self.env, **options)

    def run_command(self, *arguments):
        """Do as `snakemake` does, but in a new Python, with this copy's logger plugin."""
        with self.start(*arguments) as process:
            output = process.communicate()[0]
        assert process.returncode == 0, output
        return output

    def planned_rules(self, *arguments):
        """Return the rules that a dry run would run."""
        return set(
            re.findall(
                r"^ *(?:local)?rule (\w+):", self.snakemake(*arguments, "--dry-run"), re.MULTILINE
            )
        )

    def planned_trainings(self, *arguments):
        """Return the names of the runs that a dry run would train."""
        return set(
            re.findall(r"log: \S*logs/train/(\S+)\.log", self.snakemake(*arguments, "--dry-run"))
        )

    def products(self):
        """Return the bytes of the files that a reader opens, by their paths."""
        results = self / "results"
        files = [*results.glob("*.*"), *results.glob("tables/*"), *results.glob("figures/*")]
        return {
            str(path.relative_to(results)): path.read_bytes() for path in files if path.is_file()
        }

    def trainings(self):
        """Return when each run's model was written, by the run's name."""
        runs = self / "results/runs"
        return {
            str(path.parent.relative_to(runs)): path.stat().st_mtime_ns
            for path in runs.rglob("solution.npz")
        }

    def metrics(self):
        """Return the rows of metrics.csv."""
        return list(csv.DictReader((self / METRICS).read_text().splitlines()))
