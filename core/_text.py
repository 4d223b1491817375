"""Users' text: decoded however it was saved, and made safe to show."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from implantc.core._errors import InputError
from implantc.core._progress import log

_MAX_TEXT_BYTES = 64 * 2**20
_MAX_TOML_BYTES = 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_END_OF_FILE = "\x1a\0"  # DOS's Ctrl-Z, and the padding that some loggers leave


def read_text(path: Path, *, max_bytes: int = _MAX_TEXT_BYTES) -> str:
    """The text of a file, without a byte-order mark and with every line ending as `\\n`."""
    text = _decode(_read_bytes(path, max_bytes), path).lstrip("\ufeff").rstrip(_END_OF_FILE)
    if "\0" in text:
        raise InputError(f"{path} isn't a text file; save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, max_bytes=_MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be settings; check the file.") from None
    except ValueError as error:
        raise InputError(
            f"{path} isn't valid TOML: {error}; {_toml_remedy(text, str(error))}."
        ) from None


def wide_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, by a mark or by UTF-16's pattern of zeros."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:64:2], start[1:64:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd and 0 not in odd:
        return "utf-16-be"
    return None


def decode_field(raw: bytes) -> str:
    """Text whose encoding nobody recorded: UTF-8 where it is valid, else Windows-1252."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def printable(value: object) -> str:
    """Text with a space in place of each character that could steer a terminal."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else " " for letter in text)


def one_line(text: str) -> str:
    """A name or label from a file, as it is kept and compared: printable, trimmed, and in NFC."""
    return " ".join(unicodedata.normalize("NFC", printable(text)).split())


def spreadsheet_text(text: str) -> str:
    """A cell that a spreadsheet won't take for a formula."""
    plain = " ".join(text.split())
    return f"'{plain}" if plain.startswith(("=", "+", "-", "@")) else plain


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file.")
        _check_size(path, path.stat().st_size, max_bytes)
        with path.open("rb") as file:
            # A pipe has no size to go by until it has been read.
            raw = file.read() if path.is_file() else file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path} doesn't exist; check the path.") from None
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}; check the file.") from None
    _check_size(path, len(raw), max_bytes)
    return raw


def _check_size(path: Path, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(
            f"{path} is larger than {max_bytes // 2**20} MiB, the limit for such a file; "
            "check that it is the right one, or split it."
        )


def _decode(raw: bytes, path: Path) -> str:
    marked = wide_encoding(raw[:64])
    try:
        return raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(
                f"{path} starts as {marked.upper()} but is damaged at byte {error.start}; "
                "save it again as UTF-8."
            ) from None
    if b"\0" not in raw:
        log.info(
            f"{path} isn't UTF-8, so it is read as Windows-1252; "
            "if letters look wrong, save it as UTF-8."
        )
    return decode_field(raw)


def _toml_remedy(text: str, complaint: str) -> str:
    """Name the habits of word processors and locales, which tomllib only calls invalid."""
    place = re.search(r"at line (\d+)", complaint)
    lines = text.split("\n")
    line = lines[int(place[1]) - 1] if place else lines[-1]
    if re.search(r"[\u201c\u201d\u2018\u2019]", line):
        return "write straight quotes in place of curly ones"
    if re.search(r"=\s*[-+]?\d+,\d+", line):
        return "write a decimal point in place of the comma"
    if re.search(r"[\u00a0\u200b\u202f]", line):
        return "that line holds an invisible or no-break space, so type it again"
    if "\\" in line:
        return "put a path with backslashes in single quotes"
    if line.strip() and "=" not in line and not line.lstrip().startswith("["):
        return "write a setting as key = value, and start a title or comment with #"
    return "correct that line"
