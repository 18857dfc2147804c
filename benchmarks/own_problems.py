"""Measure the error and CPU time of gauss-newton's defaults on every problem of tests/cases.py.

Usage: python benchmarks/own_problems.py [SEED]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ["PJRT_NPROC"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import cases

import stefan_eqx

if __name__ == "__main__":
    seed, failures = int(sys.argv[1]) if len(sys.argv) > 1 else 0, 0
    print("| problem | error of the front | limit | time |\n| --- | --- | --- | --- |")
    for make in cases.ALL:
        case = make(seed)
        with tempfile.TemporaryDirectory() as folder:
            problem = case.problem(Path(folder))
        start = time.process_time()
        solution = stefan_eqx.solve(problem, seed=seed)
        seconds, error = time.process_time() - start, case.error(solution)
        failed = error > case.limit or not solution.verdict.verified
        failures += failed
        outcome = f"{error:.1e}{' FAILED' * failed}"
        print(f"| {make.__doc__} | {outcome} | {case.limit:.0e} | {seconds:.1f} s |", flush=True)
    sys.exit(bool(failures))
