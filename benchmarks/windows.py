"""What a whole window costs, from samples to event: "A whole window" in docs/benchmarks.md.

IMPLANTC_DATA=... python benchmarks/windows.py WORK_FOLDER
"""

import os
import sys
from pathlib import Path

from implantc.export import export
from implantc.recordings import ReadOptions
from implantc.sim import replay
from implantc.train import train

CHBMIT = Path(os.environ["IMPLANTC_DATA"], "chbmit-2ch")
RECIPES = {
    "subq-vae": (ReadOptions(), {}),
    "dactrl": (ReadOptions(channels=["C3-P3"]), {"label": "seizure"}),
}
KEYS = ("zero_wait_cycles", "median_cycles", "worst_cycles", "flash_bytes", "ram_bytes")


def main(work):
    recordings = sorted(CHBMIT.glob("*.edf"))[::8]
    print(f"| recipe | compiler | {' | '.join(KEYS)} |")
    for recipe, (reading, options) in RECIPES.items():
        train(recipe, [CHBMIT], work / f"{recipe}-model", reading=reading, **options)
        export(work / f"{recipe}-model", work / recipe)
        for toolchain in ("gcc", "clang"):
            result = replay(work / recipe, recordings, toolchain=toolchain, reading=reading)
            if not result["passed"]:
                sys.exit(" ".join(result["failures"]))
            figures = " | ".join(f"{result['cost'][key]:,}" for key in KEYS)
            print(f"| `{recipe}` | {toolchain} | {figures} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
