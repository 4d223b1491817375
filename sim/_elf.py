"""Reads what the simulator needs from an ELF file: its memory image and its symbols."""

import bisect
import functools
import io
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from elftools.common.exceptions import ELFError
from elftools.construct import ConstructError
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from implantc.core import InputError

# What pyelftools raises for a file that is cut short or spoiled.
_DAMAGE = (
    ELFError,
    ConstructError,
    struct.error,
    zlib.error,
    AssertionError,
    AttributeError,
    LookupError,
    MemoryError,
    OverflowError,
    ValueError,
)


@dataclass(frozen=True)
class Symbol:
    name: str
    address: int  # without the Thumb bit
    size: int
    kind: str  # "function", "object" or "label"
    file: str  # the source of a static symbol, and "" for any other

    @property
    def end(self) -> int:
        return self.address + self.size


@dataclass(frozen=True)
class Section:
    name: str
    address: int
    size: int
    writable: bool
    executable: bool
    stored: bool  # whether it takes room in the image, as .bss doesn't

    @property
    def end(self) -> int:
        return self.address + self.size


@dataclass(frozen=True)
class Segment:
    address: int  # where the program expects it
    stored_at: int  # where it is loaded: for .data, in flash
    content: bytes


class Image:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            elf: Any = ELFFile(io.BytesIO(path.read_bytes()))
            self.is_arm = elf["e_machine"] == "EM_ARM" and elf.little_endian
            self.is_linked = elf["e_type"] != "ET_REL"
            self.entry: int = elf["e_entry"]
            self.sections = _sections(elf)
            self.segments = _segments(elf)
            self.symbols = _symbols(elf, thumb=self.is_arm)
        except _DAMAGE:
            raise InputError(
                f"{path} isn't a whole ELF file; give a bundle, or the file that your linker wrote."
            ) from None
        self.functions = self._find_functions()
        self._starts = [function.address for function in self.functions]

    @functools.cached_property
    def by_name(self) -> dict[str, Symbol]:
        # Where a static shares its name with a global, the global comes later and wins.
        return {symbol.name: symbol for symbol in self.symbols if not symbol.name.startswith("$")}

    def function_index(self, address: int) -> int | None:
        """The place in `functions` of the one that holds this address."""
        index = bisect.bisect_right(self._starts, address) - 1
        return index if index >= 0 and address < self.functions[index].end else None

    def function_name(self, address: int) -> str | None:
        index = self.function_index(address)
        # GCC names its specialised copies like f.constprop.0.
        return None if index is None else self.functions[index].name.partition(".")[0] or None

    def _find_functions(self) -> list[Symbol]:
        """In order of address. A label of assembly code, having no size, runs to the next one."""
        found: dict[int, Symbol] = {}
        for symbol in self.symbols:
            if symbol.kind == "function" and (symbol.size or symbol.address not in found):
                found[symbol.address] = symbol
        ordered = sorted(found.values(), key=lambda symbol: symbol.address)
        code = [section for section in self.sections if section.executable]
        starts = [symbol.address for symbol in ordered]
        for label in self.symbols:
            before = bisect.bisect_right(starts, label.address) - 1
            covered = before >= 0 and label.address < ordered[before].end
            in_code = any(part.address <= label.address < part.end for part in code)
            if label.kind == "label" and in_code and not covered and label.name[0] not in "$.":
                found.setdefault(label.address, label)
        ordered = sorted(found.values(), key=lambda symbol: symbol.address)
        ends = [symbol.address for symbol in ordered[1:]] + [max((s.end for s in code), default=0)]
        return [
            Symbol(s.name.removeprefix(".L"), s.address, s.size or end - s.address, s.kind, s.file)
            for s, end in zip(ordered, ends, strict=False)
        ]


@functools.lru_cache(maxsize=128)
def built_image(path: Path) -> Image:
    """An image from the build cache, where a file's content never changes."""
    return Image(path)


def _sections(elf: Any) -> list[Section]:
    return [
        Section(
            section.name,
            section["sh_addr"],
            section["sh_size"],
            bool(section["sh_flags"] & SH_FLAGS.SHF_WRITE),
            bool(section["sh_flags"] & SH_FLAGS.SHF_EXECINSTR),
            section["sh_type"] != "SHT_NOBITS",
        )
        for section in elf.iter_sections()
        if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_size"]
    ]


def _segments(elf: Any) -> list[Segment]:
    """One for each stored section: a program header may also span padding and the ELF's own."""
    loads = list(elf.iter_segments("PT_LOAD"))
    segments = []
    for section in elf.iter_sections():
        if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_type"] != "SHT_NOBITS":
            holder = next((load for load in loads if load.section_in_segment(section)), None)
            shift = holder["p_paddr"] - holder["p_vaddr"] if holder else 0
            segments.append(Segment(section["sh_addr"], section["sh_addr"] + shift, section.data()))
    return [segment for segment in segments if segment.content]


def _symbols(elf: Any, *, thumb: bool) -> list[Symbol]:
    kinds = {"STT_FUNC": "function", "STT_OBJECT": "object", "STT_NOTYPE": "label"}
    symbols = []
    file = ""
    for table in elf.iter_sections("SHT_SYMTAB"):
        for entry in table.iter_symbols():
            kind = entry["st_info"]["type"]
            if kind == "STT_FILE":
                file = entry.name
            elif kind in kinds and entry.name and entry["st_shndx"] != "SHN_UNDEF":
                address = entry["st_value"] & (~1 if thumb and kind == "STT_FUNC" else ~0)
                owner = file if entry["st_info"]["bind"] == "STB_LOCAL" else ""
                symbols.append(Symbol(entry.name, address, entry["st_size"], kinds[kind], owner))
    return symbols
