"""Attaches the monitor, which is C for speed, to Unicorn, and tells it what each block costs."""

import ctypes
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cffi
import numpy as np
import unicorn
from numpy.typing import NDArray
from unicorn import arm_const
from unicorn.unicorn_py3.unicorn import uclib

from implantc.core._face import builder
from implantc.sim._chip.core_cycles import MODELS
from implantc.sim._chip.instructions import Kind, decode
from implantc.sim._elf import Image
from implantc.sim._targets import Cache, Flash

_HERE = Path(__file__).parent
_CALL_REGISTERS = [
    getattr(arm_const, f"UC_ARM_REG_{name}") for name in ("R0", "R1", "R2", "R3", "SP", "LR")
]
_JUMP_TO_ITSELF = b"\xfe\xe7"
TOTALS = ("instructions", "zero_wait_cycles", "stall_cycles", "wait_cycles")


@dataclass(frozen=True)
class Counts:
    """What some code took. The arrays are cycles; the last two have a slot for "none" first."""

    totals: NDArray[np.uint64]  # in the order of TOTALS
    functions: NDArray[np.uint64]  # as `Image.functions`, and then one for unnamed code
    stages: NDArray[np.uint64]
    layers: NDArray[np.uint64]

    @property
    def instructions(self) -> int:
        return int(self.totals[0])

    @property
    def zero_wait_cycles(self) -> int:
        return int(self.totals[1])

    @property
    def cycles(self) -> int:
        return int(self.totals[1:].sum())


