"""Finds whether another `--optimize` would bring a bundle within a budget that it fails."""

import dataclasses
import tempfile
from collections.abc import Callable
from pathlib import Path

from implantc.core import CheckError, InputError
from implantc.core._face import log
from implantc.export._face import Bundle, write_bundle
from implantc.sim._cost import Cost
from implantc.sim._cost.work import Work
from implantc.sim._engines.bundles import Firmware
from implantc.sim._engines.measurement import cost_of

# For each limit, the options that may be better at it than this one, quickest code first.
_BETTER = {
    "speed": {"RAM": ("memory", "size"), "Flash": ("size",)},
    "memory": {
        "RAM": ("size",),
        "Flash": ("speed", "size"),
        "Latency": ("speed",),
        "Power": ("speed",),
    },
    "size": {"RAM": ("memory",), "Latency": ("speed", "memory"), "Power": ("speed", "memory")},
}


def with_alternative(bundle: Bundle, cost: Cost, measure: Callable[[Firmware], Work]) -> Cost:
    """The cost, with `fitting_optimize` set if the bundle was built again so, and then fitted."""
    options = bundle.manifest.options
    for optimize in _worth_trying(bundle, cost):
        log.info(f"Over budget on {cost.target.name}, so trying --optimize {optimize}.")
        with tempfile.TemporaryDirectory() as folder:
            changed = options.model_copy(update={"optimize": optimize})
            try:
                other = write_bundle(Path(folder, "bundle"), bundle.compiled, bundle.name, changed)
                if _fits(other, cost, measure):
                    return dataclasses.replace(cost, fitting_optimize=optimize)
            except (CheckError, InputError):
                continue  # advice must not hide the overrun that it is about
    return cost


def _worth_trying(bundle: Bundle, cost: Cost) -> list[str]:
    # Exporting again would lose the edits, so it says nothing about an edited bundle.
    if not cost.exceeded or bundle.changed_files():
        return []
    if "RAM" in cost.exceeded and cost.ram_bytes - _ram_at_stake(bundle) > (
        cost.limits.ram_bytes or 0
    ):
        return []
    better = _BETTER[bundle.manifest.options.optimize]
    first, *others = (better.get(limit, ()) for limit in cost.exceeded)
    return [optimize for optimize in first if all(optimize in each for each in others)]


def _ram_at_stake(bundle: Bundle) -> int:
    """The most bytes that another option could save."""
    manifest = bundle.manifest
    passing_bytes = 0
    if bundle.pipeline is not None:
        detector = bundle.detector()
        passing_bytes = sum(
            4 * detector.all_ports[name].size for name in detector.results_that_can_pass()
        )
    kept_bytes = manifest.reuse.kept_bytes if manifest.reuse else 0
    return manifest.network_ram_bytes + kept_bytes + passing_bytes


def _fits(bundle: Bundle, like: Cost, measure: Callable[[Firmware], Work]) -> bool:
    assert like.toolchain is not None
    firmware = Firmware(bundle, like.target, like.toolchain, whole=bundle.pipeline is not None)
    unrun = cost_of(firmware, Work(), budget=like.budget, hop_s=like.hop_s)
    if unrun.exceeded:
        return False
    cost = dataclasses.replace(unrun, work=measure(firmware))
    return cost.stack_bytes is not None and not cost.exceeded
