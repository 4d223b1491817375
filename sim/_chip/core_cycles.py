"""What a run of instructions costs on each core, before any wait for flash.

The M0+ and the M4 follow the tables in Arm's Technical Reference Manuals. Arm publishes none for
the M33, so its rules, and the M4's stalls, are the measurements in github.com/jnk0le/random,
under "pipeline cycle test". docs/targets.md lists the rules.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from implantc.sim._chip.instructions import LOADS, STORES, Instruction, Kind

# A divide takes from 2 to 12 cycles, by its operands. This is the middle.
_DIVIDE = 7
_FLOATS = {Kind.FLOAT: 1, Kind.FLOAT_ACCUMULATE: 3, Kind.FLOAT_DIVIDE: 14}
_NONE = Instruction("none", Kind.SYSTEM, 0)


@dataclass(frozen=True)
class Timing:
    cycles: int  # with a jump at the end not taken
    taken_cycles: int  # more if it is taken
    stalls: int = 0  # beyond the manual's table of integer instructions
    entry_stalls: int = 0  # more if a jump leads here


def _time_m0plus(code: Sequence[Instruction], address: int) -> Timing:
    cycles = 0
    for instruction in code:
        if instruction.kind in LOADS | STORES:
            cycles += 1 + instruction.words
        elif instruction.kind is Kind.SYSTEM:
            cycles += 3
        else:
            cycles += 2 if instruction.name == "bl" else 1
    return Timing(cycles, taken_cycles=2 if code[-1].name == "pop" else 1)


def _time_m4(code: Sequence[Instruction], address: int) -> Timing:
    pairs = list(zip([_NONE, *code], code, strict=False))
    return Timing(
        cycles=sum(_m4_cycles(*pair) for pair in pairs),
        taken_cycles=2,
        stalls=sum(_m4_stalls(*pair) for pair in pairs),
        # The target takes two fetches if it straddles a word.
        entry_stalls=int(address % 4 == 2 and code[0].size == 4),
    )


def _m4_cycles(before: Instruction, this: Instruction) -> int:
    after_load = before.kind is Kind.LOAD
    match this.kind:
        case Kind.LOAD:
            needed = this.address_reads & {*before.writes, before.writeback}
            return this.words + (0 if after_load and not needed and not this.jumps else 1)
        case Kind.STORE:
            return this.words + (1 if this.register_offset and not after_load else 0)
        case Kind.LOAD_DOUBLE | Kind.STORE_DOUBLE | Kind.LOAD_MULTIPLE | Kind.STORE_MULTIPLE:
            return 1 + this.words
        case Kind.DIVIDE:
            return _DIVIDE
        case Kind.TABLE_BRANCH:
            return 2
        case _:
            return 1


def _m4_stalls(before: Instruction, this: Instruction) -> int:
    if this.kind in LOADS | STORES:
        # An address is formed a stage early, so it waits for a register that was just computed.
        if before.kind not in LOADS and this.address_reads & before.writes:
            return 1
        # A store that seemed free is still using the bus.
        if before.kind is Kind.STORE and not before.register_offset:
            return int(this.kind in LOADS or before.writeback in this.address_reads)
    # The core also waits for the FPU: for its slow instructions, and for a result used at once.
    computed = before.kind in _FLOATS and before.name != "vmov"
    return _FLOATS.get(this.kind, 1) - 1 + int(computed and bool(before.writes & this.reads))


def _time_m33(code: Sequence[Instruction], address: int) -> Timing:
    cycles = 0
    paired = False
    for before, this in zip([_NONE, *code], code, strict=False):
        paired = not paired and _m33_pairs(before, this)
        cycles += 0 if paired else _m33_cycles(this)
        cycles += _m33_waits_for(before, this)
    last = code[-1]
    if last.kind in LOADS:
        return Timing(cycles, taken_cycles=3)
    # A branch that is issued with the instruction that sets its flags learns its way late.
    return Timing(cycles, 2 if paired and last.conditional and code[-2].sets_flags else 1)


def _m33_pairs(before: Instruction, this: Instruction) -> bool:
    """Whether the two are issued in one cycle."""
    foldable = this.kind in (Kind.BRANCH, Kind.IF_THEN) and not this.calls
    leads_with_nop = before.kind is Kind.NOTHING
    return before.size == this.size == 2 and (foldable or leads_with_nop)


def _m33_cycles(this: Instruction) -> int:
    if this.kind in LOADS | STORES:
        return this.words
    if this.kind is Kind.MULTIPLY and this.sets_flags:
        return 2
    return {Kind.DIVIDE: _DIVIDE, Kind.TABLE_BRANCH: 3, **_FLOATS}.get(this.kind, 1)


def _m33_waits_for(before: Instruction, this: Instruction) -> bool:
    """Whether it needs a result that takes a second cycle, and can't take it late."""
    two_stages = (Kind.MULTIPLY, Kind.ACCUMULATE, Kind.SIMD, Kind.FLOAT)
    if before.kind in LOADS:
        late = before.kind is Kind.LOAD
    else:
        late = before.shifted or (before.kind in two_stages and _m33_cycles(before) == 1)
    # A store's data and a multiply's accumulator aren't needed until the second cycle.
    needed = this.address_reads if this.kind in STORES else this.address_reads | this.reads
    if before.kind in LOADS and "xta" in this.name:
        needed |= this.accumulates
    return late and bool(before.writes & needed)


MODELS: dict[str, Callable[[Sequence[Instruction], int], Timing]] = {
    "m0plus": _time_m0plus,
    "m4": _time_m4,
    "m33": _time_m33,
}
