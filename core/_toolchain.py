"""Compiles and links C for this computer and for Cortex-M cores. Every step is cached.

Sources are given as a mapping from a relative path to its content. Each .c and .S file in it is
built, and headers are found in its folder `include`.
"""

import functools
import importlib.metadata
import importlib.util
import os
import platform
import posixpath
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from implantc.core._cache import cache_folder, cached
from implantc.core._errors import InputError, suggest
from implantc.core._files import write_files
from implantc.core._firmware import FIRMWARE
from implantc.core._progress import progress

TOOLCHAINS = ("clang", "gcc")

Sources = Mapping[str, str | bytes]


@dataclass(frozen=True)
class _Core:
    triple: str
    flags: tuple[str, ...]
    runtime_cpu: str  # zig's name of the core whose run-time library it uses


_CORES = {
    "m0plus": _Core("thumbv6m", ("-mcpu=cortex-m0plus", "-mfloat-abi=soft"), "cortex_m0plus"),
    "m4": _Core("thumbv7em", ("-mcpu=cortex-m4", "-mfloat-abi=soft"), "cortex_m4"),
    "m33": _Core("thumbv8m.main", ("-mcpu=cortex-m33", "-mfloat-abi=soft"), "cortex_m4"),
    # Helium shares the FPU's registers, so a soft-float build would turn it off.
    "m55": _Core("thumbv8.1m.main", ("-mcpu=cortex-m55", "-mfloat-abi=softfp"), "cortex_m4"),
}
CORES = tuple(_CORES)

_COMMON_FLAGS = ("-std=c99", "-O2", "-ffunction-sections", "-fdata-sections", "-Iinclude")
# Anywhere in a line, as a comment or an editor's byte-order mark may come first.
_INCLUDE = re.compile(rb'#\s*include\s*(?:["<]([^">\n]+)|\w)')
_MOST_ERROR_LETTERS = 300
_SYSTEMS = {"darwin": "macos", "win32": "windows"}
_LIBRARY_SUFFIXES = {"macos": ".dylib", "windows": ".dll"}


