"""A core with an image in its memory, and nothing at any other address."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import unicorn
from unicorn import arm_const

from implantc.sim._chip.monitor import Monitor
from implantc.sim._elf import Image
from implantc.sim._faults import Cause, FirmwareError, fault
from implantc.sim._targets import Target

PAGE = 1024
# Where a call returns to: a page of its own, where no chip has memory.
EXIT = 0x9FFF_FC00
Range = tuple[int, int]

# For translated code. Unicorn would reserve 1 GiB.
_TRANSLATION_BYTES = 2**27
_CPUS = {
    "m0plus": arm_const.UC_CPU_ARM_CORTEX_M0,  # the same instructions
    "m4": arm_const.UC_CPU_ARM_CORTEX_M4,
    "m33": arm_const.UC_CPU_ARM_CORTEX_M33,
}
_VERBS = {
    unicorn.UC_MEM_READ_UNMAPPED: "it read from {}, where the chip has no memory",
    unicorn.UC_MEM_WRITE_UNMAPPED: "it wrote to {}, where the chip has no memory",
    unicorn.UC_MEM_WRITE_PROT: "it wrote to {}, which is flash",
}
# QEMU's numbers for exceptions.
_DATA_ABORT, _BREAKPOINT = 4, 7


@dataclass(frozen=True)
class Memory:
    flash: Range
    ram: list[Range]
    stack: Range
    stages: dict[str, int] = field(default_factory=dict)  # see Monitor
    layers: dict[str, int] = field(default_factory=dict)


class Chip:
    """`place` begins the message of a fault. `most_instructions` is where a run counts as hung."""

    def __init__(
        self, image: Image, target: Target, memory: Memory, place: str, most_instructions: int
    ) -> None:
        self.image = image
        self.engine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        self.engine.ctl_set_cpu_model(_CPUS[target.core])
        self.engine.ctl_set_tcg_buffer_size(_TRANSLATION_BYTES)
        self.monitor = Monitor(self.engine, image, target.core, memory.stages, memory.layers)
        # Called at a breakpoint, it returns whether it has dealt with it.
        self.on_breakpoint: Callable[[], bool] = lambda: False
        self._memory, self._place, self._most_instructions = memory, place, most_instructions
        self._fault: FirmwareError | None = None

        self._map(target)
        self.monitor.state.most_instructions = min(most_instructions, 2**63)
        self.monitor.state.stack_limit = memory.stack[0]
        self.engine.reg_write(arm_const.UC_ARM_REG_SP, memory.stack[1])
        # Any memory hook that covers RAM, even this one, would slow every store to it tenfold.
        for low, high, is_ram in split((0, 2**32), merged(memory.ram)):
            if not is_ram:
                hook = unicorn.UC_HOOK_MEM_INVALID
                self.engine.hook_add(hook, self._on_stray_access, begin=low, end=high - 1)
        self.engine.hook_add(unicorn.UC_HOOK_INTR, self._on_exception)

    @property
    def stack_bytes(self) -> int:
        """The most that the stack has held."""
        return max(0, self._memory.stack[1] - int(self.monitor.state.lowest_stack))

    def read(self, address: int, size: int) -> bytes:
        try:
            return bytes(self.engine.mem_read(address, size))
        except unicorn.UcError:
            raise self._bad_pointer(address) from None

    def write(self, address: int, content: bytes) -> None:
        try:
            self.engine.mem_write(address, content)
        except unicorn.UcError:
            raise self._bad_pointer(address) from None

    def register(self, name: int) -> int:
        return int(self.engine.reg_read(name))

    def call(self, function: str, *arguments: int) -> int:
        """Call a function by Arm's convention, with words for arguments. Returns r0."""
        words = [word % 2**32 for word in arguments] + [0] * (4 - len(arguments))
        pointer = (self._memory.stack[1] - 4 * len(words[4:])) // 8 * 8
        if words[4:]:
            self.write(pointer, b"".join(word.to_bytes(4, "little") for word in words[4:]))
        registers = [*words[:4], pointer, EXIT | 1]
        self._check(self.monitor.call(self.image.by_name[function].address, registers))
        if self.monitor.state.stopped_at != EXIT:
            raise self.fault(Cause.HANG, "it waits for ever")
        return int(self.monitor.state.result)

    def run(self, start: int, end: int) -> bool:
        """Run from one address. Returns whether it reached the other, and didn't end or wait."""
        self._check(self.monitor.run(start, end))
        return bool(self.monitor.state.stopped_at == end)

    def step(self, start: int) -> int:
        """Run as far as the first jump, and return where that leads."""
        self.monitor.state.mode = self.monitor.lib.STEPPING
        self.run(start, EXIT)
        self.monitor.state.mode = self.monitor.lib.RUNNING
        return int(self.monitor.state.stopped_at)

    def stop(self, error: FirmwareError) -> None:
        """For a hook: end the run with this error, unless an earlier one has."""
        self._fault = self._fault or error
        self.engine.emu_stop()

    def fault(self, cause: Cause, detail: str = "") -> FirmwareError:
        functions = map(self.image.function_name, self.monitor.call_stack())
        return fault(self._place, cause, functions, detail)

    def _check(self, unicorn_is_content: bool) -> None:
        mode, lib = self.monitor.state.mode, self.monitor.lib
        if self.monitor.error is not None:
            raise self.monitor.error
        if mode == lib.OUT_OF_STACK:
            raise self._stack_fault()
        if mode == lib.OUT_OF_TIME:
            stopped = f"it was stopped after {self._most_instructions:,} instructions"
            raise self.fault(Cause.HANG, stopped)
        if mode == lib.UNDESCRIBED:
            raise self.fault(Cause.INSTRUCTION, "it runs code that isn't in its image")
        if self._fault is not None:
            raise self._fault
        if not unicorn_is_content:
            raise self.fault(Cause.INSTRUCTION)

    def _stack_fault(self) -> FirmwareError:
        bottom, top = self._memory.stack
        return self.fault(Cause.STACK, f"the chip's RAM leaves {top - bottom:,} bytes for it")

    def _bad_pointer(self, address: int) -> FirmwareError:
        return self.fault(Cause.ACCESS, f"it gave a pointer to {address:#010x}, outside its RAM")

    def _on_stray_access(self, _engine: Any, access: int, address: int, *_: object) -> bool:
        if self._fault is not None:
            return False
        if self.register(arm_const.UC_ARM_REG_SP) < self._memory.stack[0]:
            self._fault = self._stack_fault()
        else:
            what = _VERBS.get(access, "it jumped to {}, where there is no code")
            self._fault = self.fault(Cause.ACCESS, what.format(f"{address:#010x}"))
        return False

    def _on_exception(self, _engine: Any, number: int, _data: object) -> None:
        if number == _BREAKPOINT and self.on_breakpoint():
            return
        cause = Cause.UNALIGNED if number == _DATA_ABORT else Cause.INSTRUCTION
        self.stop(self.fault(cause))

    def _map(self, target: Target) -> None:
        start, end = self._memory.flash[0], round_up(self._memory.flash[1])
        content = bytearray(b"\xff") * (end - start)
        for low, high in merged(self._memory.ram):
            self.engine.mem_map(low, high - low, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        for segment in self.image.segments:
            for address in {segment.address, segment.stored_at}:
                if start <= address < end:
                    offset = address - start
                    content[offset : offset + len(segment.content)] = segment.content
                else:
                    self.write(address, segment.content)
        self.monitor.model_flash(target.flash, start, bytes(content))

        code = merged(_code_ranges(self.image))
        self.monitor.allow_code(code)
        for low, high in code:
            if not start <= low < end:
                self.engine.mem_protect(low, high - low, unicorn.UC_PROT_ALL)
        runnable = unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC
        for low, high, is_code in split((start, end), code):
            if is_code or not target.flash.wait_states:
                self.engine.mem_map(low, high - low, runnable if is_code else unicorn.UC_PROT_READ)
                self.write(low, bytes(content[low - start : high - start]))
            else:
                self.monitor.map_constants(low, high)
        self.engine.mem_map(EXIT, PAGE, unicorn.UC_PROT_EXEC)


def round_up(address: int) -> int:
    return -(-address // PAGE) * PAGE


def merged(ranges: Iterable[Range]) -> list[Range]:
    """The whole pages that hold these ranges, in order and without overlap."""
    result: list[Range] = []
    for start, end in sorted((low // PAGE * PAGE, round_up(high)) for low, high in ranges):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(end, result[-1][1]))
        elif end > start:
            result.append((start, end))
    return result


def _code_ranges(image: Image) -> Iterator[Range]:
    """The executable sections, less the tables that some linker scripts put among the code."""
    objects = sorted((s.address, s.end) for s in image.symbols if s.kind == "object" and s.size)
    for section in image.sections:
        if section.executable:
            parts = split((section.address, section.end), objects)
            yield from ((low, high) for low, high, is_object in parts if not is_object)


def split(whole: Range, parts: list[Range]) -> Iterator[tuple[int, int, bool]]:
    """Cut a range at the edges of sorted `parts`, and say of each piece whether it is in one."""
    position, end = whole
    for low, high in parts:
        low, high = max(low, position), min(high, end)
        if low < high:
            if position < low:
                yield position, low, False
            yield low, high, True
            position = high
    if position < end:
        yield position, end, False
