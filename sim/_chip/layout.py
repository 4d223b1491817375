"""Links a program for the simulator, and gives it a target's memory."""

from collections.abc import Sequence

from implantc.core._face import builder
from implantc.sim._chip.chip import Memory
from implantc.sim._elf import Image, built_image
from implantc.sim._program import Program
from implantc.sim._targets import Target

# Nothing is at 0, so that a null pointer is a stray access. The stack grows down from the data.
_FLASH, _DATA = 0x0800_0000, 0x2800_0000
# The caller's own memory, such as an ADC's buffer of samples.
BUFFER = 0x6000_0000
# A program that leaves less than this of the target's RAM doesn't fit, and runs on a larger chip.
_LEAST_STACK = 1024
_SPARE_STACK = 2**17

# Constants start a page of their own, which lets the simulator see every read of them.
_SCRIPT = f"""
SECTIONS
{{
    .text {_FLASH:#x} : {{ *(.text .text.*) }}
    .rodata ALIGN(1024) : {{ *(.rodata .rodata.*) }}
    . = {_DATA:#x};
    .data : {{ *(.data .data.*) }}
    .bss : {{ *(.bss .bss.* COMMON) }}
    /DISCARD/ : {{ *(.ARM.exidx* .ARM.extab*) }}
}}
"""


def link(program: Program, core: str, keep: Sequence[str]) -> Image:
    """An image of the symbols in `keep` and all that they use. The first is a function."""
    path = builder.build_image(
        program.sources,
        core,
        f"ENTRY({keep[0]})\n{_SCRIPT}",
        toolchain=program.toolchain,
        keep=keep,
        flags=program.flags,
        owner=program.owner,
    )
    return built_image(path)


def fits(image: Image, target: Target) -> bool:
    """Whether the target has room for the image, before any stack."""
    flash = sum(part.size for part in image.sections if part.stored)
    ram = sum(part.size for part in image.sections if part.writable)
    return flash <= target.flash_bytes and ram <= target.ram_bytes


def memory_for(image: Image, target: Target, buffer_bytes: int) -> Memory:
    """The target's flash and RAM, or more of either where the image needs it."""
    flash_end = max(part.end for part in image.sections if not part.writable)
    data_end = max((part.end for part in image.sections if part.writable), default=_DATA)
    free = target.ram_bytes - (data_end - _DATA)
    bottom = _DATA - (free if free >= _LEAST_STACK else _SPARE_STACK)
    return Memory(
        flash=(_FLASH, max(flash_end, _FLASH + target.flash_bytes)),
        ram=[(bottom, data_end), (BUFFER, BUFFER + buffer_bytes)],
        stack=(bottom, _DATA),
    )
