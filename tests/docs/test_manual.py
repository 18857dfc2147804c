"""The manual says what the code does: a guide runs as written, and every check is explained."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from checkout import ROOT

from stefan_eqx.checks import Code

NUMBER = r"\d+(?:\.\d+)?"


def shows(printed, line):
    """Tell whether this line was printed, but for its spacing and 2% in any number."""
    pattern = r"\s+".join(
        f"({NUMBER})".join(map(re.escape, re.split(NUMBER, word))) for word in line.split()
    )
    return any(
        all(
            abs(float(got) - float(shown)) <= 0.02 * float(shown)
            for got, shown in zip(found.groups(), re.findall(NUMBER, line), strict=True)
        )
        for found in re.finditer(pattern, printed)
    )


@pytest.mark.slow
def test_the_experiment_guide_runs_as_written(tmp_path, monkeypatch, capfd):
    guide = (ROOT / "docs/guides/experiment.md").read_text(encoding="utf-8")
    (_, installation), *blocks = re.findall(r"```(\w+)\n(.*?)```", guide, re.DOTALL)
    # The environment that runs this test stands in for the one that the guide installs.
    assert installation == "make setup\n. .venv/bin/activate\n"
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)

    names, printed, last_folder = {}, "", tmp_path / "last-folder"
    for language, code in blocks:
        if language == "text":
            assert [line for line in code.splitlines() if not shows(printed, line)] == [], printed
        elif language == "yaml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        else:
            assert language == "sh"
            subprocess.run(["sh", "-ec", f"{code}pwd > '{last_folder}'"], check=True)
            monkeypatch.chdir(last_folder.read_text().strip())
        printed = capfd.readouterr().out


@pytest.mark.slow
def test_the_example_of_parallel_solves_runs_as_written(tmp_path):
    page = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    (program,) = re.findall(r"```python\n(# parallel\.py.*?)```", page, re.DOTALL)
    (tmp_path / "parallel.py").write_text(program, encoding="utf-8")
    files = [
        shutil.copy(ROOT / f"config/problems/{name}.yaml", tmp_path) for name in ("1d1p", "1d2p")
    ]
    printed = subprocess.check_output([sys.executable, tmp_path / "parallel.py", *files], text=True)
    assert printed.count(", verified>") == 2


def test_every_code_has_one_full_row_in_the_page_on_the_verdict():
    page = (ROOT / "docs/verdict.md").read_text(encoding="utf-8")
    tables = page.partition("\n## The checks\n")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \|(?: [^|]+ \|){4}$", tables, re.MULTILINE)
    assert sorted(rows) == sorted(Code)


def test_every_path_on_the_architecture_page_exists():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    paths = set(re.findall(r"`([\w/]+(?:/|\.py|\.smk))`", page)) - {"solvers/frozen/method.py"}
    missing = [
        path
        for path in sorted(paths)
        if not (ROOT / path).exists() and not any((ROOT / "src").rglob(path))
    ]
    assert len(paths) > 40 and missing == []


def test_a_class_name_has_one_meaning():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    names = Counter(re.findall(r"^class _?(\w+)", source, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []
