"""A file's bytes as text, in the encodings that editors, spreadsheets and loggers write."""

import codecs
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from stefan_eqx.errors import InputError

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(
                f"{path}: {'this is not a file' if path.exists() else 'there is no such file'}"
            )
        if (size := path.stat().st_size) > most_bytes:
            raise InputError(
                f"{path}: its {size / 1e6:,.1f} MB are over the limit of {most_bytes / 1e6:,.0f} MB"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path, most_bytes: int) -> str:
    return decoded(path, read_bytes(path, most_bytes))


def is_workbook(raw: bytes) -> bool:
    return raw.startswith(_WORKBOOKS)


def decoded(path: Path, raw: bytes) -> str:
    """The file's text, with no byte-order mark and with every line ended by a line feed."""
    if is_workbook(raw):
        raise InputError(f"{path}: this is a workbook or an archive, not text")
    # A logger that loses power leaves its file padded with zeros; DOS ends one with Ctrl-Z.
    text = unicodedata.normalize("NFC", _decode(raw)).lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is not plain text, or it is damaged. Save it as UTF-8")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    # UTF-16 with no mark shows in the zero that is every second byte of plain letters.
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if abs(odd - even) > len(raw[:400]) / 4:
        return raw.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    with suppress(UnicodeDecodeError):
        return raw.decode("utf-8")
    # Bytes that are not UTF-8 are Windows-1252. Digits are the same in every such code page, so a wrong guess can
    # garble a name but never a number.
    text = raw.decode("utf-8", errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: _WINDOWS_1252[ord(stray[0])], text)
