"""This script fuzzes the readers of logs, formulas and problem files, guided by coverage.

Any input must be read, or raise an InputError.

    pip install --target /tmp/atheris atheris
    PYTHONPATH=/tmp/atheris python tests/fuzz.py /tmp/corpus -max_total_time=1800

Flags are libFuzzer's. It starts from the examples and the tests' files, and keeps what it learns in
the first folder. An input that crashes or hangs is saved as crash-* or timeout-*; pass that file in
place of the folder to run it again.
"""

import ast
import json
import logging
import random
import re
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stefan_eqx"]):
    from stefan_eqx import InputError
    from stefan_eqx.problem.data_files.loader import DataFileLoader
    from stefan_eqx.problem.data_files.measurement_files import read_measurements
    from stefan_eqx.problem.file.reader import read_with_summaries
    from stefan_eqx.problem.formula import parse
    from stefan_eqx.problem.measurements import Units
    from stefan_eqx.problem.overview import describe_file, overview
    from stefan_eqx.problem.schema import DataFile, Measurements
    from stefan_eqx.problem.serialisation import from_json, to_json
    from stefan_eqx.problem.symbol_table import SymbolTable
    from stefan_eqx.problem.unstated import require_determined

ROOT = Path(__file__).parents[1]
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)
# The first line of a log's input picks among these.
FORMS = [
    {"probes": {"A": "0.1"}},
    {"probes": {"A": "0.1", "B": "0.2"}},
    {"probes": {"column 2": "0.1"}},
    {"probes": {"column 4": "0.1"}, "time": ["column 1", "column 2"]},
    {},
    {"front": "A"},
    {"column": "A"},
    {"column": None},
]
HINTS = [
    {},
    {"time_zone": "Europe/Berlin"},
    {"decimal": ","},
    {"time": "t"},
    {"time_format": "%d/%m/%y %H:%M"},
    {},
]
STARTS = [None, None, "2026-03-14 09:00", "2026-03-14 09:00+01:00", "09:00"]
WORDS = [
    "",
    "0",
    "-1",
    "00",
    "24",
    "60",
    "9999",
    "0001",
    "1e308",
    "-1e308",
    "1e-320",
    "nan",
    "-999",
    "1773478800",
    "1773478800000",
    "٣",
    "²",
    "1,234",
    "1.234",
    "(1)",
    "1-",
    "°F",
    "K",
    "min",
    "PM",
    "Z",
    "+19:59",
    "CET",
    "Mar",
    "ſep",
    "14.03.26",
    "03/04/26",
    "2026-10-25",
    "02:30",
    "9.30",
    "t",
    "x",
    "y",
    "u",
    "A",
    "Date",
    "Time",
    "Unit",
    "(mm:ss)",
    "column 1",
    "[]",
    "{}",
    "[1, 2]",
    "{file: fixed.csv}",
    "null",
    "air",
    "depth",
    "h",
    "1 / 0",
    "sqrt(-1)",
    "x^x",
    "exp(999)",
    "%d",
    "%z",
    "%",
    "\n",
    "\t",
    ";",
    ",",
    " ",
    '"',
    "#",
]
PROBLEM = """
units: {length: m, time: s, temperature: °C}
domain: {x: [0, 1], t: [0, 60], start: 2026-03-14 09:00:00}
unknown: {h: {value: 5, sd: 1}, depth: 0.2}
tables: {air: {file: fixed.csv, column: A, time: t, time_format: '%Y-%m-%d %H:%M', time_zone: UTC}}
layers:
  - {name: skin, thickness: 0.1, conductivity: 1 + u^2, heat_capacity: 2}
  - {solid: {conductivity: 2, heat_capacity: 1}, liquid: {conductivity: 1, heat_capacity: 2},
     latent_heat: 9, melting: [-1, 0], contact_resistance: 0.1,
     initial: {temperature: {file: fixed.csv}}}
initial: {temperature: 5 - x, liquid_fraction: 1}
boundaries: {x_min: {heat_flux: h * (air - u)}, x_max: {temperature: 5}}
measurements:
  - {file: fixed.csv, probes: {A: depth}, unit: °F, missing: [-88], noise: 0.1, offset_sd: 0.2,
     lag: 3}
  - {file: fixed.csv, columns: {x: x, u: u}, decimal: .}
"""


