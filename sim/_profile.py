"""Measures what a bundle, or any firmware, costs on a chip."""

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Any

from implantc.core import InputError
from implantc.core._face import log, progress
from implantc.export._face import Bundle
from implantc.sim._alternatives import with_alternative
from implantc.sim._cost import Budget, Cost
from implantc.sim._cost.budget import check_positive
from implantc.sim._cost.work import Work
from implantc.sim._engines.bundles import Firmware
from implantc.sim._engines.measurement import cost_of, hard_work, ordinary_work
from implantc.sim._faults import Cause, FirmwareError
from implantc.sim._foreign import profile_elf
from implantc.sim._harness.qemu import BoardTooSmallError, why_no_qemu
from implantc.sim._targets import DEFAULT_TARGET, Target, TargetLike, built_in_targets, load_target


def profile(
    firmware: str | os.PathLike[str],
    *,
    target: str | os.PathLike[str] = DEFAULT_TARGET,
    toolchain: str = "clang",
    budget: Budget | None = None,
    battery_mah: float | None = None,
    hop_s: float | None = None,
    start: str | None = None,
    stop: str | None = None,
) -> dict[str, Any]:
    """Estimate what a bundle or an ELF file costs on a chip, as `implantc profile --json` does.

    `target` is a chip's name, a TOML file, or "all", which gives {"targets": [a result for each]}.
    A detector runs on simulated background EEG and on hard signals, and a network alone on random
    and extreme inputs. An ELF file runs from reset, and is measured from the symbol `start` (by
    default main) to the symbol `stop` (by default, until `start` returns). `hop_s` says how often
    a network alone or an ELF file runs, which its power depends on.

    Going over the budget raises nothing: see "within_budget". A fault raises CheckError.
    """
    path, budget = Path(firmware), budget or Budget()
    for name, value in (("The battery's capacity", battery_mah), ("The hop", hop_s)):
        if value is not None:
            check_positive(name, value)

    def figures(cost: Cost) -> dict[str, Any]:
        return dataclasses.replace(cost, budget=budget, battery_mah=battery_mah).to_json()

    if path.is_file():
        if target == "all":
            raise InputError(f"{path} is built for one chip; name that chip with --target.")
        chip = load_target(target)
        budget.check_measurable(chip, hop_s)
        return figures(dataclasses.replace(profile_elf(path, chip, start, stop), hop_s=hop_s))

    if (start or stop or path.suffix == ".elf") and not path.exists():
        raise InputError(f"{path} doesn't exist; check the name.")
    bundle = Bundle.open(path)
    if start or stop:
        raise InputError(f"{path} is a bundle; leave out --from and --to, which are for an ELF.")
    if target == "all":
        costs = _on_every_target(bundle, toolchain, budget, hop_s)
        return {"targets": [figures(advised(bundle, cost)) for cost in costs]}
    chip = load_target(target)
    return figures(
        bundle_cost(bundle, target=chip, toolchain=toolchain, budget=budget, hop_s=hop_s)
    )


def bundle_cost(
    bundle: Bundle,
    *,
    target: TargetLike = DEFAULT_TARGET,
    toolchain: str = "clang",
    budget: Budget | None = None,
    battery_mah: float | None = None,
    hop_s: float | None = None,
) -> Cost:
    firmware = _firmware(bundle, load_target(target), toolchain, hop_s)
    unrun = cost_of(firmware, Work(), budget=budget, battery_mah=battery_mah, hop_s=hop_s)
    unrun.budget.check_measurable(unrun.target, unrun.hop_s)
    return advised(bundle, dataclasses.replace(unrun, work=_measure(firmware)))


def advised(bundle: Bundle, cost: Cost) -> Cost:
    """If it is over budget, with another --optimize that fits, if there is one."""
    return with_alternative(bundle, cost, _measure)


def _on_every_target(
    bundle: Bundle, toolchain: str, budget: Budget, hop_s: float | None
) -> list[Cost]:
    """A stack overrun counts as not fitting that chip."""
    costs = []
    with progress("Profiling", len(built_in_targets())) as advance:
        for chip in built_in_targets():
            firmware = _firmware(bundle, chip, toolchain, hop_s)
            cost = cost_of(firmware, Work(), budget=budget, hop_s=hop_s)
            try:
                costs.append(dataclasses.replace(cost, work=_measure(firmware)))
            except FirmwareError as error:
                if error.cause is not Cause.STACK:
                    raise
                costs.append(dataclasses.replace(cost, fault=str(error)))
            advance(1)
    return costs


def _firmware(bundle: Bundle, target: Target, toolchain: str, hop_s: float | None) -> Firmware:
    if hop_s is not None and bundle.pipeline is not None:
        raise InputError(f"{bundle.path} has a pipeline, which sets its hop; leave out --hop.")
    return Firmware(bundle, target, toolchain, whole=bundle.pipeline is not None)


def _measure(firmware: Firmware) -> Work:
    """The work, or none where only the sizes can be had."""
    target = firmware.target
    if not target.has_timing and (reason := why_no_qemu()):
        log.warning(f"Only sizes are given for {target.name}. {reason}")
        return Work()
    if not firmware.is_far_too_large:
        with contextlib.suppress(BoardTooSmallError):
            return ordinary_work(firmware).joined(hard_work(firmware))
    log.info(f"{firmware.bundle.path} is far too large for {target.name}, so it wasn't run.")
    return Work()
