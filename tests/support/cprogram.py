"""Builds loose C with the library files that it includes, and calls a function of it anywhere.

    program = CProgram("int32_t f(const int32_t *in, int32_t *out, int n) {...}")
    call = program.call("f", values, np.zeros(8, np.int32), 8, on="m4")
    call.arrays[1], call.value, call.zero_wait_cycles

`on` is "host", or a core: "m0plus", "m4" and "m33" run in the simulator, and "m55" in QEMU, which
counts instructions only. `engine="qemu"` runs any core there. A fault or a hang is a CheckError.
"""

import contextlib
import struct
from dataclasses import dataclass

import numpy as np

from implantc.core._firmware import library_files
from implantc.sim._chip.chip import Chip
from implantc.sim._chip.layout import BUFFER, link, memory_for
from implantc.sim._harness.host import start_on_host
from implantc.sim._harness.protocol import Answer, Request
from implantc.sim._harness.qemu import start_on_qemu
from implantc.sim._program import Program
from implantc.sim._targets import load_target
from support.tools import need_program

TARGETS = {"m0plus": "stm32u073", "m4": "nrf52840", "m33": "stm32u575", "m55": "apollo510"}
CORES = tuple(TARGETS)
WARNINGS = ("-Wall", "-Wextra", "-Wconversion", "-Wvla", "-Werror")

_MOST_INSTRUCTIONS = 2 * 10**9
_MOST_ARGUMENTS = 8
# Every function is called as if it took eight words, which all of these machines allow.
_SERVER = """
#include "implantc_harness.h"
typedef uintptr_t word;
word FUNCTION(word, word, word, word, word, word, word, word);
static uint8_t memory[MEMORY_BYTES] __attribute__((aligned(16)));
static word w[8];

void implantc_obey(const implantc_request_t *request) {
    if (request->kind == REQUEST_INPUT) {
        int64_t argument[2]; /* a value, and whether it is an offset into the memory */
        (void)implantc_read(argument, sizeof argument);
        w[request->argument] = (word)argument[0] + (argument[1] ? (word)memory : 0);
        return;
    }
    (void)implantc_read(memory, request->bytes);
    implantc_enter();
    const uint32_t value = (uint32_t)FUNCTION(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]);
    const uint64_t ticks = implantc_leave();
    implantc_reply(REPLY_TICKS, &ticks, sizeof ticks);
    implantc_reply(REPLY_STATUS, &value, sizeof value);
    implantc_reply(REPLY_RESULT, memory, request->bytes);
}
"""


@dataclass
class Call:
    value: int  # what the function returned, as an int32
    arrays: list  # each array argument, in order, as the function left it
    instructions: int | None = None
    zero_wait_cycles: int | None = None
    cycles: int | None = None  # with the target's stalls and flash wait states
    stack_bytes: int | None = None
    flash_bytes: int | None = None  # for benchmarks/feature_speed.py


class CProgram:
    """`sources` is one C text, or texts by path, such as "src/a.c" and "include/a.h"."""

    def __init__(self, sources, *, toolchain="clang", flags=()):
        files = {"src/program.c": sources} if isinstance(sources, str) else dict(sources)
        files = {**library_files(files.values()), **files}
        self._program = Program("The program", files, toolchain, _MOST_INSTRUCTIONS, tuple(flags))

    def call(self, function, *arguments, on="host", engine=None, target=None):
        """An array is passed as a pointer, aligned to 16 bytes; an int is passed as a word.

        Every call starts a fresh machine, so loop in the C to try many values.
        `target` is a name or a Target in place of the core's usual one.
        """
        assert len(arguments) <= _MOST_ARGUMENTS
        if self._program.toolchain == "gcc":
            need_program("gcc" if on == "host" else "arm-none-eabi-gcc")
        memory, words = _pack(arguments)
        if on == "host" or on == "m55" or engine == "qemu":
            call, memory = self._call_harness(function, memory, words, on)
        else:
            chip = load_target(target or TARGETS[on])
            call, memory = self._call_chip(function, memory, words, chip)
        call.arrays = [
            np.frombuffer(memory, array.dtype, array.size, offset).reshape(array.shape).copy()
            for array, (offset, is_array) in zip(arguments, words, strict=True)
            if is_array
        ]
        return call

    def _call_harness(self, function, memory, words, on):
        size = max(2**16, 1 << len(memory).bit_length())
        server = _SERVER.replace("FUNCTION", function).replace("MEMORY_BYTES", str(size))
        program = self._program.with_sources({"harness/server.c": server})
        if on != "host":
            need_program("qemu-system-arm")
        harness = start_on_host(program) if on == "host" else start_on_qemu(program, on)
        with contextlib.closing(harness):
            requests = [
                Request.INPUT.encode(i, struct.pack("<qq", *w)) for i, w in enumerate(words)
            ]
            answers = harness.exchange([*requests, Request.INVOKE.encode(0, memory)])
            call = Call(int.from_bytes(answers[Answer.STATUS][0], "little", signed=True), [])
            if on != "host":
                (call.instructions,) = harness.instructions(answers)
                call.stack_bytes = harness.stack_bytes()
        return call, answers[Answer.RESULT][0]

    def _call_chip(self, function, memory, words, target):
        image = link(self._program, target.core, [function])
        layout = memory_for(image, target, len(memory) + 16)
        chip = Chip(image, target, layout, "The program", _MOST_INSTRUCTIONS)
        chip.write(BUFFER, memory)
        value = chip.call(function, *(word + BUFFER * is_array for word, is_array in words))
        counts = chip.monitor.counts(chip.monitor.counters)
        call = Call(
            value - (value >> 31 << 32),
            [],
            counts.instructions,
            counts.zero_wait_cycles,
            counts.cycles,
            chip.stack_bytes,
            sum(section.size for section in image.sections if section.stored),
        )
        return call, chip.read(BUFFER, len(memory))


def _pack(arguments):
    """The arrays end to end, and for each argument (its value or offset, is it an array)."""
    memory, words = b"", []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            words.append((len(memory), True))
            memory += argument.tobytes() + bytes(-argument.nbytes % 16)
        else:
            words.append((int(argument), False))
    return memory, words