class BuildError(InputError):
    """The compiler or the linker refused. `output` is all that it said."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output


def why_no_compiler(toolchain: str, core: str | None) -> str | None:
    """What is missing to build for a core, or for this computer if `core` is None."""
    if toolchain not in TOOLCHAINS:
        return f"There is no toolchain '{toolchain}'; {suggest(toolchain, TOOLCHAINS)}"
    if toolchain == "clang" and _zig() is None:
        return (
            "The C compiler is missing, as the Python package ziglang isn't installed; "
            "run `pip install ziglang`, or give --toolchain gcc."
        )
    if toolchain == "gcc" and shutil.which(_gcc(core)) is None:
        package = "gcc" if core is None else "gcc-arm-none-eabi libnewlib-arm-none-eabi"
        return (
            f"--toolchain gcc needs {_gcc(core)}, which isn't on the PATH; install it "
            f"(on Debian: apt install {package}), or give --toolchain clang."
        )
    return None


def build_library(
    sources: Sources,
    *,
    toolchain: str = "clang",
    flags: Sequence[str] = (),
    owner: str = "The C",
    computer: str | None = None,
) -> Path:
    """A shared library for this computer. `owner` begins the message if the build fails.

    With clang, `computer` may name another, as zig does: "aarch64-macos", "x86_64-windows-gnu".
    """
    target = ["-target", computer] if computer else []
    system = computer.split("-")[1] if computer else _SYSTEMS.get(sys.platform, sys.platform)
    flags = [*target, *flags]
    objects = compile_sources(sources, None, toolchain=toolchain, flags=flags, owner=owner)
    if toolchain == "gcc":
        linker = ["gcc", "-shared"]
    elif system == "linux":
        # Straight to lld: `zig cc` would first spend seconds on stubs of libc.
        linker = [str(_zig()), "ld.lld", "-shared", "--eh-frame-hdr", "-znoexecstack"]
    else:
        linker = [str(_zig()), "cc", *target, "-shared"]
    if system == "linux":
        # Without this, a function that has a namesake in the process would be replaced by it.
        linker.append("-Wl,-Bsymbolic" if toolchain == "gcc" else "-Bsymbolic")
    suffix = _LIBRARY_SUFFIXES.get(system, ".so")
    return _link(linker, objects, {}, suffix, _identity(toolchain, None), owner)


def build_image(
    sources: Sources,
    core: str,
    script: str,
    *,
    toolchain: str = "clang",
    keep: Sequence[str] = (),
    flags: Sequence[str] = (),
    owner: str = "The C",
) -> Path:
    """An ELF file laid out by the linker script, with only what it and `keep` can reach."""
    objects = compile_sources(sources, core, toolchain=toolchain, flags=flags, owner=owner)
    options = ["--gc-sections", *(f"--undefined={symbol}" for symbol in keep)]
    if toolchain == "gcc":
        linker = [_gcc(core), "-mthumb", *_CORES[core].flags, "-nostartfiles"]
        linker += [f"-Wl,{option}" for option in options]
    else:
        linker = [str(_zig()), "ld.lld", *options]
        objects.append(_zig_runtime(_CORES[core].runtime_cpu))
    linker += ["-T", "link.ld"]
    return _link(linker, objects, {"link.ld": script}, ".elf", _identity(toolchain, core), owner)


def compile_sources(
    sources: Sources,
    core: str | None,
    *,
    toolchain: str = "clang",
    flags: Sequence[str] = (),
    owner: str = "The C",
) -> list[Path]:
    """An object file for each source, for a core or, if `core` is None, for this computer."""
    if reason := why_no_compiler(toolchain, core):
        raise InputError(reason)
    files = {
        name: content.encode() if isinstance(content, str) else content
        for name, content in sources.items()
    }
    if core is not None:
        files["libc/string.h"] = (FIRMWARE / "boards/libc/string.h").read_bytes()
    command = [*_compiler(toolchain, core), *_COMMON_FLAGS, *flags]
    identity = _identity(toolchain, core)

    def compile_one(name: str) -> Path:
        needed = _with_headers(name, files)

        def build(output: Path) -> None:
            write_files(output.parent, needed)
            _run([*command, "-c", f"./{name}", "-o", output.name], output.parent, owner, "compile")

        return cached(".o", [identity, *command[1:], name, *_flat(needed)], build)

    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        return list(pool.map(compile_one, sorted(n for n in files if n.endswith((".c", ".S")))))


def _compiler(toolchain: str, core: str | None) -> list[str]:
    if core is None:
        # A cache may be shared between computers, so nothing is tuned to this one.
        start = ["gcc"] if toolchain == "gcc" else [str(_zig()), "cc", "-mcpu=baseline", "-g0"]
        return [*start, "-fPIC", "-fasynchronous-unwind-tables", "-fno-optimize-sibling-calls"]
    flags = ["-mthumb", *_CORES[core].flags, "-fomit-frame-pointer", "-Ilibc"]
    if toolchain == "gcc":
        return [_gcc(core), *flags]
    zig = Path(str(_zig()))
    target = f"--target={_CORES[core].triple}-none-eabi"
    return [str(zig), "clang", target, *flags, "-nostdinc", f"-isystem{zig.parent}/lib/include"]


def _link(
    linker: list[str], objects: list[Path], files: Sources, suffix: str, identity: str, owner: str
) -> Path:
    def build(output: Path) -> None:
        write_files(output.parent, files)
        _run([*linker, *map(str, objects), "-o", output.name], output.parent, owner, "link")

    inputs = [identity, *linker[1:], *(path.name for path in objects), *_flat(files)]
    return cached(suffix, inputs, build)


def _zig_runtime(cpu: str) -> Path:
    """The helpers that clang calls, as for division. They take some seconds, once."""
    zig = Path(str(_zig()))
    options = ["-target", "thumb-freestanding-eabi", "-mcpu", cpu, "-OReleaseFast", "-fstrip"]
    options += ["-ffunction-sections", "-fdata-sections", "-fomit-frame-pointer"]
    options += ["-fno-compiler-rt", "-fno-builtin", "-fno-unwind-tables"]

    def build(output: Path) -> None:
        source = zig.parent / "lib" / "compiler_rt.zig"
        command = [str(zig), "build-lib", str(source), *options, f"-femit-bin={output.name}"]
        with progress("Building the compiler's library, once"):
            _run(command, output.parent, "ziglang's run-time library", "compile")

    return cached(".a", [_identity("clang", None), *options], build)


def _with_headers(name: str, files: Mapping[str, bytes]) -> dict[str, bytes]:
    """A source and every file that it might include, so that no other file spoils its cache."""
    needed = {name: files[name]}
    unread = [name]
    while unread:
        for included in _INCLUDE.findall(files[unread.pop()]):
            wanted = posixpath.basename(included.decode(errors="replace"))
            for other in files:
                # An empty name is a macro, which could stand for any file.
                if other not in needed and wanted in ("", posixpath.basename(other)):
                    needed[other] = files[other]
                    unread.append(other)
    return needed


def _flat(files: Sources) -> list[str | bytes]:
    return [part for name in sorted(files) for part in (name, files[name])]


def _run(command: list[str], folder: Path, owner: str, verb: str) -> None:
    caches = {
        "ZIG_LOCAL_CACHE_DIR": str(folder / "zig"),
        "ZIG_GLOBAL_CACHE_DIR": str(cache_folder() / "zig"),
    }
    result = subprocess.run(
        command,
        cwd=folder,
        env={**os.environ, **caches, "LC_ALL": "C"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        check=False,
    )
    if result.returncode != 0:
        output = result.stdout.decode(errors="replace")
        raise BuildError(f"{owner} doesn't {verb}: {_first_error(output)}; correct it.", output)


def _first_error(output: str) -> str:
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    causes = (line for line in lines if re.search(r"\b[Ee]rror:|undefined|multiple def", line))
    line = next(causes, lines[0] if lines else "the compiler was stopped")
    line = re.sub(r"^\./|^(ld\.lld: )?error: |(?<=: )(fatal )?error: |^\S+\.o: ", "", line)
    return line[:_MOST_ERROR_LETTERS].rstrip(".")


def _zig() -> Path | None:
    package = importlib.util.find_spec("ziglang")
    if package is None or package.origin is None:
        return None
    return Path(package.origin).with_name("zig.exe" if sys.platform == "win32" else "zig")


def _gcc(core: str | None) -> str:
    return "gcc" if core is None else "arm-none-eabi-gcc"


@functools.cache
def _identity(toolchain: str, core: str | None) -> str:
    """What, beside its options and sources, decides the compiler's output."""
    if toolchain == "clang":
        version = importlib.metadata.version("ziglang")
    else:
        asked = subprocess.run([_gcc(core), "--version"], capture_output=True, check=False)
        version = asked.stdout.decode(errors="replace")
    return f"{toolchain} {version} {sys.platform} {platform.machine()}"
