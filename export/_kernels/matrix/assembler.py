"""Writes a kernel in Thumb-2 assembly, and keeps count of what it will cost.

The kernels need every register, and their loads in an order that pipelines. No compiler does that
reliably, so each is a naked function `kernel(input, table, output)`. One that shares its weights
with other layers also takes `scaling`.

Every address is a constant offset from one of those. A kernel states the offsets of its
loops' first rounds, and the assembler adds the instructions that move the pointers.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

_WIDTH = 88
_LARGEST_ADDEND = 4095
_BRANCH_REFILL_CYCLES = 2
_MOST_TOP_BYTE_ROUNDS = 128
_WRITE_BACK_REACH = range(-255, 256)


@dataclass(eq=False)
class Pointer:
    register: str
    reach: range = range(-255, 4096)  # the offsets that its loads and stores can encode
    position: int = 0  # where it points, in bytes from the start of its array
    home: str | None = None  # its place on the stack, if the register has other work
    is_loaded: bool = True

    def forget(self) -> None:
        """Note that a register which it only borrows may have been used since."""
        self.is_loaded = self.home is None


@dataclass(frozen=True)
class TopByte:
    """Counts a loop's rounds above a sum of 24 bits, where there is no register to spare."""

    register: str


class Assembler:
    def __init__(self, temporary: str, *, uses_vectors: bool = False) -> None:
        """Loops are free to overwrite `temporary` at their starts and ends."""
        self.cost = 0  # of a call: cycles on a Cortex-M4, or instructions with vectors
        self.instructions = 0  # in the text
        self._temporary = temporary
        self._uses_vectors = uses_vectors
        self._lines: list[str] = []
        self._pointers: list[Pointer] = []
        self._slots: dict[str, str] = {}
        self._rounds = 1
        self._depth = 0
        self._follows_load = False

    def emit(self, *instructions: str) -> None:
        for instruction in instructions:
            is_load = instruction.startswith("ldr")
            stalls = not self._uses_vectors and is_load and not self._follows_load
            self._follows_load = is_load
            self.cost += self._rounds * (2 if stalls else 1)
            self.instructions += 1
            self._lines.append(instruction)

    def comment(self, text: str) -> None:
        self._lines.append(f"/* {text} */")

    def constant(self, register: str, value: int) -> None:
        self.emit(*_constant(register, value))

    def pointer(self, register: str, reach: range = Pointer.reach) -> Pointer:
        self._pointers.append(Pointer(register, reach))
        return self._pointers[-1]

    def spilled_pointer(self, source: str, register: str) -> Pointer:
        """A pointer that lives on the stack, and borrows `register` when it is used."""
        pointer = self.pointer(register)
        pointer.home, pointer.is_loaded = self._slot(f"pointer {len(self._pointers)}"), False
        self.emit(f"str {source}, {pointer.home}")
        return pointer

    def at(self, pointer: Pointer, offset: int) -> str:
        """The operand for an offset, after moving the pointer if that is out of its reach."""
        if offset - pointer.position not in pointer.reach:
            # Kernels work upwards, so this leaves the most in reach.
            self.move(pointer, offset + -pointer.reach.start // 4 * 4)
        self._load(pointer)
        distance = offset - pointer.position
        return f"[{pointer.register}, #{distance}]" if distance else f"[{pointer.register}]"

    def move(self, pointer: Pointer, position: int) -> None:
        if position == pointer.position:
            return
        self._load(pointer)
        distance = position - pointer.position
        if not self._moves_by_last_load(pointer, distance):
            for part in _addends(abs(distance)):
                self.emit(f"{'add' if distance > 0 else 'sub'} {pointer.register}, #{part}")
        pointer.position = position
        if pointer.home:
            self.emit(f"str {pointer.register}, {pointer.home}")

    @contextmanager
    def loop(
        self, rounds: int, steps: Mapping[Pointer, int], counter: str | TopByte | None = None
    ) -> Iterator[None]:
        """Repeat the body, with each pointer's offsets greater by its step in every round.

        Without a register for `counter`, the count is kept on the stack.
        """
        if rounds == 1:
            yield
            return
        self._depth += 1
        starting, counting, ending = self._counting(rounds, counter)
        self.emit(*starting)
        self._lines.append(f"{self._depth}:")
        starts = {pointer: pointer.position for pointer in self._pointers}
        for pointer in self._pointers:
            pointer.forget()
        self._rounds *= rounds
        yield
        for pointer, start in starts.items():
            self.move(pointer, start + steps.get(pointer, 0))
            pointer.position = start + rounds * steps.get(pointer, 0)
        self.emit(*counting)
        self.cost += 0 if self._uses_vectors else self._rounds * _BRANCH_REFILL_CYCLES
        self._rounds //= rounds
        self._depth -= 1
        self.emit(*ending)

    def body(self) -> str:
        """The C statement that is the whole of the function."""
        entry, leaving = ["push {r4-r11, lr}"], ["pop {r4-r11, pc}"]
        if self._uses_vectors:
            entry.append("vpush {d8-d15}")
            leaving.insert(0, "vpop {d8-d15}")
        if self._slots:
            entry.append(f"sub sp, #{4 * len(self._slots)}")
            leaving.insert(0, f"add sp, #{4 * len(self._slots)}")
        lines = ["; ".join(entry), *_packed(self._lines), "; ".join(leaving)]
        quoted = [line if line.startswith("/*") else f'"{line}\\n"' for line in lines]
        return "__asm__(\n    " + "\n    ".join(quoted) + ");"

    def _counting(
        self, rounds: int, counter: str | TopByte | None
    ) -> tuple[list[str], list[str], list[str]]:
        """The instructions before a loop, at the end of each round, and after the loop."""
        label = f"{self._depth}b"
        if isinstance(counter, TopByte) and rounds < _MOST_TOP_BYTE_ROUNDS:
            # The extra half keeps a negative sum from borrowing from the count.
            total, one, half = counter.register, 1 << 24, 1 << 23
            return (
                [f"add {total}, #{rounds * one - half:#x}"],
                [f"subs {total}, #{one:#x}", f"bpl {label}"],
                [f"add {total}, #{half:#x}"],
            )
        if isinstance(counter, str):
            return _constant(counter, rounds), [f"subs {counter}, #1", f"bne {label}"], []
        free, slot = self._temporary, self._slot(f"loop {self._depth}")
        return (
            [*_constant(free, rounds), f"str {free}, {slot}"],
            [f"ldr {free}, {slot}", f"subs {free}, #1", f"str {free}, {slot}", f"bne {label}"],
            [],
        )

    def _moves_by_last_load(self, pointer: Pointer, distance: int) -> bool:
        """Have the pointer's last load leave it at that address, if that is where it must go."""
        for index in reversed(range(len(self._lines))):
            line = self._lines[index]
            if line.endswith(":") or line.startswith("b"):
                break
            if re.search(rf"\b{pointer.register}\b", line):
                is_there = line.startswith("ldr") and line.endswith(
                    f"[{pointer.register}, #{distance}]"
                )
                if is_there and distance in _WRITE_BACK_REACH:
                    self._lines[index] += "!"
                    return True
                break
        return False

    def _slot(self, purpose: str) -> str:
        return self._slots.setdefault(purpose, f"[sp, #{4 * len(self._slots)}]")

    def _load(self, pointer: Pointer) -> None:
        if not pointer.is_loaded:
            self.emit(f"ldr {pointer.register}, {pointer.home}")
            pointer.is_loaded = True


def _constant(register: str, value: int) -> list[str]:
    if -256 <= value <= 0xFFFF:
        return [f"mov {register}, #{value}"]
    return [f"movw {register}, #{value & 0xFFFF}", f"movt {register}, #{(value >> 16) & 0xFFFF}"]


def _packed(lines: Sequence[str]) -> list[str]:
    """Several instructions to a line, with labels and comments on lines of their own."""
    packed: list[str] = []
    has_room = False
    for line in lines:
        is_instruction = not line.endswith((":", "*/"))
        if has_room and is_instruction and len(packed[-1]) + len(line) + 2 <= _WIDTH:
            packed[-1] += f"; {line}"
        else:
            packed.append(line)
        has_room = is_instruction
    return packed


def _addends(amount: int) -> Sequence[int]:
    """Parts that an add can encode: any twelve-bit number, or a byte shifted left."""
    parts = []
    while amount > _LARGEST_ADDEND:
        shift = amount.bit_length() - 8
        parts.append(amount >> shift << shift)
        amount -= parts[-1]
    return [*parts, amount] if amount else parts
