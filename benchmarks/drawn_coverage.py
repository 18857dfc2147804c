"""Fit whole problems that are drawn at random, and count the verified intervals that miss.

Usage: python benchmarks/drawn_coverage.py [FIRST_SEED [COUNT]]

tests/drawn_problems.py draws the problems, and makes their readings by independent solvers. Each
problem's outcome is printed to standard error as a line of JSON, and the table to standard output.
"""

import json
import os
import sys
import tempfile
import time
import traceback
from multiprocessing import get_context
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from drawn_problems import Drawn, draw, errors_in_half_widths, quantity_errors

import stefan_eqx
from stefan_eqx.solvers.runtime import jax_runtime


def outcome(drawn: Drawn) -> dict:
    """Solve a drawn problem, and return its traits, its verdict and its errors."""
    row = {name: value for name, value in vars(drawn).items() if name not in ("case", "quantities")}
    start = time.process_time()
    try:
        with tempfile.TemporaryDirectory() as folder, jax_runtime():
            solution = stefan_eqx.solve(drawn.case.problem(Path(folder)))
    except (stefan_eqx.InputError, stefan_eqx.TrainingError) as error:
        return row | {"verified": False, "reasons": [str(error)], "errors": {}, "quantities": {}}
    return row | {
        "verified": solution.verdict.verified,
        "reasons": solution.verdict.reasons,
        "errors": errors_in_half_widths(drawn.case, solution),
        "quantities": quantity_errors(drawn, solution),
        "seconds": round(time.process_time() - start, 1),
    }


def outcome_of_seed(seed: int) -> dict:
    """Draw and solve the problem of this seed, and print its outcome."""
    try:
        row = {"seed": seed, **outcome(draw(seed))}
    except Exception:
        traceback.print_exc()  # The other problems go on.
        return {"seed": seed, "crashed": True}
    print(json.dumps(row), file=sys.stderr, flush=True)
    return row


def table(rows: list[dict]) -> str:
    """Return the outcomes by kind of problem, as a Markdown table."""
    groups = {
        kind: [r for r in rows if r["kind"] == kind] for kind in sorted({r["kind"] for r in rows})
    }
    groups["drifting noise"] = [row for row in rows if row["drifts"]]
    groups["over 4000 readings"] = [row for row in rows if row["readings"] > 4000]
    lines = [
        "| problems | drawn | determined | of those, verified "
        "| verified intervals | that hold | worst, in half-widths "
        "| quantities | that hold | worst |",
        "| --- " * 10 + "|",
    ]
    for name, group in (groups | {"all": rows}).items():
        verified = [row["verified"] for row in group if row["is_determined"]]
        kinds = [
            np.array([e for row in group if row["verified"] for e in row[kind].values()])
            for kind in ("errors", "quantities")
        ]
        if verified and all(map(len, kinds)):
            held = (f"| {len(e)} | {np.mean(e <= 1):.1%} | {e.max():.2f} " for e in kinds)
            counts = f"| {name} | {len(group)} | {len(verified)} | {np.mean(verified):.1%} "
            lines.append(f"{counts}{''.join(held)}|")
    return "\n".join(lines)


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 20_000
    count = int(sys.argv[2]) if sys.argv[2:] else 300
    # Compiled code piles up in a process, so each is replaced now and then.
    with get_context("spawn").Pool(maxtasksperchild=25) as pool:
        rows = list(pool.imap(outcome_of_seed, range(first, first + count)))
    print(table([row for row in rows if "crashed" not in row]))
    if crashed := [row["seed"] for row in rows if "crashed" in row]:
        sys.exit(f"These seeds crashed, and are not in the table: {crashed}")
