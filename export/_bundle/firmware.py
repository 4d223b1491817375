"""A bundle's name, which its files and its C take in place of `icc`."""

import re
from collections.abc import Mapping
from pathlib import Path

from implantc.core import InputError
from implantc.export._bundle.line_breaks import with_short_lines

NAME_PATTERN = r"[A-Za-z][A-Za-z0-9]{0,39}(_[A-Za-z0-9]{1,40}){0,8}"

# NAME.h, NAME_t or NAME_init would clash with these parts of C, POSIX or the example. Case is no
# way out: macros take the name in capitals, and some file systems ignore it.
_RESERVED = re.compile(
    r"u?int(_least|_fast)?(\d+|ptr|max)|s?size|ptrdiff|wchar|wint|char\d+|nullptr|max_align|l*div"
    r"|float|double|fpos|off|pid|[ug]?id|key|mode|dev|ino|time|timer|clock|locale|errno|signal"
    r"|std[a-z]*|string|strings|math|assert|ctype|limits|inttypes|features|endian|alloca|unistd"
    r"|complex|fenv|setjmp|threads|pthread|sem|register|board|arm_(acle|mve)",
    re.IGNORECASE,
)


def check_name(name: str) -> None:
    """A bundle's name begins every C identifier and file name in it."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(
            f"{name!r} can't name a bundle; give --name letters and digits, in words "
            "joined by _, starting with a letter."
        )
    if _RESERVED.fullmatch(name):
        raise InputError(f"'{name}' would clash with a name that C uses; give another --name.")


def default_name(text: str) -> str:
    """A name for the bundle of a model, from the name of its recipe, file or class."""
    words = [word[:30] for word in re.findall(r"[a-z0-9]+", text.lower())[:6]]
    name = "_".join(words)
    if not name or name[0].isdigit() or _RESERVED.fullmatch(name):
        name = "_".join(["model", *words])
    return name


def rename(text: str, name: str) -> str:
    """Turn the prefix `icc` into the bundle's name."""
    renamed = {"icc": name, "ICC": name.upper()}
    return re.sub(r"\b(icc|ICC)(?=_|\.[ch]\b)", lambda match: renamed[match[1]], text)


def write_renamed(folder: Path, name: str, files: Mapping[str, str]) -> None:
    for path, text in files.items():
        file = folder / rename(path, name)
        file.parent.mkdir(parents=True, exist_ok=True)
        renamed = rename(text, name)
        # Only now is the length of each of the detector's lines known.
        file.write_bytes((with_short_lines(renamed) if path == "src/icc.c" else renamed).encode())
