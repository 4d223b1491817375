"""The ways to run a bundle: its network alone, or its whole detector as a session."""

import contextlib
import importlib.util
from collections.abc import Iterator, Sequence

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, builder, log, suggest
from implantc.export._face import Bundle, GraphNetwork, Runner, run_micro
from implantc.pipeline._face import Command, NumpySession, Reply, Session
from implantc.sim._board.line import Port
from implantc.sim._chip.layout import fits
from implantc.sim._cost import Budget, Cost, merge_costs
from implantc.sim._cost.work import Work
from implantc.sim._engines.board import BoardMachine
from implantc.sim._engines.bundles import Firmware
from implantc.sim._engines.machine import Machine
from implantc.sim._engines.measurement import cost_of, hard_work
from implantc.sim._engines.simulated import SimulatedMachine
from implantc.sim._engines.streamed import StreamedMachine
from implantc.sim._harness.host import start_on_host
from implantc.sim._harness.qemu import start_on_qemu, why_no_qemu
from implantc.sim._targets import CORE_NAMES, DEFAULT_TARGET, Flash, Target, TargetLike, load_target

__all__ = [
    "ENGINES",
    "MeasuredSession",
    "merge_costs",
    "open_network",
    "open_session",
    "run_network",
    "why_unavailable",
]

ENGINES = ("reference", "float", "tflm", "host", "sim", "qemu", "board")


class MeasuredSession:
    """A session on a target's core, which also keeps what its windows took."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._work = Work()

    def send(self, commands: Sequence[Command]) -> Reply:
        return self._machine.send(commands)

    def cost(
        self,
        budget: Budget | None = None,
        *,
        battery_mah: float | None = None,
        hard_signals: bool = True,
    ) -> Cost:
        """The cost of the windows so far. The hard signals are run once in each process."""
        firmware = self._machine.firmware
        self._work = self._work.joined(self._machine.take_work())
        work = self._work
        if hard_signals and not firmware.is_far_too_large:
            work = work.joined(hard_work(firmware))
        return cost_of(firmware, work, budget=budget, battery_mah=battery_mah)


def why_unavailable(
    engine: str, target: TargetLike = DEFAULT_TARGET, toolchain: str = "clang"
) -> str | None:
    """A sentence that says why an engine can't run here, or None if it can."""
    if engine not in ENGINES:
        return f"There is no engine '{engine}'; {suggest(engine, ENGINES)}"
    if engine == "tflm" and importlib.util.find_spec("tflite_micro") is None:
        return (
            "The tflm engine needs the Python package tflite-micro, which is built only for Linux "
            "on x86-64; install it there, or leave that engine out."
        )
    if engine == "board" and importlib.util.find_spec("serial") is None:
        return (
            "The board engine needs pyserial, which isn't installed; install implantc with its "
            "'board' extra, as in: pip install '.[board]'"
        )
    if engine == "host":
        return builder.why_no_compiler(toolchain, None)
    if engine not in ("sim", "qemu"):
        return None
    chip = load_target(target)
    if engine == "sim" and not chip.has_timing:
        return (
            f"The sim engine can't run the {CORE_NAMES[chip.core]} of {chip.name}, as Unicorn has "
            "no Helium; use the qemu engine."
        )
    return builder.why_no_compiler(toolchain, chip.core) or (
        why_no_qemu() if engine == "qemu" else None
    )


@contextlib.contextmanager
def open_session(
    bundle: Bundle,
    engine: str,
    *,
    target: TargetLike = DEFAULT_TARGET,
    toolchain: str = "clang",
    port: Port | None = None,
) -> Iterator[Session]:
    """The bundle's detector, freshly started.

    It is a MeasuredSession on the engine that measures the target: sim, or for the M55, qemu.
    On the board engine, which needs `port`, it is a BoardMachine.
    """
    chip = _check(engine, target, toolchain)
    detector = bundle.detector(_micro_runner(bundle) if engine == "tflm" else None)
    if engine in ("reference", "tflm", "float"):
        yield NumpySession(detector, in_float=engine == "float")
        return
    firmware = Firmware(bundle, chip, toolchain, whole=True)
    with contextlib.closing(_start(firmware, engine, port)) as machine:
        measures = engine == ("sim" if chip.has_timing else "qemu")
        yield MeasuredSession(machine) if measures else machine


@contextlib.contextmanager
def open_network(
    bundle: Bundle, engine: str, *, target: TargetLike = DEFAULT_TARGET, toolchain: str = "clang"
) -> Iterator[Runner]:
    """A function that runs the bundle's network on a batch of examples, as `run_network` does."""
    if engine == "board":
        raise InputError("The board engine runs whole detectors only; use it with replay.")
    chip = _check(engine, target, toolchain)
    if engine in ("reference", "tflm", "float"):
        runner = _micro_runner(bundle) if engine == "tflm" else None
        network = GraphNetwork(bundle.graph(), bundle.float_graph(), runner)
        yield network.run_float if engine == "float" else network.run_integer
        return
    # Nothing is timed here, and the simulator is twice as fast without watching reads of flash.
    untimed = chip.model_copy(update={"flash": Flash()})
    firmware = Firmware(bundle, untimed, toolchain, whole=False)
    with contextlib.closing(_start(firmware, engine)) as machine:
        yield machine.infer


def run_network(
    bundle: Bundle,
    inputs: Sequence[Array],
    *,
    engine: str,
    target: TargetLike = DEFAULT_TARGET,
    toolchain: str = "clang",
) -> list[Array]:
    """An array for each output: examples, then the tensor's own shape.

    Values are raw integers, except on the float engine. State is reset for each example.
    """
    with open_network(bundle, engine, target=target, toolchain=toolchain) as run:
        return [np.asarray(output) for output in run(inputs)]


def _check(engine: str, target: TargetLike, toolchain: str) -> Target:
    if reason := why_unavailable(engine, target, toolchain):
        raise InputError(reason)
    return load_target(target)


def _micro_runner(bundle: Bundle) -> Runner:
    model = bundle.model_bytes()
    return lambda inputs: run_micro(model, inputs)


def _start(firmware: Firmware, engine: str, port: Port | None = None) -> Machine:
    if engine == "board":
        assert port is not None
        return BoardMachine(firmware, port)
    if engine == "host":
        return StreamedMachine(firmware, start_on_host(firmware.served()))
    if engine == "qemu":
        return StreamedMachine(firmware, start_on_qemu(firmware.served(), firmware.target.core))
    if not fits(firmware.image, firmware.target):
        log.info(
            f"{firmware.bundle.path} doesn't fit {firmware.target.name}, so the simulated chip "
            "is given more memory."
        )
    return SimulatedMachine(firmware)
