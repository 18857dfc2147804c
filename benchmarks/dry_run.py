"""How a dry run's time and memory grow with the number of jobs: `python benchmarks/dry_run.py [SEEDS ...]`.

Each size is planned twice in a scratch folder: with no results, and with every output present and current.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from stefan_eqx.report.session import make_plan
from stefan_eqx.study.project import init


def dry_run(seeds: list[int]) -> tuple[float, float, str]:
    """CPU seconds, peak megabytes, and what Snakemake printed."""
    command = [sys.executable, "-m", "snakemake", "--dry-run", "--config", f"seeds={seeds}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        output = "".join(process.stdout or ())
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(output)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output


def pretend_finished(seeds: list[int]) -> int:
    """Give every task empty outputs and its receipt, and return the number of trainings."""
    plan = make_plan(yaml.safe_load(Path("config/config.yaml").read_text()) | {"seeds": seeds}, {}, [])
    for task in plan.tasks.values():
        for path in map(Path, task.outputs):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        task.write_receipt()
    return len(plan.manifest.runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=[1, 20])
    print("| seeds | trainings | jobs | nothing done | a job | all done | memory |\n" + "| ---: " * 7 + "|")
    for count in parser.parse_args().seeds:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            init(Path())
            seeds = list(range(count))
            fresh, fresh_memory, output = dry_run(seeds)
            jobs = int(re.findall(r"^total +(\d+)", output, re.MULTILINE)[0])
            trainings = pretend_finished(seeds)
            done, done_memory, output = dry_run(seeds)
            if "Nothing to be done" not in output:
                sys.exit(output)
        print(
            f"| {count} | {trainings} | {jobs} | {fresh:.1f} s | {1000 * fresh / jobs:.1f} ms | {done:.1f} s "
            f"| {max(fresh_memory, done_memory):.0f} MB |"
        )


if __name__ == "__main__":
    main()
