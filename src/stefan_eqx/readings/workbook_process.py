"""The script that `workbook.read_sheets` runs: a workbook on standard input, its sheets as JSON on standard output."""

import argparse
import csv
import io
import json
import re
import sys
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

_DAY_ZERO = datetime(1899, 12, 31)
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if (
        isinstance(cell, datetime) and cell.year <= 1900
    ):  # An elapsed time that has passed 24 hours.
        cell = cell - _DAY_ZERO
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(cell).replace("\0", " ").split())


def _sheets(wanted: str | None) -> dict[str, Any]:
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        sheets = {}
        for about in book.sheets_metadata:
            is_shown = about.visible == calamine.SheetVisibleEnum.Visible
            is_wanted = (
                about.name.strip().casefold() == wanted.strip().casefold() if wanted else is_shown
            )
            if is_wanted and about.typ == calamine.SheetTypeEnum.WorkSheet:
                # The empty area stays, so that rows and columns have the numbers that the user sees.
                rows = book.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
                text = io.StringIO()
                csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
                    map(_text, row) for row in rows
                )
                sheets[about.name] = text.getvalue()
    except calamine.CalamineError as error:
        return {"error": str(error)}
    return {"names": book.sheet_names, "sheets": sheets}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("memory", type=int, help="the limit, in bytes")
    parser.add_argument("sheet", type=json.loads, help="its name in JSON, or null")
    arguments = parser.parse_args()
    with suppress(
        ImportError, ValueError
    ):  # Windows has no such limits, and macOS refuses this one.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (arguments.memory,) * 2)
    json.dump(_sheets(arguments.sheet), sys.stdout)
