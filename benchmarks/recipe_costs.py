"""What a recipe's bundle costs on each chip, and its parity, for the recipes' benchmarks."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import common

from implantc.core import CheckError
from implantc.export import export
from implantc.sim import profile, replay
from implantc.train import train

ENGINES = ("reference", "tflm", "host", "sim", "qemu")
TARGETS = ("stm32u073", "nrf52840", "stm32l4r5", "stm32u575", "apollo510")
_COSTS = ("instructions", "cycles", "latency_ms", "flash_bytes", "ram_bytes", "power_uw")


def _first_clip(patient: str) -> Path:
    return min(common.real("chbmit-2ch").glob(f"{patient}_*.edf"))


def build(recipe: str, size: str, **options: Any) -> Path:
    """Cost and parity don't depend on how well a model was trained, so it is trained briefly."""
    bundle = common.work() / "-".join([recipe, size, *map(str, options.values())])
    model = bundle.with_name(f"{bundle.name}-model")
    clips = [_first_clip("chb01"), _first_clip("chb03")]
    train(recipe, clips, model, label="seizure", size=size, epochs=1, **options)
    export(model, bundle)
    return bundle


def show_costs(title: str, rows: Sequence[dict[str, Any]]) -> None:
    common.show(title, rows, ["target", *_COSTS, "within_budget"])
    print(*(f"{row['target']}: {row['overruns']}" for row in rows if row["overruns"]), sep="\n")


def parity(
    bundle: Path, seconds: float, *, engines: Sequence[str] = ENGINES, target: str = "stm32u575"
) -> dict[str, Any]:
    """Replays a patient that the model wasn't trained on."""
    engines = common.size(engines, ["reference", "host"])
    unseen = [_first_clip("chb05")]
    result = replay(bundle, unseen, engines=engines, target=target, max_seconds=seconds)
    rows = [{"engine": name, **row} for name, row in result["parity"].items()]
    compared = [row for row in rows if row["compared_with"]]
    common.show("Parity", compared, ["engine", "compared_with", "windows", "mismatches"])
    if any(row["mismatches"] for row in compared):
        raise CheckError(f"The engines differ on {bundle.name}.")
    return result


def cost(
    recipe: str, size: str, *, seconds: float, targets: Sequence[str] = TARGETS, **options: Any
) -> None:
    bundle = build(recipe, common.size(size, "device"), **options)
    targets = common.size(targets, ["stm32u575"])
    show_costs(bundle.name, [profile(bundle, target=target) for target in targets])
    parity(bundle, seconds)
