"""What a whole window costs, from samples to event: "A whole window" in docs/benchmarks.md."""

from typing import Any

import common

from implantc.export import export
from implantc.recordings import ReadOptions
from implantc.sim import replay
from implantc.train import train

RECIPES: dict[str, tuple[ReadOptions, dict[str, Any]]] = {
    "subq-vae": (ReadOptions(), {}),
    "dactrl": (ReadOptions(channels=["C3-P3"]), {"label": "seizure"}),
}
KEYS = ("zero_wait_cycles", "median_cycles", "worst_cycles", "flash_bytes", "ram_bytes")


def cost() -> None:
    chbmit = common.real("chbmit-2ch")
    recordings = sorted(chbmit.glob("*.edf"))[::8]
    common.show_header("recipe", "compiler", *KEYS)
    for recipe in common.size(list(RECIPES), ["subq-vae"]):
        reading, options = RECIPES[recipe]
        model, bundle = common.work() / f"{recipe}-model", common.work() / recipe
        train(recipe, [chbmit], model, reading=reading, epochs=common.size(None, 1), **options)
        export(model, bundle)
        for toolchain in common.size(["gcc", "clang"], ["clang"]):
            result = replay(bundle, recordings, toolchain=toolchain, reading=reading)
            common.require_passed(result)
            common.show_row(f"`{recipe}`", toolchain, *(result["cost"][key] for key in KEYS))


if __name__ == "__main__":
    common.main([cost])
