"""The solver that docs/architecture.md shows, added as it says."""

import json
import re
import subprocess
import sys

from checkout import ROOT, Checkout


def test_a_new_method_is_one_folder_and_one_line(tmp_path):
    checkout, (code,) = (
        Checkout(tmp_path),
        re.findall(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S),
    )
    (folder := checkout / "src/stefan_eqx/solvers/frozen").mkdir()
    (folder / "__init__.py").touch()
    (folder / "method.py").write_text(code)
    checkout.edit(
        "src/stefan_eqx/solvers/methods.py", "_HOMES = (", '_HOMES = ("frozen.method:FROZEN",'
    )

    def python(*arguments):
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=checkout.env,
            capture_output=True,
            text=True,
        )

    solved = python(
        "-m",
        "stefan_eqx.cli",
        "solve",
        "config/problems/1d2p.yaml",
        "--method",
        "frozen",
        "--out",
        "out",
    )
    assert solved.returncode == 3, solved.stderr
    assert (
        "on fresh points" in json.loads((tmp_path / "out/summary.json").read_text())["reasons"][0]
    )
    assert (
        python("-c", "import stefan_eqx; print(stefan_eqx.load('out').front(t=0.5))").stdout
        == "1.0\n"
    )
