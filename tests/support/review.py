"""Builds a bundle's C as a firmware engineer would, with no help from implantc."""

import subprocess
import sys

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from support.tools import need_program

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wvla", "-Werror"]
SANITISED = ("-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
CORES = ("cortex-m0plus", "cortex-m4", "cortex-m33", "cortex-m55")


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")
    return done.stdout


def cross_compiler(toolchain, core):
    hard = core == "cortex-m55"
    if toolchain == "gcc":
        need_program("arm-none-eabi-gcc")
        float_abi = f"-mfloat-abi={'hard' if hard else 'soft'}"
        return ["arm-none-eabi-gcc", "-mthumb", f"-mcpu={core}", float_abi]
    target = f"thumb-freestanding-{'eabihf' if hard else 'eabi'}"
    cpu = f"-mcpu={core.replace('-', '_')}{'+mve' if hard else ''}"
    return [sys.executable, "-m", "ziglang", "cc", "-target", target, cpu, "-g0"]


def sources_of(bundle):
    return sorted((bundle / "firmware/src").glob("*.c"))


def build_for_host(program, bundles, *mains, flags=()):
    need_program("cc")
    includes = [f"-I{bundle / 'firmware/include'}" for bundle in bundles]
    sources = [source for bundle in bundles for source in sources_of(bundle)]
    run("cc", *STRICT, *flags, *includes, *sources, *mains, "-o", program)
    return program


def read_objects(paths):
    """The symbols that the objects need from outside, those they define, and any writable data."""
    needed, defined, writable = set(), set(), []
    for path in paths:
        with path.open("rb") as file:
            elf = ELFFile(file)
            for symbol in elf.get_section_by_name(".symtab").iter_symbols():
                if symbol["st_info"]["bind"] != "STB_LOCAL":
                    (needed if symbol["st_shndx"] == "SHN_UNDEF" else defined).add(symbol.name)
            for section in elf.iter_sections():
                if section["sh_flags"] & SH_FLAGS.SHF_WRITE and section["sh_size"]:
                    writable.append(f"{path.name}: {section.name}")
    return needed - defined, defined, writable
