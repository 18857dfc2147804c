"""JAX's persistent cache under `stefan-eqx solve`: empty, full, damaged, shared, switched off and out of reach."""

import os
import subprocess
import sys

import pytest
from checkout import ROOT


class Solves:
    def __init__(self, folder, method):
        self.folder, self.method, self.count = folder, method, 0

    def at_once(self, processes=1, **variables):
        """Each process's saved solution, and how often JAX said that it found what it was about to compile."""
        env = {
            **os.environ,
            "XDG_CACHE_HOME": str(self.folder / "cache"),
            "JAX_LOG_COMPILES": "1",
            **variables,
        }
        command = [
            sys.executable,
            "-m",
            "stefan_eqx.cli",
            "solve",
            ROOT / "config/problems/1d1p.yaml",
        ]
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


def test_results_have_the_same_bytes_whatever_the_cache_holds(tmp_path):
    solves = Solves(tmp_path, "natural-gradient")
    without, hits = solves.at_once(JAX_ENABLE_COMPILATION_CACHE="false")
    assert (hits, (tmp_path / "cache/stefan-eqx").exists()) == (0, False)
    assert solves.at_once(3)[0] == without

    for entry in solves.entries():
        entry.write_bytes(entry.read_bytes()[:100])
    assert solves.at_once()[0] == without
    assert solves.at_once() == (without, pytest.approx(len(solves.entries()), abs=1))
    assert len(solves.entries()) > 1


def test_a_cache_that_cannot_be_made_is_done_without(tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert Solves(tmp_path, "gauss-newton").at_once()[1] == 0
