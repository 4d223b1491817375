"""Remembers what was read from a file or a folder that thousands of recordings share."""

import functools
import os
import time
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from implantc.core import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_MOST_REMEMBERED = 16
# A second change within one tick of the file system's clock would leave its time as it was.
_FINE_TICK_S = 0.05
_COARSE_TICK_S = 2.0


def until_changed(
    read: Callable[Concatenate[Path, Arguments], Result],
) -> Callable[Concatenate[Path, Arguments], Result]:
    """Callers share the result, so they must not change it. A refusal is remembered too."""

    @functools.lru_cache(maxsize=_MOST_REMEMBERED)
    def remembered(_version: Hashable, *arguments: Hashable) -> Result | InputError:
        try:
            return read(*arguments)  # type: ignore[arg-type, call-arg]
        except InputError as error:
            return error

    def reader(path: Path, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        version = _version(path)
        if version is None or keywords:
            return read(path, *arguments, **keywords)
        result = remembered(version, path, *arguments)
        if isinstance(result, InputError):
            raise InputError(str(result))
        return result

    return reader


@until_changed
def names_in(folder: Path) -> dict[str, str]:
    """A folder's entries in order, by their names in lower case. Nothing, if it can't be read."""
    try:
        return {name.casefold(): name for name in sorted(os.listdir(folder))}  # noqa: PTH208
    except OSError:
        return {}


def _version(path: Path) -> Hashable | None:
    try:
        status = path.stat()
    except OSError:
        return None
    tick_s = _FINE_TICK_S if status.st_ctime_ns % 10**9 else _COARSE_TICK_S
    if abs(time.time() - status.st_ctime) < tick_s:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
