"""JAX's cache may be empty, full, damaged, shared, switched off or out of reach."""

import os
import subprocess
import sys

import pytest
from checkout import ROOT

pytestmark = pytest.mark.slow

PROBLEM = ROOT / "config/problems/1d1p.yaml"
# This solves as the command does, but writes no report, which would take half of the time.
WITHOUT_REPORT = """
import sys, stefan_eqx
from stefan_eqx.solvers.runtime import jax_runtime
problem, _, method, _, out = sys.argv[1:]
with jax_runtime():
    stefan_eqx.solve(stefan_eqx.read_problem(problem), method).save(out)
"""
COMMAND = "-m", "stefan_eqx.cli", "solve"


class Solves:
    """These are solves of one problem by `method`, which share a cache in `folder`."""

    def __init__(self, folder, method):
        self.folder, self.method, self.count = folder, method, 0

    def at_once(self, processes=1, program=("-c", WITHOUT_REPORT), **variables):
        """Return the distinct saved solutions, and how often JAX found code in its cache."""
        env = {
            **os.environ,
            "XDG_CACHE_HOME": str(self.folder / "cache"),
            "JAX_LOG_COMPILES": "1",
            **variables,
        }
        command = [sys.executable, *program, PROBLEM]
        outs = [self.folder / f"out{self.count + index}" for index in range(processes)]
        self.count += processes
        options = {"env": env, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started = [
            subprocess.Popen([*command, "--method", self.method, "--out", out], **options)
            for out in outs
        ]
        said = "".join([process.communicate()[0] for process in started])
        assert [process.returncode for process in started] == [0] * processes, said
        assert "Error" not in said
        saved = {
            (out / "solution.npz").read_bytes() + (out / "solution.json").read_bytes()
            for out in outs
        }
        return saved, said.count("Persistent compilation cache hit")

    def entries(self):
        return list(self.folder.glob("cache/stefan-eqx/jax/*/*-cache"))


@pytest.mark.long
def test_results_have_the_same_bytes_whatever_the_cache_holds(tmp_path):
    solves = Solves(tmp_path, "natural-gradient")
    without, hits = solves.at_once(JAX_ENABLE_COMPILATION_CACHE="false")
    assert (hits, (tmp_path / "cache/stefan-eqx").exists()) == (0, False)
    assert solves.at_once(3)[0] == without

    for entry in solves.entries():
        entry.write_bytes(entry.read_bytes()[:100])
    assert solves.at_once()[0] == without
    warm = solves.at_once(program=COMMAND)
    assert warm == (without, pytest.approx(len(solves.entries()), abs=1))
    assert len(solves.entries()) > 1


def test_a_cache_that_cannot_be_made_is_done_without(tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert Solves(tmp_path, "gauss-newton").at_once(program=COMMAND)[1] == 0
