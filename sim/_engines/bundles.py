"""Builds a bundle's own files, as they are on disk now, so that an edit shows."""

import functools
import re
from collections import Counter

from implantc.core import InputError
from implantc.core._face import builder
from implantc.export._face import Bundle, rename, summarise
from implantc.sim._chip.layout import fits, link
from implantc.sim._cost import footprint
from implantc.sim._cost.stack import StackBound, stack_bounds
from implantc.sim._elf import Image, Symbol, built_image
from implantc.sim._program import Program, board_files
from implantc.sim._targets import Target

# A call that runs longer than these allow has hung. Each is many times what the slowest core needs.
LEAST_PATIENCE = 200_000_000
_PER_MULTIPLY = 60
_PER_TENSOR_VALUE = 1_000
_PER_WINDOW_SAMPLE = 100_000

_MOST_MULTIPLIES_UNFITTED = 50_000_000

# The one instance of the bundle's state in a simulated chip.
INSTANCE = "implantc_instance"
_NETWORK_CALLS = ("net_init", "net_input_at", "net_invoke", "net_output_at")


class Firmware:
    """A bundle's C for a target: its whole detector, or else its network alone."""

    def __init__(self, bundle: Bundle, target: Target, toolchain: str, *, whole: bool) -> None:
        self.bundle, self.target, self.whole = bundle, target, whole
        self.program = Program(
            str(bundle.firmware_dir), sources_of(bundle), toolchain, self._patience()
        )

    @property
    def multiplies(self) -> int:
        return sum(row.multiplies for row in summarise(self.bundle.graph()))

    @property
    def is_far_too_large(self) -> bool:
        """Then it isn't worth the minutes that made-up inputs would take to run."""
        return not fits(self.image, self.target) and self.multiplies > _MOST_MULTIPLIES_UNFITTED

    def symbol(self, call: str) -> str:
        return f"{self.bundle.name}_{call}"

    def with_board_files(self, *names: str) -> Program:
        """With files from firmware/boards that call the bundle, and so take its prefix."""
        files = board_files(*names).items()
        return self.program.with_sources({path: self._renamed(text) for path, text in files})

    def served(self) -> Program:
        """With the part of the harness that calls it."""
        return self.with_board_files("harness/detector.c" if self.whole else "harness/network.c")

    @functools.cached_property
    def image(self) -> Image:
        """Every public call and one instance of the state, with no start-up code."""
        program = self.program.with_sources(self._instance)
        return link(program, self.target.core, [*self.calls, INSTANCE])

    @functools.cached_property
    def calls(self) -> tuple[str, ...]:
        """A detector's are read from its header, as a later release gives it more."""
        if not self.whole:
            return tuple(map(self.symbol, _NETWORK_CALLS))
        header = self.program.sources.get(f"include/{self.bundle.name}.h", b"")
        text = header if isinstance(header, str) else header.decode(errors="replace")
        declared = re.findall(rf"^\w[\w *]*\b({self.symbol('')}\w+)\([^)]*\);", text, re.MULTILINE)
        return tuple(dict.fromkeys([self.symbol("init"), *declared]))

    def stack_bounds(self) -> dict[str, StackBound]:
        defined = tuple(call for call in self.calls if call in self.image.by_name)
        return stack_bounds(self.image, defined)

    @functools.cached_property
    def stages(self) -> dict[str, str]:
        """The name of each stage, by its function."""
        if not self.whole:
            return {self.symbol("net_invoke"): "network"}
        names = self.bundle.detector().stage_names
        return {self.symbol("push"): "push", **{self.symbol(f"stage_{n}"): n for n in names}}

    @functools.cached_property
    def layers(self) -> dict[str, str]:
        """The name of each layer, by its function, in the order that they run."""
        pattern = re.compile(rf"{self.symbol('layer')}_((\d+)\w*)")
        found = filter(None, (pattern.match(function.name) for function in self.image.functions))
        return {match[0]: match[1] for match in sorted(found, key=lambda match: int(match[2]))}

    def flash_by_owner(self) -> dict[str, int]:
        return footprint.flash_by_owner(self.image, self._owner)

    def ram_by_owner(self) -> dict[str, int]:
        owners = Counter(footprint.ram_by_owner(self.image, self._owner))
        if not self.whole:
            owners["network tensors"] = owners.pop(INSTANCE)
            return dict(owners)
        headers = {name: text for name, text in self.program.sources.items() if name[-2:] != ".c"}
        (described,) = builder.compile_sources(
            {**headers, **self._instance},
            self.target.core,
            toolchain=self.program.toolchain,
            flags=["-gdwarf-4"],
        )
        del owners[INSTANCE]
        owners.update(footprint.members(described, INSTANCE, opened="state"))
        return dict(+owners)

    def _owner(self, symbol: Symbol) -> str:
        if symbol.name == INSTANCE:
            return INSTANCE
        file = self._files.get(symbol.name) or symbol.file
        if f"src/{file}" not in self.program.sources:
            return "compiler's library"
        if file == f"{self.symbol('net')}.c":
            return "network code" if symbol.kind == "function" else "network weights"
        # A stage's constants are named as its function is, but without the bundle's name.
        names = (f"{symbol.name}_", f"{self.symbol(symbol.name)}_")
        stages = [each for each in self.stages for name in names if name.startswith(f"{each}_")]
        return f"{self.stages[max(stages, key=len)]} stage" if stages else file

    @functools.cached_property
    def _files(self) -> dict[str, str]:
        """The source of each global, which a linked image no longer tells."""
        program = self.program
        objects = builder.compile_sources(
            program.sources, self.target.core, toolchain=program.toolchain
        )
        names = sorted(name for name in program.sources if name.endswith((".c", ".S")))
        return {
            symbol.name: name.removeprefix("src/")
            for name, path in zip(names, objects, strict=True)
            for symbol in built_image(path).symbols
            if not symbol.file
        }

    @property
    def _instance(self) -> dict[str, str]:
        name = "icc" if self.whole else "icc_net"
        return {"instance.c": self._renamed(f'#include "{name}.h"\n{name}_t {INSTANCE};\n')}

    def _renamed(self, text: str) -> str:
        return rename(text, self.bundle.name)

    def _patience(self) -> int:
        values = sum(node.output.size for node in self.bundle.graph().nodes)
        network = _PER_MULTIPLY * self.multiplies + _PER_TENSOR_VALUE * values
        if not self.whole:
            return LEAST_PATIENCE + network
        # A pipeline may run its network once for each channel.
        detector = self.bundle.detector()
        return LEAST_PATIENCE + detector.channels * (
            network + _PER_WINDOW_SAMPLE * detector.window_samples
        )


def sources_of(bundle: Bundle) -> dict[str, str | bytes]:
    folder = bundle.firmware_dir
    sources: dict[str, str | bytes] = {
        file.relative_to(folder).as_posix(): file.read_bytes()
        for part in ("include", "src")
        for file in sorted((folder / part).rglob("*"))
        if file.is_file() and not file.name.startswith(".")
    }
    if not any(name.endswith(".c") for name in sources):
        raise InputError(f"{bundle.path} has lost its firmware/src; export it again.")
    return sources
