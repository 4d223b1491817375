"""Starts a harness on this computer."""

import contextlib
import functools
import importlib
import io
import math
import sys
from pathlib import Path

import cffi

from implantc.core import InputError
from implantc.core._face import cached
from implantc.sim._elf import built_image
from implantc.sim._harness.process import ProcessLine
from implantc.sim._harness.protocol import Harness
from implantc.sim._program import Program, board_files

_ENTRY = "implantc_run_host"
_DECLARATION = f"void {_ENTRY}(uint32_t most_seconds);"
# What a chip does in this many instructions, any computer does within a second.
_INSTRUCTIONS_A_SECOND = 200_000_000


def start_on_host(program: Program) -> Harness:
    """`program` includes one of the harness's programs, which define `implantc_obey`."""
    library = with_host_harness(program).library()
    seconds = math.ceil(program.most_instructions / _INSTRUCTIONS_A_SECOND)
    line = ProcessLine(
        [sys.executable, "-I", "-S", str(_worker()), str(library), str(seconds)],
        place=f"{program.owner}, on the host engine",
        patience_s=60 + 30 * seconds,
    )
    return Harness(line, name_function=functools.partial(_function_at, library))


def with_host_harness(program: Program) -> Program:
    """Of the two systems' files, the one that doesn't apply builds to nothing."""
    names = ("implantc_harness.h", "implantc_host.h", "serve.c", "host.c")
    names_by_system = ("host_posix.c", "host_windows.c")
    return program.with_sources(board_files(*(f"harness/{n}" for n in names + names_by_system)))


def _worker() -> Path:
    """A script that binds a library and runs it. It is cffi's parsed form, which starts quickly."""
    backend = importlib.import_module("_cffi_backend")
    search = f"import sys\nsys.path.append({str(Path(str(backend.__file__)).parent)!r})\n"
    run = f"\nlibrary = ffi.dlopen(sys.argv[1])\nlibrary.{_ENTRY}(int(sys.argv[2]))\n"

    def build(path: Path) -> None:
        ffi = cffi.FFI()
        ffi.cdef(_DECLARATION)
        ffi.set_source("worker", None)
        with contextlib.redirect_stdout(io.StringIO()):
            ffi.emit_python_code(str(path))
        path.write_text(search + path.read_text("utf-8") + run, encoding="utf-8")

    return cached(".py", [cffi.__version__, search, _DECLARATION, run], build)


def _function_at(library: Path, distance: int) -> str | None:
    try:
        image = built_image(library)
    except InputError:  # only on Linux is a library an ELF file
        return None
    return image.function_name(image.by_name[_ENTRY].address + distance)
