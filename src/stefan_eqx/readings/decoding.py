"""A file's bytes are decoded to text, within limits on its size.

Text may be in any encoding that editors, spreadsheets and loggers write. A workbook's sheets become
tab-separated text, so that the later stages need not know of workbooks.
"""

import codecs
import io
import json
import re
import subprocess
import sys
import unicodedata
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from stefan_eqx.errors import LONGEST_TEXT, InputError, quote, suggest


@dataclass(frozen=True)
class FileLimits:
    """These limits are far above real use, and let a stray file be refused at once."""

    size: int = 250_000_000
    """A text file, or a workbook when unpacked, may have this many bytes."""
    rows: int = 5_000_000
    """A sheet may have this many rows."""
    columns: int = 1_000
    """A sheet may have this many columns."""
    head_lines: int = 500
    """The header must be among this many first lines, which are called the sheet's head."""
    cells: int = 15_000_000
    """The columns that are used may hold this many cells."""
    workbook_memory: int = 750_000_000
    """The process that reads a workbook may take this many bytes of memory."""
    workbook_seconds: int = 300
    """The process that reads a workbook may run for this many seconds."""


LIMITS = FileLimits()

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_WINDOWS_1252 = {
    byte.decode(errors="surrogateescape"): byte.decode("cp1252", errors="replace")
    for byte in map(int.to_bytes, range(128, 256))
}
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_REMEDY = "Save the sheet as CSV"


def read_text(path: Path, most_bytes: int) -> str:
    """Return the text of a file that is no workbook, and has at most `most_bytes`."""
    return _plain_text(path, _read_bytes(path, most_bytes))


def read_sheets(path: Path, name: str | None) -> dict[str | None, str]:
    """Return the text of a workbook's sheet `name`, or else of each visible one, by its name.

    A text file counts as one sheet, whose name is None.
    """
    raw = _read_bytes(path, LIMITS.size)
    if raw.startswith(_WORKBOOK_SIGNATURES):
        return _workbook_sheets(path, raw, name)
    if name is not None:
        raise InputError(f"{path}: this is a text file, and has no sheets. Remove the key sheet")
    return {None: _plain_text(path, raw)}


def _megabytes(size: int, digits: int = 0) -> str:
    return f"{size / 1e6:,.{digits}f} MB"


def _read_bytes(path: Path, most_bytes: int) -> bytes:
    """Return the file's bytes. Raise InputError if it is missing, unreadable or too large."""
    try:
        if not path.is_file():
            raise InputError(
                f"{path}: {'this is not a file' if path.exists() else 'there is no such file'}"
            )
        if (size := path.stat().st_size) > most_bytes:
            raise InputError(
                f"{path}: its {_megabytes(size, 1)} are over the limit of {_megabytes(most_bytes)}"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _plain_text(path: Path, raw: bytes) -> str:
    """Return the file's text, with no byte-order mark and with every line ended by a line feed."""
    if raw.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path}: this is a workbook or an archive, not text")
    # A logger that loses power leaves its file padded with zeros; DOS ends one with Ctrl-Z.
    text = unicodedata.normalize("NFC", _decode(raw)).lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is not plain text, or it is damaged. Save it as UTF-8")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    """Decode the bytes as UTF-32, UTF-16, UTF-8 or Windows-1252, whichever they appear to be."""
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(marks):
            return raw.decode(encoding, errors="replace")
    # UTF-16 with no mark shows in the zero that is every second byte of plain letters.
    opening = raw[: 2 * LONGEST_TEXT]
    even, odd = opening[::2].count(0), opening[1::2].count(0)
    if abs(odd - even) > len(opening) / 4:
        return raw.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    with suppress(UnicodeDecodeError):
        return raw.decode("utf-8")
    # Bytes that are not UTF-8 are Windows-1252. Digits are the same in every such code page, so a
    # wrong guess can garble a name but never a number.
    text = raw.decode("utf-8", errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: _WINDOWS_1252[stray[0]], text)


def _workbook_sheets(path: Path, raw: bytes, name: str | None) -> dict[str | None, str]:
    """Return the text of the workbook's sheet `name`, or else of each visible one, by its name.

    A few kilobytes with one cell in the far corner make calamine ask for gigabytes, and abort if it
    cannot have them. So it runs in a process of its own, with its memory capped.
    """
    if raw.startswith(b"PK"):
        _require_sound_archive(path, raw)
    script = Path(__file__).with_name("workbook_process.py")
    request = json.dumps({"memory": LIMITS.workbook_memory, "sheet": name and name[:LONGEST_TEXT]})
    try:
        run = subprocess.run(
            [sys.executable, "-P", str(script), request],
            input=raw,
            capture_output=True,
            timeout=LIMITS.workbook_seconds,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{path}: reading it takes over the limit of {LIMITS.workbook_seconds} s. {_REMEDY}"
        ) from None
    if run.returncode:
        raise InputError(
            f"{path}: this workbook cannot be read: it is damaged, or its cells spread over more "
            f"than the limit of {_megabytes(LIMITS.workbook_memory)}. {_REMEDY}"
        )
    answer = json.loads(run.stdout)
    if "error" in answer:
        raise InputError(
            f"{path}: this is not a workbook that can be read ({quote(answer['error'])}). {_REMEDY}"
        )
    if answer["sheets"]:
        return answer["sheets"]
    raise InputError(
        f"{path}: there is no sheet {quote(name)}. {suggest(name, answer['names'])}"
        if name
        else f"{path}: it has no sheet"
    )


def _require_sound_archive(path: Path, raw: bytes) -> None:
    """Raise InputError if a zip archive is damaged, or unpacks to more than the limit."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            # Workbooks know no other compression, and zipfile unpacks the others with no bound on
            # memory.
            is_deflated = all(
                member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                for member in archive.infolist()
            )
            # The archive may understate a member's size, but then that member fails its checksum.
            is_sound = size > LIMITS.size or (is_deflated and archive.testzip() is None)
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        OverflowError,
        RuntimeError,
        ValueError,
    ):
        is_sound = False
    if not is_sound:
        raise InputError(f"{path}: this workbook or archive is damaged. {_REMEDY}")
    if size > LIMITS.size:
        raise InputError(
            f"{path}: it unpacks to {_megabytes(size)}, over the limit of {_megabytes(LIMITS.size)}"
        )
