"""This script reads a workbook on standard input, and writes its sheets as JSON on standard output.

`decoding` runs it. Its one argument is a JSON object with the limit on its `memory` in bytes, and
the name of the `sheet` to read, or null for all that are visible.
"""

import csv
import io
import json
import re
import sys
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any

_DAY_ZERO = datetime(1899, 12, 31)
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def _cell_text(cell: Any) -> str:
    """Return a cell's value as one line of text, spelled so that it is read back unambiguously."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    # An elapsed time that has reached 24 hours arrives as a date just after the epoch.
    if isinstance(cell, date) and cell.year <= _DAY_ZERO.year + 1:
        cell = datetime.fromisoformat(cell.isoformat()) - _DAY_ZERO
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return "{:.0f}:{:02.0f}:{:06.3f}".format(*divmod(minutes, 60), seconds)
    return " ".join(str(cell).replace("\0", " ").split())


def _read_workbook(wanted: str | None) -> dict[str, Any]:
    """Return the `names` of all sheets and the text of the wanted `sheets`, or else an `error`."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        sheets = {}
        for about in book.sheets_metadata:
            is_wanted = (
                about.name.strip().casefold() == wanted.strip().casefold()
                if wanted
                else about.visible == calamine.SheetVisibleEnum.Visible
            )
            if is_wanted and about.typ == calamine.SheetTypeEnum.WorkSheet:
                # The empty area stays, so that rows and columns keep the numbers that users see.
                rows = book.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
                text = io.StringIO()
                csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
                    map(_cell_text, row) for row in rows
                )
                sheets[about.name] = text.getvalue()
    except calamine.CalamineError as error:
        return {"error": str(error)}
    return {"names": book.sheet_names, "sheets": sheets}


if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    # Windows has no such limits, and macOS refuses the one on memory.
    with suppress(ImportError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (request["memory"],) * 2)
    json.dump(_read_workbook(request["sheet"]), sys.stdout)
