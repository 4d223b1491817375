"""Runs a bundle's firmware on made-up inputs, and turns what it took into a cost."""

import contextlib
import functools
import math
from collections.abc import Callable

import numpy as np

from implantc.pipeline._face import AWAKE, Command, NumpySession
from implantc.pipeline._face import commands as say
from implantc.sim._cost import Budget, Cost, signals
from implantc.sim._cost.work import Work
from implantc.sim._engines.bundles import Firmware
from implantc.sim._engines.machine import Machine
from implantc.sim._engines.simulated import SimulatedMachine
from implantc.sim._engines.streamed import StreamedMachine
from implantc.sim._harness.qemu import start_on_qemu

_ORDINARY_WINDOWS = 12
_MOST_STARTING_WINDOWS = 64  # before stages that sleep first do
_MOST_SLEEPING_WINDOWS = 256
_ORDINARY_INFERENCES = 3
# A heavy model gets fewer windows.
_ENOUGH_INSTRUCTIONS = 300_000_000

# By the image, which is named for its content, and the target: every recording of a replay asks.
_hard_work: dict[tuple[str, str], Work] = {}


def cost_of(
    firmware: Firmware,
    work: Work,
    *,
    budget: Budget | None = None,
    battery_mah: float | None = None,
    hop_s: float | None = None,
) -> Cost:
    """`hop_s` is for a network alone: a detector has its own."""
    if firmware.whole:
        detector = firmware.bundle.detector()
        hop_s = float(detector.hop_samples / detector.rate_hz)
    return Cost(
        firmware.target,
        firmware.program.toolchain,
        firmware.flash_by_owner(),
        firmware.ram_by_owner(),
        work,
        hop_s,
        budget or Budget(),
        battery_mah,
        stack_bounds=firmware.stack_bounds(),
    )


def ordinary_work(firmware: Firmware) -> Work:
    """On background EEG, or for a network alone, on random inputs."""
    work = Work()
    with contextlib.closing(_start(firmware)) as machine:
        runs = _ordinary_runs(machine)
        if starting := _starting_windows(firmware):
            # These show what a window costs awake, but the mean would be that of the first minute.
            for run in runs[:starting]:
                run()
            totals = machine.take_work().totals
            work.totals = {key: total for key, total in totals.items() if key.startswith("awake_")}
        elif firmware.whole and firmware.bundle.reuses:
            # The first window has no work to reuse. It is rare, and `hard_work` covers it.
            runs.pop(0)()
            machine.take_work()
        for run in runs[starting:][: _measured_windows(firmware)]:
            run()
            work = work.joined(machine.take_work())
            if work.totals["instructions"] > _ENOUGH_INSTRUCTIONS:
                break
    return work


def hard_work(firmware: Firmware) -> Work:
    """The worst window of each hard signal, and the deepest stack. It counts no windows."""
    key = (firmware.image.path.name, firmware.target.model_dump_json())
    if key not in _hard_work:
        with contextlib.closing(_start(firmware)) as machine:
            work = Work()
            for name, run in _hard_runs(machine).items():
                run()
                work.hard_signals[name] = machine.take_work().worst or 0
            if firmware.whole:
                machine.send([say.SelfTest()])  # for its stack
            work.stack_bytes = machine.take_work().stack_bytes
        _hard_work[key] = work
    return _hard_work[key]


def _ordinary_runs(machine: Machine) -> list[Callable[[], object]]:
    """One for each window, or each inference."""
    bundle = machine.firmware.bundle
    if not machine.firmware.whole:
        inputs = signals.ordinary_inputs(bundle.graph(), _ORDINARY_INFERENCES)
        return [functools.partial(machine.infer, example) for example in zip(*inputs, strict=True)]
    return [functools.partial(machine.send, [push]) for push in _ordinary_pushes(machine.firmware)]


def _ordinary_pushes(firmware: Firmware) -> list[say.Push]:
    detector = firmware.bundle.detector()
    windows = _measured_windows(firmware) + _MOST_STARTING_WINDOWS * bool(detector.sleep_groups)
    windows += firmware.bundle.reuses
    hops = (math.ceil(index * detector.hop_samples) for index in range(windows))
    ends = [detector.window_samples + frames for frames in hops]
    return [
        say.Push(piece) for piece in np.split(signals.background(detector, ends[-1]), ends[:-1])
    ]


def _measured_windows(firmware: Firmware) -> int:
    """A whole number of the rounds of any stages that run on every so many."""
    tables = firmware.bundle.detector().pipeline.sleep if firmware.whole else ()
    cycle = math.lcm(*(table.every or 1 for table in tables))
    return min(math.ceil(_ORDINARY_WINDOWS / cycle) * cycle, _MOST_SLEEPING_WINDOWS)


def _starting_windows(firmware: Firmware) -> int:
    """Those before the stages that sleep first do. It is 0 if they never do."""
    if not (firmware.whole and firmware.bundle.detector().sleep_groups):
        return 0
    session = NumpySession(firmware.bundle.detector())
    for index, push in enumerate(_ordinary_pushes(firmware)[:_MOST_STARTING_WINDOWS]):
        if not session.send([push]).results[AWAKE].all():
            return index
    return 0


def _hard_runs(machine: Machine) -> dict[str, Callable[[], object]]:
    bundle = machine.firmware.bundle
    if not machine.firmware.whole:
        inputs = signals.hard_inputs(bundle.graph())
        return {name: functools.partial(machine.infer, each) for name, each in inputs.items()}
    detector = bundle.detector()
    # Long enough that one window holds nothing else, wherever the hops fall.
    frames = detector.window_samples + math.ceil(detector.hop_samples)
    runs: dict[str, Callable[[], object]] = {}
    for name, samples in signals.hard_signals(detector, frames).items():
        # Some stages only work after a seizure, and the worst window is one that is awake.
        commands: list[Command] = [say.SeizureEnd(), say.Wake(2**32 - 1), say.Push(samples)]
        if bundle.reuses:
            gap = say.Skip(detector.context.bridge_frames + 1)
            commands += [gap, say.SeizureEnd(), say.Push(samples[: detector.window_samples])]
        runs[name] = functools.partial(machine.send, commands)
    return runs


def _start(firmware: Firmware) -> Machine:
    if firmware.target.has_timing:
        return SimulatedMachine(firmware)
    return StreamedMachine(firmware, start_on_qemu(firmware.served(), firmware.target.core))
