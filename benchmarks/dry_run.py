"""Measure how a dry run's time and memory grow: `python benchmarks/dry_run.py [SEEDS ...]`.

Each size of the whole study is planned in a new scratch folder.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from stefan_eqx.study.project import init


def dry_run(seeds: list[int], folder: str) -> tuple[float, float, str]:
    """CPU seconds, peak megabytes, and what Snakemake printed."""
    command = [sys.executable, "-m", "snakemake", "--dry-run", "--config", f"seeds={seeds}"]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        output = "".join(process.stdout or ())
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(output)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=[1, 20])
    print("| seeds | trainings | jobs | CPU time | memory |\n" + "| ---: " * 5 + "|")
    for count in parser.parse_args().seeds:
        with tempfile.TemporaryDirectory() as folder:
            init(Path(folder))
            seconds, memory, output = dry_run(list(range(count)), folder)
        trainings, jobs = (
            re.findall(rf"^{rule} +(\d+)", output, re.MULTILINE)[0] for rule in ("train", "total")
        )
        print(f"| {count} | {trainings} | {jobs} | {seconds:.1f} s | {memory:.0f} MB |")


if __name__ == "__main__":
    main()
