"""Builds an image for one of QEMU's boards, and starts a harness on it."""

import math
import shutil
import struct
import sys
from dataclasses import dataclass
from pathlib import Path

from implantc.core import InputError
from implantc.core._face import FIRMWARE, builder
from implantc.sim._elf import built_image
from implantc.sim._harness.process import ProcessLine
from implantc.sim._harness.protocol import Harness
from implantc.sim._program import Program, board_files

START_UP_FILES = ("qemu/implantc_mps.h", "qemu/startup.c", "qemu/semihosting.c")
# No window, console or network: a program reaches the computer only by semihosting.
QUIET_OPTIONS = (
    *("-display", "none", "-monitor", "none", "-serial", "none", "-nic", "none"),
    *("-semihosting-config", "enable=on,target=native"),
)

_QEMU = "qemu-system-arm"
# An instruction takes 2^6 ns of the board's time, so that SysTick ticks at least once for each.
_INSTRUCTION_SHIFT = 6
_TIMER_PERIOD = 2**24
_SLOWEST_INSTRUCTIONS_A_SECOND = 2_000_000


@dataclass(frozen=True)
class Board:
    machine: str
    clock_hz: int
    boot: int  # where the core finds its vectors
    flash: int  # 16 MiB of memory that stands in for it
    ram: int
    ram_bits: int = 22  # it has 2 to this power of bytes

    def linker_script(self) -> str:
        symbols = ("boot", "flash", "ram", "ram_bits")
        places = "".join(f"implantc_{name} = {getattr(self, name):#x};\n" for name in symbols)
        return places + (FIRMWARE / "boards/qemu/link.ld").read_text(encoding="utf-8")


BOARDS = {
    "m0plus": Board("mps2-an385", 25_000_000, 0, 0x2100_0000, 0x2000_0000),
    "m4": Board("mps2-an386", 25_000_000, 0, 0x2100_0000, 0x2000_0000),
    "m33": Board("mps2-an505", 20_000_000, 0x1000_0000, 0x8000_0000, 0x3800_0000),
    "m55": Board("mps3-an547", 32_000_000, 0, 0x6000_0000, 0x6800_0000, ram_bits=27),
}


class BoardTooSmallError(InputError):
    pass


def why_no_qemu() -> str | None:
    if sys.platform == "win32":
        return (
            "The qemu engine doesn't run on Windows, as it sends raw bytes through QEMU's console, "
            "which is a text stream there; use the sim engine, or run it under WSL."
        )
    if shutil.which(_QEMU):
        return None
    return (
        f"The qemu engine needs {_QEMU}, which isn't on the PATH; install it "
        "(on Debian: apt install qemu-system-arm; on macOS: brew install qemu)."
    )


def board_image(program: Program, core: str) -> Path:
    """The program with start-up code. It defines what implantc_mps.h asks for."""
    board = BOARDS[core]
    files = board_files(*START_UP_FILES)
    try:
        return builder.build_image(
            program.with_sources(files).sources,
            core,
            board.linker_script(),
            toolchain=program.toolchain,
            flags=program.flags,
            owner=program.owner,
        )
    except builder.BuildError as error:
        if "too large for the board" not in error.output:
            raise
        raise BoardTooSmallError(
            f"{program.owner} is too large for QEMU's board, with 16 MiB of flash and "
            f"{2 ** (board.ram_bits - 20)} MiB of RAM; use the host engine"
            + ("." if core == "m55" else ", or an M55 target, whose board has more RAM.")
        ) from None


def qemu_command(image: Path, core: str, instruction_shift: int = _INSTRUCTION_SHIFT) -> list[str]:
    """Each instruction takes 2^shift ns of the board's time, so a run repeats exactly."""
    if reason := why_no_qemu():
        raise InputError(reason)
    return [
        _QEMU,
        *("-machine", BOARDS[core].machine, "-kernel", str(image)),
        *QUIET_OPTIONS,
        *("-icount", f"shift={instruction_shift},sleep=off"),
    ]


def start_on_qemu(program: Program, core: str) -> Harness:
    """`program` includes one of the harness's programs, which define `implantc_obey`."""
    files = board_files("harness/implantc_harness.h", "harness/serve.c", "harness/qemu.c")
    image = board_image(program.with_sources(files), core)
    instructions_per_tick = 1e9 / BOARDS[core].clock_hz / 2**_INSTRUCTION_SHIFT
    periods = math.ceil(program.most_instructions / instructions_per_tick / _TIMER_PERIOD)
    line = ProcessLine(
        qemu_command(image, core),
        place=f"{program.owner}, on the qemu engine",
        patience_s=60 + program.most_instructions / _SLOWEST_INSTRUCTIONS_A_SECOND,
    )
    return Harness(
        line,
        name_function=lambda address: built_image(image).function_name(address & ~1),
        greeting=struct.pack("<I", min(periods, 2**32 - 1)),
        instructions_per_tick=instructions_per_tick,
    )
