"""LabVIEW may save no times, but only the first one, `X0`, and their interval, `Delta_X`."""

import re
from pathlib import Path

from stefan_eqx.errors import InputError

_SETTING = re.compile(r"(X0|Delta_X)(?:\t([-+\d.,\tEe]+)|,([-+\d.,Ee]+))")


def with_counted_times(path: Path, text: str) -> str:
    """Return the text with a time in each row, if it is such a file, and else as it is."""
    if not (found := re.search(r"\nDelta_X([\t,])", text[:100_000])):
        return text
    separator, lines = found[1], text.split("\n")
    settings, count, latest = {"X0": 0.0, "Delta_X": 0.0}, 0, -float("inf")
    # The column of times is empty, or else missing along with its heading.
    lead = separator * (
        "\nX_Value" not in text and not re.search(r"(?im)^time\w*\W.*\n[-+.\d]", text)
    )
    for at, line in enumerate(lines):
        if setting := _SETTING.fullmatch(line):
            values = {cell.replace(",", ".") for cell in line.split(separator)[1:] if cell}
            settings[setting[1]], count = (
                float(values.pop()) if len(values) == 1 else float("nan"),
                0,
            )
        elif settings["Delta_X"] and re.match(rf"{separator}+[-+.\dN]", lead + line):
            time = settings["X0"] + count * settings["Delta_X"]
            if not time > latest:
                raise InputError(
                    f"{path}, line {at + 1}: X0 and Delta_X give this row no one time after those "
                    "above. Save each segment and each rate in a file of its own"
                )
            if lead and count == 0:
                lines[at - 1] = f"X_Value{lead}{lines[at - 1]}"
            lines[at], count, latest = f"{time:.12e}{lead}{line}", count + 1, time
    return "\n".join(lines)
