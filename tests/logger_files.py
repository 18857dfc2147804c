"""A logger's file beside a small problem that reads it."""

from problem_files import write_problem

from stefan_eqx import read_problem

DOMAIN = {"x": [0, 2], "t": [0, 400_000]}
SI = {"units": {"length": "m", "time": "s", "temperature": "°C"}}


def write_log(folder, text, changes=(), **measurements):
    (folder / "log.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    stated = {"file": "log.csv", "probes": {"A": 0.1}} | measurements
    return write_problem(folder, **{"domain": DOMAIN, "measurements": stated, **dict(changes)})


def read_log(*arguments, **measurements):
    return read_problem(write_log(*arguments, **measurements)).readings
