"""A workbook's sheets as tab-separated text, so that the later stages need not know of workbooks."""

import io
import json
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

from stefan_eqx.errors import InputError, quote, suggest
from stefan_eqx.readings.limits import SHEET_BYTES, WORKBOOK_MEMORY, WORKBOOK_SECONDS

_REMEDY = "Save the sheet as CSV"


def read_sheets(path: Path, raw: bytes, sheet: str | None) -> dict[str, str]:
    """The text of the named sheet, or else of each visible one, by its name.

    A few kilobytes with one cell in the far corner make calamine ask for gigabytes, and abort if it cannot have them.
    So it runs in a process of its own, with its memory capped.
    """
    if raw.startswith(b"PK"):
        _require_small(path, raw)
    script = Path(__file__).with_name("workbook_process.py")
    command = [
        sys.executable,
        "-P",
        str(script),
        str(WORKBOOK_MEMORY),
        json.dumps(sheet and sheet[:100]),
    ]
    try:
        run = subprocess.run(command, input=raw, capture_output=True, timeout=WORKBOOK_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{path}: reading it takes over the limit of {WORKBOOK_SECONDS} s. {_REMEDY}"
        ) from None
    if run.returncode:
        cause = f"it is damaged, or its cells spread over more than the limit of {WORKBOOK_MEMORY / 1e6:.0f} MB"
        raise InputError(f"{path}: this workbook cannot be read: {cause}. {_REMEDY}")
    answer = json.loads(run.stdout)
    if "error" in answer:
        raise InputError(
            f"{path}: this is not a workbook that can be read ({quote(answer['error'])}). {_REMEDY}"
        )
    if not answer["sheets"]:
        cause = (
            f"there is no sheet {quote(sheet)}. {suggest(sheet, answer['names'])}"
            if sheet
            else "it has no sheet"
        )
        raise InputError(f"{path}: {cause}")
    return answer["sheets"]


def _require_small(path: Path, raw: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            # The sizes are the archive's own word. A member that is larger fails its checksum at the size stated.
            is_sound = size > SHEET_BYTES or (_is_deflated(archive) and archive.testzip() is None)
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        OverflowError,
        RuntimeError,
        ValueError,
    ):
        size, is_sound = 0, False
    if not is_sound:
        raise InputError(f"{path}: this workbook or archive is damaged. {_REMEDY}")
    if size > SHEET_BYTES:
        raise InputError(
            f"{path}: it unpacks to {size / 1e6:,.0f} MB, over the limit of {SHEET_BYTES / 1e6:,.0f} MB"
        )


def _is_deflated(archive: zipfile.ZipFile) -> bool:
    """Workbooks know no other compression, and zipfile unpacks the others with no bound on memory."""
    return all(
        member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        for member in archive.infolist()
    )
