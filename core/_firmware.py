"""Where the hand-written C lives, and which of it a piece of generated code needs."""

import functools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

# `resolve` follows the links of a strict editable install back to the source tree.
FIRMWARE = Path(__file__).resolve().parent.parent / "firmware"

_GROUPS = ("runtime", "signal", "features", "kernels", "stages")
_INCLUDE = re.compile(r'^\s*#\s*include\s+"(icc_\w+)\.h"', re.MULTILINE)


@functools.cache
def library_paths() -> Mapping[str, Path]:
    """Every file of the library, by its place in a bundle, which is in include/ or src/."""
    paths: dict[str, Path] = {}
    for group in _GROUPS:
        files = sorted((FIRMWARE / group).glob("icc_*.[ch]"))
        if not files:
            raise FileNotFoundError(f"{FIRMWARE / group} has lost its C; install implantc again.")
        for file in files:
            paths[f"{'include' if file.suffix == '.h' else 'src'}/{file.name}"] = file
    return paths


def library_files(sources: Iterable[str]) -> dict[str, str]:
    """The library files that these C texts need, by their place in a bundle.

    Including "icc_x.h" brings include/icc_x.h, src/icc_x.c if there is one, and all they include.
    """
    paths = library_paths()
    files: dict[str, str] = {}
    unread = list(sources)
    while unread:
        for module in _INCLUDE.findall(unread.pop()):
            for name in (f"include/{module}.h", f"src/{module}.c"):
                if name in paths and name not in files:
                    files[name] = paths[name].read_text(encoding="utf-8")
                    unread.append(files[name])
    return dict(sorted(files.items()))
