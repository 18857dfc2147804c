"""LabVIEW may save no times, but only the first one, `X0`, and their interval, `Delta_X`."""

import math
import re
from pathlib import Path

from stefan_eqx.errors import InputError
from stefan_eqx.readings.numerals import read_numbers


def with_counted_times(path: Path, text: str) -> str:
    """Return the text with a time in each row, if it is such a file, and else as it is."""
    if not (found := re.search(r"\nDelta_X([\t,])", text[:100_000])):
        return text
    separator, lines = found[1], text.split("\n")
    settings, count, latest = {"X0": 0.0, "Delta_X": 0.0}, 0, -math.inf
    # The column of times is empty, or else missing along with its heading.
    has_column = re.search(r"(?im)^x_value|^time.*\n[-+.\d]", text)
    lead = "" if has_column else separator
    for at, line in enumerate(lines):
        if line.startswith((f"X0{separator}", f"Delta_X{separator}")):
            name, *cells = filter(None, line.split(separator))
            values = set(read_numbers({name: cells}, separator, None)[name].values)
            settings[name], count = values.pop() if len(values) == 1 else math.nan, 0
        elif settings["Delta_X"] and re.match(rf"{separator}+[-+.\dN]", lead + line):
            time = settings["X0"] + count * settings["Delta_X"]
            if not time > latest:
                raise InputError(
                    f"{path}, line {at + 1}: X0 and Delta_X do not give this row one time that "
                    "follows those above. Save each segment and each rate in a file of its own"
                )
            if lead and count == 0:
                lines[at - 1] = f"X_Value{lead}{lines[at - 1]}"
            lines[at], count, latest = f"{time:.12e}{lead}{line}", count + 1, time
    return "\n".join(lines)
