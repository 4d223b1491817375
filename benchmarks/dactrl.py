"""The cost and parity on the dactrl page: a model trained on real seizures, on each chip.

IMPLANTC_DATA=... python benchmarks/dactrl.py WORK_FOLDER
"""

import os
import sys
from pathlib import Path

from implantc.export import enroll, export
from implantc.sim import profile, replay
from implantc.train import train

CHB_MIT = Path(os.environ["IMPLANTC_DATA"], "chbmit-2ch")
ENGINES = ("reference", "tflm", "host", "sim", "qemu")
TARGETS = ("nrf52840", "stm32u073", "stm32l4r5", "stm32u575", "apollo510")
FIGURES = (
    *("instructions", "cycles", "worst_cycles", "latency_ms"),
    *("flash_bytes", "ram_bytes", "power_uw", "within_budget"),
)


def main(work):
    training = sorted(CHB_MIT.glob("chb0[1-3]_*.edf"))
    given, *others = sorted(CHB_MIT.glob("chb05_*.edf"))
    train("dactrl", training, work / "model", label="seizure")
    export(work / "model", work / "bundle")
    enroll(work / "bundle", [given], work / "enrolled", shots=5)
    result = replay(work / "enrolled", others, engines=ENGINES, enroll=5)
    for engine, parity in result["parity"].items():
        if parity["compared_with"]:
            print(f"{engine}: {parity['mismatches']} mismatches in {parity['windows']} windows")
    print("on those windows:", {name: result["cost"][name] for name in FIGURES})
    print({stage["name"]: stage["cycles"] for stage in result["cost"]["stages"]})
    for target in TARGETS:
        cost = profile(work / "enrolled", target=target)
        print(target, {name: cost[name] for name in FIGURES}, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