def read_log(data):
    """Read a log as a table or as measurements, in the way that its first three bytes choose."""
    (form, hint, start), text = data[:3].ljust(3), data[3:]
    (FOLDER / "log.csv").write_bytes(text)
    stated = {"file": "log.csv", **HINTS[hint % len(HINTS)], **FORMS[form % len(FORMS)]}
    units = Units(length="m", time="s", temperature="K") if form & 8 else Units()
    domain = {"x": (0, 2), "t": (0, 60 if hint & 8 else 1e6)}
    loader = DataFileLoader(FOLDER, domain, units, STARTS[start % 5])
    if "column" in stated:
        loader.read_table(("boundaries", "x_min", "temperature"), DataFile(**stated))
    else:
        read_measurements(loader, Measurements(**stated), SymbolTable({}, {}, {}))
    describe_file(loader.summaries[0], units)


def read_formula(data):
    """Parse a formula, write it out, and evaluate it."""
    formula = parse(data.decode(errors="replace"))
    assert parse(formula.text) == formula and formula.latex
    formula(dict.fromkeys(formula.names, 0.5))


def read_problem(data):
    """Read a problem file, describe it, and take it through JSON."""
    text = data.decode(errors="replace")
    # The paths that the file names must stay within the scratch folder.
    if re.search(r"(?<![\w)] )(?<![\w)])/|\.\.|\\", text):
        return
    (FOLDER / "problem.yaml").write_bytes(data)
    problem, _ = read_with_summaries(FOLDER / "problem.yaml")
    overview(problem)
    from_json(json.loads(json.dumps(to_json(problem), allow_nan=False)))
    require_determined(problem)


READERS = [read_log, read_log, read_formula, read_problem]


def one_input(data):
    """Hand the input to the reader that its first byte chooses."""
    with suppress(InputError):
        READERS[data[0] % len(READERS) if data else 0](data[1:])


def mutate(data, most, seed):
    """Return a changed input, half the time with whole words or lines swapped.

    Changes of single bytes seldom get past a regular expression.
    """
    dice = random.Random(seed)
    if len(data) < 5 or dice.random() < 0.5:
        return atheris.Mutate(data, most)
    parts = re.split(
        dice.choice([rb"([\w.]+)", rb"(\d+)", rb"([^,;\t\n:{}\[\]]+)", rb"(.*\n)"]), data[1:]
    )
    at = dice.randrange(len(parts)) | (len(parts) > 1)
    parts[at : at + dice.randrange(2)] = [
        dice.choice([dice.choice(parts), dice.choice(WORDS).encode()])
    ]
    return (data[:1] + b"".join(parts))[:most]


def seeds():
    """Yield the first inputs: the shipped problems, their formulas, and the logs in the tests."""
    yield b"\3" + PROBLEM.encode()
    for path in [*ROOT.glob("examples/*/*.yaml"), *ROOT.glob("config/problems/*.yaml")]:
        text = re.sub("#.*", "", path.read_text())
        yield b"\3" + text.encode()
        yield from (b"\2" + formula.encode() for formula in re.findall(r": ([^{\n]*[*(].*)", text))
    trees = (ast.parse(path.read_text()) for path in ROOT.glob("tests/readings/*.py"))
    texts = {
        node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)
    }
    texts = sorted(text for text in texts if isinstance(text, str) and re.search(r"\d", text))
    hours = "".join(
        f"2026-{day} {hour:02}:30;1\n" for day in ("03-29", "10-25") for hour in (0, 1, 2, 2, 3, 4)
    )
    for at, text in enumerate([*texts, "t;A\n" + hours, "t;A\n" + hours[114:]]):
        log = text if "\n" in text else f"t;A\n{text};1\n2026-03-14 09:00;{text}"
        yield from (bytes([0, form, 0, 0]) + log.encode() for form in (0, at % 16))


if __name__ == "__main__":
    logging.disable()
    warnings.simplefilter("error")
    (FOLDER / "fixed.csv").write_text("t,A,x,u\n2026-03-14 09:00,1,0,1\n2026-03-14 09:01,2,1,2\n")
    (FOLDER / "logger.csv").write_text("Time;Floor;Middle;Top\n0;1;2;3\n5000;1;2;3\n")
    if not (corpus := Path(sys.argv[1])).exists():
        corpus.mkdir()
        for number, seed in enumerate(seeds()):
            (corpus / f"seed-{number}").write_bytes(seed)
    atheris.Setup(
        [sys.argv[0], "-timeout=20", "-max_len=4096", *sys.argv[1:]],
        one_input,
        custom_mutator=mutate,
    )
    atheris.Fuzz()
