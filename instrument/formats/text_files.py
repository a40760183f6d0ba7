"""Text files, however an editor or a spreadsheet encoded them."""

import codecs
import locale
import re
import sys
from pathlib import Path

from instrument.errors import InstrumentError
from instrument.formats.file_formats import TEXT, file_format

MAX_TEXT_BYTES = 64 * 2**20

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def read_text(path: str | Path) -> str:
    """The file's text, without a byte-order mark and with "\\n" ending each line."""
    path = Path(path)
    data = _read_bytes(path)
    if (found := file_format(path)) is not TEXT and data:
        cure = "Copy it again" if found.kind == "damaged" else "Save it as plain text"
        raise InstrumentError(f"{path} is not a text file: it is {found.name}. {cure}.")
    return text_of(data, path)


def lossless_encoding(data: bytes) -> str:
    """One in which the data's ASCII can be edited, and every other byte comes back as it was."""
    marked = (encoding for mark, encoding in _MARKS if data.startswith(mark))
    encoding = next(marked, None) or _unmarked_utf16(data)
    return "latin-1" if encoding in (None, "utf-8") else str(encoding)


def text_of(data: bytes, path: Path) -> str:
    """As `read_text`, of what was read from `path`."""
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InstrumentError(
            f"{path} is not valid {error.encoding.upper()} at byte {error.start}: it is damaged "
            "or cut short. Save it again as UTF-8."
        ) from error
    # DOS tools end a file with Ctrl-Z, instruments pad names with NULs, and joining files leaves
    # byte-order marks inside. A whole sector of NULs is lost data.
    text = re.sub(r'(?<!\0)\0{1,511}(?=[\s,;"])|\ufeff', "", text.rstrip("\x1a\0"))
    if "\0" in text:
        raise InstrumentError(f"{path} is not a text file. Export or save it as plain text.")
    return re.sub(r"\r+\n|\r", "\n", text)


def _read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InstrumentError(f"{path} is a folder. Name a file.")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except FileNotFoundError as error:
        twin = path.with_name(path.name + ".txt")
        cure = f"There is a {twin.name}: rename it." if twin.is_file() else "Check the path."
        raise InstrumentError(f"{path} does not exist. {cure}") from error
    except OSError as error:
        raise InstrumentError(
            f"{path} cannot be read: {error.strerror}. Check its permissions, and close it in "
            "other programs."
        ) from error
    if len(data) > MAX_TEXT_BYTES:
        raise InstrumentError(
            f"{path} is larger than the limit of {MAX_TEXT_BYTES // 2**20} MB for a text file. "
            "Check that it is the right file."
        )
    return data


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data[len(mark) :].decode(encoding)
    if wide := _unmarked_utf16(data):
        return data.decode(wide)
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    if 2 * strays <= len(re.findall(r"[^\0-\x7f]", text)):  # UTF-8, perhaps edited in a code page
        return _STRAY_BYTE.sub(lambda stray: _legacy(bytes([ord(stray[0]) & 0xFF])), text)
    return _legacy(data)


def _legacy(data: bytes) -> str:
    # What Windows calls "ANSI" is the code page of the PC that saved the file.
    try:
        return data.decode(locale.getencoding() if sys.platform == "win32" else "cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
