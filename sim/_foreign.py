"""Measures anybody's firmware: an ELF file, run from reset, between two of its symbols."""

from pathlib import Path

from unicorn import arm_const

from implantc.core import InputError
from implantc.core._face import log, suggest
from implantc.sim._chip.chip import EXIT, Chip, Memory, merged
from implantc.sim._chip.meter import Meter
from implantc.sim._chip.peripherals import Peripherals
from implantc.sim._cost import Cost, footprint
from implantc.sim._elf import Image, Symbol
from implantc.sim._targets import CORE_NAMES, Target

MOST_INSTRUCTIONS = 2_000_000_000

_SRAM = 0x2000_0000
_MOST_MEMORY = 2**28
# What linker scripts call the top of the stack.
_STACK_TOPS = ("__stack", "_estack", "__StackTop", "_stack")
_LR = arm_const.UC_ARM_REG_LR


def profile_elf(path: Path, target: Target, start: str | None, stop: str | None) -> Cost:
    image = _open(path, target)
    reset, stack_top = _find_reset(image, target)
    from_reset = start is None and "main" not in image.by_name
    first = reset if from_reset and reset is not None else _address(image, start or "main")
    last = _address(image, stop) if stop else None

    memory = _memory(image, target, stack_top)
    chip = Chip(image, target, memory, f"{path}, on the simulated {target.name}", MOST_INSTRUCTIONS)
    peripherals = Peripherals(chip, memory)
    chip.engine.reg_write(_LR, EXIT | 1)
    meter = Meter(chip)

    if reset is not None and reset != first:
        _run(chip, reset, first, start or "main")
        chip.engine.ctl_flush_tb()  # it may hold code that ends at `first`
    meter.forget()
    peripherals.used = False
    _run_span(chip, first, last, stop)
    meter.end_window()
    if peripherals.used:
        log.warning(
            f"The measured code of {path} uses peripherals, which aren't simulated; "
            "the time that it would wait for them is not counted."
        )

    def owner(symbol: Symbol) -> str:
        return symbol.name

    flash, ram = footprint.flash_by_owner(image, owner), footprint.ram_by_owner(image, owner)
    return Cost(target, None, flash, ram, meter.take())


def _open(path: Path, target: Target) -> Image:
    image = Image(path)
    if not image.is_arm or not image.is_linked or not image.segments:
        raise InputError(f"{path} isn't a linked program for a Cortex-M; give the linker's output.")
    if not image.functions:
        raise InputError(f"{path} has no symbols; give the file from before it was stripped.")
    if not target.has_timing:
        raise InputError(
            f"{path} can't be measured on {target.name}, as the simulator has no "
            f"{CORE_NAMES[target.core]}; choose another target."
        )
    return image


def _address(image: Image, name: str) -> int:
    places = {function.name: function.address for function in image.functions}
    for symbol in image.by_name.values():
        if symbol.kind != "object" and image.function_index(symbol.address) is not None:
            places[symbol.name] = symbol.address & ~1
    if name in places:
        return places[name]
    # A name from C++ is mangled, and GCC adds suffixes to the copies that it specialises.
    alike = [key for key in places if key.startswith((f"_Z{len(name)}{name}", f"{name}."))]
    if len(alike) == 1:
        return places[alike[0]]
    hint = suggest(name, places)
    if len(hint) > 100:
        hint = "name a function that wasn't inlined, or a label, with --from and --to."
    raise InputError(f"{image.path} has no code called '{name}'; {hint}")


def _run_span(chip: Chip, first: int, last: int | None, last_name: str | None) -> None:
    if last is None:
        _run(chip, first, chip.register(_LR) & ~1, None)
        return
    if first == last:
        # From one arrival to the next, so it must leave first. A short loop is back at once.
        first = chip.step(first)
    if first != last:
        _run(chip, first, last, last_name)


def _run(chip: Chip, start: int, end: int, name: str | None) -> None:
    """Without a name, `end` is a return address, and the program may as well end first."""
    # Code that has already been translated would run past the new end.
    chip.engine.ctl_flush_tb()
    if not chip.run(start, end) and name is not None:
        where = chip.image.function_name(chip.monitor.call_stack()[0]) or "unnamed code"
        raise InputError(
            f"{chip.image.path} ended or went to sleep in {where} before it reached {name}; check "
            "the order of --from and --to, and that it needs no interrupt to get there."
        )


def _find_reset(image: Image, target: Target) -> tuple[int | None, int]:
    """Where the program starts, if it says, and its first stack pointer."""
    for segment in sorted(image.segments, key=lambda segment: segment.address):
        stack, reset = (int.from_bytes(segment.content[i : i + 4], "little") for i in (0, 4))
        index = image.function_index(reset & ~1)
        is_start = index is not None and image.functions[index].address == reset & ~1
        if segment.address % 128 == 0 and stack and stack % 4 == 0 and reset & 1 and is_start:
            return reset & ~1, stack

    # No vector table: unless a symbol places it, the stack goes at the end of RAM, past any data.
    data = [part for part in image.sections if part.writable and part.address >= _SRAM]
    ram_start = min((part.address for part in data), default=_SRAM)
    top = max([ram_start + target.ram_bytes, *(part.end + 2**16 for part in data)]) // 8 * 8
    top = next((image.by_name[name].address for name in _STACK_TOPS if name in image.by_name), top)
    has_entry = image.entry & 1 and image.function_index(image.entry & ~1) is not None
    return image.entry & ~1 if has_entry else None, top


def _memory(image: Image, target: Target, stack_top: int) -> Memory:
    """The target's RAM where the file puts it, and whatever else the file needs."""
    code = [part for part in image.sections if part.executable and not part.writable]
    main = max(code or image.sections, key=lambda part: part.size)
    stored = [(part.stored_at, part.stored_at + len(part.content)) for part in image.segments]
    data = [(part.address, part.end) for part in image.sections if part.writable]
    near = [part for part in stored if abs(part[0] - main.address) < 2**24 and part not in data]

    # The stack runs down to the data below it, or else for the length of the RAM.
    below = [high for _, high in data if stack_top - 2**26 < high < stack_top - 8]
    holders = [low for low, high in data if low < stack_top <= high + 8]
    bottom = max(holders or below, default=max(stack_top - target.ram_bytes, 0))
    ram_start = min([bottom, *(low for low, _ in data if stack_top - 2**26 < low < stack_top)])
    ram = [*data, (ram_start, max(stack_top, ram_start + target.ram_bytes))]

    flash = merged([(min(near)[0], max(high for _, high in near))] if near else [])[:1]
    if not flash or any(low < flash[0][1] and high > flash[0][0] for low, high in merged(ram)):
        # Code and data share one memory, so all of it is RAM, with no wait states.
        log.warning(f"{image.path} is linked to run from RAM, so no flash wait state is counted.")
        flash = [(0xF000_0000, 0xF000_0400)]
    start, end = flash[0]
    others = [(part.address, part.end) for part in image.sections] + stored
    ram += [(low, high) for low, high in others if not start <= low < end]
    ranges = merged([*ram, (start, end)])
    misplaced = any(high > 2**32 or low <= EXIT < high for low, high in ranges)
    if misplaced or sum(high - low for low, high in ranges) > _MOST_MEMORY:
        raise InputError(f"{image.path} asks for memory that no Cortex-M has; check it.")
    return Memory((start, end), ram, (bottom, stack_top))
