"""A bound on the stack, read from the machine code, so that assembly and helpers are counted too.

A function's frame is the sum of every instruction in it that lowers the stack pointer. Its bound is
that frame plus the largest bound of all that it calls or jumps to. This holds as long as no loop
takes more stack on each turn, which compiled C does only by an amount in a register: that, and
recursion, give no bound.
"""

import bisect
import functools
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import capstone

from implantc.core._face import log
from implantc.sim._elf import Image, Symbol

_CONDITION = "(?:eq|ne|hs|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)?"
_NUMBER = r"#(-?\w+)"
# Each is matched against the whole of an instruction's text.
_JUMP = re.compile(rf"(?:bl|b{_CONDITION}|cbn?z \w+,) {_NUMBER}")
_JUMP_BY_REGISTER = re.compile(r"blx \w+|bx (?!lr)\w+|mov pc, (?!lr).*|ldr pc, (?!\[sp\]).*")
_LAST = re.compile(r"(b|bl|bx|udf|trap)\b.*|\w+ pc, .*|(pop|ldm).*pc\}")
_PADDING = re.compile(r"nop|mov r8, r8|movs r0, r0")
_PUSH = re.compile(r"(?:v?push|v?stmdb sp!,) \{(.*)\}")
_STEP = re.compile(rf"(add|sub)w? sp, (?:sp, )?{_NUMBER}")
_STEP_BY_REGISTER = re.compile(r"(add|sub) sp, (?:sp, )?(\w+)")
_STEP_WITH_ACCESS = re.compile(rf".*\[sp(?:, {_NUMBER}\]!|\], {_NUMBER})")
_SETS_STACK = re.compile(r"(?!v?(?:st|ld)m\w* sp,|str|cmp)\w+ sp,.*|ldmdb sp!.*|msr [mp]sp,.*")
# Capstone takes some of Helium's loads and stores for these, with r5 misread as sp.
_COPROCESSOR = ("ldc", "stc")


class UnboundedError(Exception):
    """Its message says why, as a clause."""


@dataclass(frozen=True)
class StackBound:
    bytes: int
    functions: tuple[str, ...]  # the deepest chain of calls, outermost first


class _Instruction(NamedTuple):
    address: int
    text: str  # empty if Capstone doesn't know it, as with Helium, none of which moves the stack


@dataclass
class _Frame:
    bytes: int = 0
    targets: set[int] = field(default_factory=set)  # the addresses outside it that it may go to


@functools.lru_cache(maxsize=32)
def stack_bounds(image: Image, calls: tuple[str, ...]) -> dict[str, StackBound]:
    """For each of these functions. Empty, with a warning, unless all have one."""
    graph = CallGraph(image)
    try:
        return {name: graph.bound(name) for name in calls}
    except UnboundedError as error:
        log.warning(f"The stack has no bound that the code shows, as {error}.")
        return {}