class Monitor:
    """`stages` and `layers` give a number, from 1, for each function that is one."""

    def __init__(
        self,
        engine: unicorn.Uc,
        image: Image,
        core: str,
        stages: dict[str, int],
        layers: dict[str, int],
    ) -> None:
        self._ffi, self.lib = _load()
        self._engine, self._image, self._core = engine, image, core
        self._stages, self._layers = stages, layers
        self._kept: list[Any] = []  # memory that the C points to
        self.error: BaseException | None = None

        sizes = [len(TOTALS), len(image.functions) + 1]
        sizes += [max(numbers.values(), default=0) + 1 for numbers in (stages, layers)]
        self._bounds = list(itertools.pairwise(itertools.accumulate(sizes, initial=0)))
        self.counters = np.zeros(sum(sizes), np.uint64)
        totals, functions, stage_cycles, layer_cycles = (
            self._ffi.from_buffer("uint64_t[]", self.counters[start:end])
            for start, end in self._bounds
        )
        code_bytes = sum(section.size for section in image.sections if section.executable)
        capacity = 1 << min(max(12, code_bytes.bit_length()), 20)
        self.state = self._new(
            "monitor_t *",
            {
                "read_register": self._unicorn_function("uc_reg_read"),
                "write_register": self._unicorn_function("uc_reg_write"),
                "start": self._unicorn_function("uc_emu_start"),
                "stop": self._unicorn_function("uc_emu_stop"),
                "describe": self._keep(self._ffi.callback("bool(block_t *)", self._describe)),
                "call_registers": _CALL_REGISTERS,
                "program_counter": arm_const.UC_ARM_REG_PC,
                "stack_register": arm_const.UC_ARM_REG_SP,
                "status_register": arm_const.UC_ARM_REG_CPSR,
                "blocks": self._zeros("block_t", capacity),
                "block_mask": capacity - 1,
                "nowhere": {"function": len(image.functions)},
                "totals": self._ffi.cast("totals_t *", totals),
                "function_cycles": functions,
                "stage_cycles": stage_cycles,
                "layer_cycles": layer_cycles,
                "lowest_stack": 2**32 - 1,
            },
        )
        self.state.previous = self._ffi.addressof(self.state, "nowhere")
        self._native_engine = self._ffi.cast("void *", self._handle.value)
        self._hook(unicorn.UC_HOOK_BLOCK, "on_block", self.state)

    def counts(self, counters: NDArray[np.uint64]) -> Counts:
        """The meaning of a copy of `counters`, or of a sum of copies."""
        return Counts(*(counters[start:end] for start, end in self._bounds))

    def run(self, start: int, end: int) -> bool:
        """Returns whether Unicorn found no fault."""
        return not self.lib.run(self._native_engine, self.state, start, end)

    def call(self, function: int, registers: list[int]) -> bool:
        """As `run`, from a fresh call stack, with r0 to r3, the stack pointer and the link."""
        return not self.lib.call(self._native_engine, self.state, function, registers)

    def call_stack(self) -> list[int]:
        """An address in each function that is running, innermost first."""
        calls = self.state.calls
        callers = [calls[depth].return_address - 2 for depth in range(self.state.depth)]
        return [self.state.previous.address, *reversed(callers)]

    def allow_code(self, ranges: Sequence[tuple[int, int]]) -> None:
        bounds = self._new("uint32_t[]", [bound for pair in ranges for bound in pair])
        self._engine.ctl_set_tlb_mode(unicorn.UC_TLB_VIRTUAL)
        self.state.code_range_count, self.state.code_ranges = len(ranges), bounds
        self._hook(unicorn.UC_HOOK_TLB_FILL, "on_page", self.state)

    def undo_rewind(self) -> None:
        """Every hook on a load or a store must call this; monitor.c says why."""
        self.lib.undo_rewind(self._native_engine, self.state)

    def model_flash(self, flash: Flash, start: int, content: bytes) -> None:
        code_cache = self._cache(flash.instruction_cache, flash, len(content))
        shared = flash.instruction_cache is not None and flash.instruction_cache.holds_data
        data_cache = code_cache if shared else self._cache(flash.data_cache, flash, len(content))
        self.state.flash = {
            "start": start,
            "size": len(content),
            "content": self._keep(self._ffi.from_buffer("uint8_t[]", content + bytes(8))),
            "wait_states": flash.wait_states,
            "word_shift": flash.read_bytes.bit_length() - 1,
            "prefetch": flash.prefetch,
            "code_cache": code_cache,
            "data_cache": data_cache,
            "fetched_word": 2**32 - 1,
            "read_word": 2**32 - 1,
        }

    def map_constants(self, start: int, end: int) -> None:
        """Serve this part of flash as a device: that is eight times as fast as a memory hook."""
        part = self._new("constants_t *", [self.state, start - self.state.flash.start])
        reader = self._pointer(self._ffi.addressof(self.lib, "on_flash_read"))
        place = ctypes.c_uint64(start), ctypes.c_uint64(end - start)
        _check(uclib.uc_mmio_map(self._handle, *place, reader, self._pointer(part), None, None))

    def _describe(self, block: Any) -> bool:
        try:
            code = bytes(self._engine.mem_read(block.address, block.size))
            # Unicorn ends a block at the end of a page, even within an IT block.
            before = self.state.previous
            in_it_block = (
                before.may_be_conditional and before.address + before.size == block.address
            )
            costs, literals = _block_costs(self._core, block.address, code, in_it_block)
            index = self._image.function_index(block.address)
            name = self._image.function_name(block.address) or ""
            block[0] = {
                **costs,
                "function": len(self._image.functions) if index is None else index,
                "stage": self._stages.get(name, 0),
                "layer": self._layers.get(name, 0),
                "literal_count": len(literals),
                "literals": self._new("uint32_t[]", literals) if literals else self._ffi.NULL,
            }
        except BaseException as error:  # not even Ctrl-C can pass through the C
            self.error = error
            return False
        return True

    def _cache(self, cache: Cache | None, flash: Flash, flash_bytes: int) -> Any:
        if cache is None:
            return self._new("cache_t *", {})
        ways = cache.ways or cache.lines
        fields = {
            "sets": cache.lines // ways,
            "ways": ways,
            "words_shift": (cache.line_bytes // flash.read_bytes).bit_length() - 1,
            "slots": self._zeros("cache_slot_t", cache.lines),
            # A block may run a little past the end of flash before that is noticed.
            "slot_of_line": self._zeros("uint32_t", (flash_bytes + 4096) // cache.line_bytes),
        }
        return self._new("cache_t *", fields)

    # Unicorn's Python binding only takes hooks written in Python, so these go beneath it.

    @property
    def _handle(self) -> Any:
        return self._engine._uch

    def _hook(self, kind: int, function: str, argument: Any) -> None:
        callback = self._pointer(self._ffi.addressof(self.lib, function))
        everywhere = ctypes.c_uint64(1), ctypes.c_uint64(0)
        hook = ctypes.byref(ctypes.c_size_t())
        _check(
            uclib.uc_hook_add(
                self._handle, hook, kind, callback, self._pointer(argument), *everywhere
            )
        )

    def _unicorn_function(self, name: str) -> Any:
        return self._ffi.cast("void *", ctypes.cast(getattr(uclib, name), ctypes.c_void_p).value)

    def _pointer(self, data: Any) -> ctypes.c_void_p:
        return ctypes.c_void_p(int(self._ffi.cast("uintptr_t", data)))

    def _new(self, kind: str, value: object) -> Any:
        return self._keep(self._ffi.new(kind, value))

    def _zeros(self, kind: str, count: int) -> Any:
        # NumPy's zeros take no memory until they are touched.
        memory = np.zeros(count * self._ffi.sizeof(kind), np.uint8)
        return self._keep(self._ffi.from_buffer(f"{kind}[]", memory))

    def _keep(self, data: Any) -> Any:
        self._kept.append(data)
        return data


@functools.lru_cache(maxsize=2**15)
def _block_costs(
    core: str, address: int, code: bytes, in_it_block: bool
) -> tuple[dict[str, int], list[int]]:
    instructions = list(decode(code))
    timing = MODELS[core](instructions, address)
    last = instructions[-1]
    sure_jump = last.jumps and not last.conditional
    places = itertools.accumulate((each.size for each in instructions), initial=address)
    literals = [
        (place + 4) // 4 * 4 + each.literal_offset
        for each, place in zip(instructions, places, strict=False)
        if each.literal_offset is not None
    ]
    depths = itertools.accumulate((each.stack_change for each in instructions), initial=0)
    costs = {
        "address": address,
        "size": len(code),
        "instructions": len(instructions),
        "cycles": timing.cycles + (timing.taken_cycles if sure_jump else 0),
        "taken_cycles": timing.taken_cycles if last.jumps and not sure_jump else 0,
        "stalls": timing.stalls,
        "entry_stalls": timing.entry_stalls,
        "stack_dip": -min(depths),
        "moves_stack": any("sp" in each.writes and not each.stack_change for each in instructions),
        "may_be_conditional": in_it_block
        or any(each.kind is Kind.IF_THEN for each in instructions),
        "endless": code == _JUMP_TO_ITSELF,
        "calls": last.calls,
        "may_return": last.jumps and last.name not in ("b", "cbz", "cbnz"),
    }
    return costs, [literal % 2**32 for literal in literals]


def monitor_sources() -> dict[str, str]:
    return {name: (_HERE / name).read_text("utf-8") for name in ("monitor.c", "monitor.h")}


@functools.cache
def _load() -> tuple[Any, Any]:
    sources = monitor_sources()
    toolchain = "gcc" if builder.why_no_compiler("clang", None) else "clang"
    ffi = cffi.FFI()
    ffi.cdef(sources["monitor.h"])
    return ffi, ffi.dlopen(str(builder.build_library(sources, toolchain=toolchain)))


def _check(status: int) -> None:
    if status != unicorn.UC_ERR_OK:
        raise unicorn.UcError(status)