class CallGraph:
    def __init__(self, image: Image) -> None:
        self._image = image
        self._decoder = capstone.Cs(
            capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB | capstone.CS_MODE_MCLASS
        )
        # Arm's mapping symbols: "$t" begins instructions, and "$d" the data among them.
        marks = {s.address: s.name[1] for s in image.symbols if s.name[:2] in ("$t", "$d")}
        self._marks = dict(sorted(marks.items()))
        self._mark_addresses = list(self._marks)
        self._bounds: dict[int, StackBound] = {}

    def bound(self, name: str) -> StackBound:
        """Of one call of this function. Raises UnboundedError."""
        return self._bound_at(self._image.by_name[name].address, ())

    def _bound_at(self, address: int, callers: tuple[int, ...]) -> StackBound:
        index = self._image.function_index(address)
        if index is None:
            raise UnboundedError(f"the code goes to {address:#x}, which is in no function")
        function = self._image.functions[index]
        if index in callers:
            raise UnboundedError(f"{function.name} may call itself")
        if index not in self._bounds:
            frame = self._frame(function)
            below = [self._bound_at(target, (*callers, index)) for target in sorted(frame.targets)]
            deepest = max(below, key=lambda each: each.bytes, default=StackBound(0, ()))
            self._bounds[index] = StackBound(
                frame.bytes + deepest.bytes, (function.name, *deepest.functions)
            )
        return self._bounds[index]

    def _frame(self, function: Symbol) -> _Frame:
        frame = _Frame()
        code = [each for each in self._instructions(function) if not _PADDING.fullmatch(each.text)]
        for position, (_, text) in enumerate(code):
            frame.bytes += max(0, self._lowering(function, code, position))
            if jump := _JUMP.fullmatch(text):
                target = int(jump[1], 0)
                calls_itself = text.startswith("bl ") and target == function.address
                if calls_itself or not function.address <= target < function.end:
                    frame.targets.add(target)
            elif _JUMP_BY_REGISTER.fullmatch(text):
                frame.targets |= self._pointed_to
        # Hand-written helpers may run on into the next one.
        if not code or not _LAST.fullmatch(code[-1].text):
            frame.targets.add(function.end)
        return frame

    def _lowering(self, function: Symbol, code: list[_Instruction], position: int) -> int:
        """By how many bytes an instruction lowers the stack pointer."""
        text = code[position].text
        if push := _PUSH.fullmatch(text):
            return sum(8 if re.fullmatch(r"d\d+", name) else 4 for name in push[1].split(", "))
        if access := _STEP_WITH_ACCESS.fullmatch(text):
            return 0 if text.startswith(_COPROCESSOR) else -int(access[1] or access[2], 0)
        if step := _STEP.fullmatch(text):
            return int(step[2], 0) * (1 if step[1] == "sub" else -1)
        step = _STEP_BY_REGISTER.fullmatch(text)
        if step and (size := self._constant(step[2], code[:position])) is not None:
            return size * (1 if step[1] == "sub" else -1)
        if _SETS_STACK.fullmatch(text):
            raise UnboundedError(f"{function.name} sets the stack pointer with `{text}`")
        return 0

    def _constant(self, register: str, before: list[_Instruction]) -> int | None:
        """What the code just before has put in a register: on the M0+, a large frame's size."""
        for position in reversed(range(len(before))):
            address, text = before[position]
            if _JUMP.fullmatch(text):
                return None
            if load := re.fullmatch(rf"ldr {register}, \[pc, {_NUMBER}\]", text):
                place = (address + 4) // 4 * 4 + int(load[1], 0)
                return int.from_bytes(self._read(place, 4), "little", signed=True)
            if move := re.fullmatch(rf"movs {register}, {_NUMBER}", text):
                return int(move[1], 0)
            if shift := re.fullmatch(rf"lsls {register}, (\w+), {_NUMBER}", text):
                value = self._constant(shift[1], before[:position])
                return None if value is None else value << int(shift[2], 0)
            if re.search(rf"\b{register}\b", text):
                return None
        return None

    @functools.cached_property
    def _pointed_to(self) -> set[int]:
        """The functions whose address the image holds, as a word or in a `movw`."""
        words, halves = set(), set()
        for segment in self._image.segments:
            start = -segment.address % 4
            whole = segment.content[start : start + (len(segment.content) - start) // 4 * 4]
            words |= {word for (word,) in struct.iter_unpack("<I", whole)}
        for function in self._image.functions:
            texts = "\n".join(each.text for each in self._instructions(function))
            lows, highs = (re.findall(rf"mov{half} \w+, {_NUMBER}", texts) for half in "wt")
            halves |= {int(high, 0) << 16 | int(low, 0) for low in lows for high in highs}
        held = words | halves
        return {each.address for each in self._image.functions if each.address | 1 in held}

    def _instructions(self, function: Symbol) -> Iterator[_Instruction]:
        content, offset = self._read(function.address, function.size), 0
        while offset + 2 <= len(content):
            address = function.address + offset
            if self._is_data(address):
                offset += 2
                continue
            size = 4 if content[offset + 1] >= 0xE8 else 2
            yield _Instruction(address, self._decode(content[offset : offset + size], address))
            offset += size

    def _decode(self, code: bytes, address: int) -> str:
        # Capstone would add the condition of an `it` to the mnemonics that follow.
        if code[1] == 0xBF and code[0] & 0x0F:
            return "it"
        for _, _, mnemonic, operands in self._decoder.disasm_lite(code, address):
            return f"{mnemonic.partition('.')[0]} {operands}".strip()
        return ""

    def _is_data(self, address: int) -> bool:
        latest = bisect.bisect_right(self._mark_addresses, address) - 1
        return latest >= 0 and self._marks[self._mark_addresses[latest]] == "d"

    def _read(self, address: int, size: int) -> bytes:
        for segment in self._image.segments:
            if 0 <= (start := address - segment.address) < len(segment.content):
                return segment.content[start : start + size]
        return b""
