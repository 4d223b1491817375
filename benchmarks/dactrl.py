"""The figures on the dactrl page, apart from those of `evaluate`.

    IMPLANTC_DATA=... python benchmarks/dactrl.py WORK_FOLDER [PART ...]

The parts are cost, gate, sleep and disturbed.
"""

import os
import sys
from pathlib import Path

from implantc.export import enroll, export
from implantc.recordings import ReadOptions, synthesise
from implantc.sim import profile, replay, stress
from implantc.train import train

CHB_MIT = Path(os.environ["IMPLANTC_DATA"], "chbmit-2ch")
ENGINES = ("reference", "tflm", "host", "sim", "qemu")
TARGETS = ("nrf52840", "stm32u073", "stm32l4r5", "stm32u575", "apollo510")
FIGURES = (
    *("instructions", "cycles", "worst_cycles", "latency_ms"),
    *("flash_bytes", "ram_bytes", "power_uw", "within_budget"),
)


def cost(work):
    """A model trained on real seizures, on each chip."""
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


def simulated_bundle(work, name, **options):
    synthesise("dbs", work / "training", seed=0)
    synthesise("dbs", work / "test", seed=100)
    train("dactrl", [work / "training"], work / f"{name}-model", **options)
    export(work / f"{name}-model", work / name)
    return work / name


def gate(work):
    gated = simulated_bundle(work, "gated", gate=True)
    # The very same network, with the arm and gate stages taken out of its pipeline.
    tables = (gated / "pipeline.toml").read_text().split("[[stage]]")
    kept = [table for table in tables if '"arm"' not in table]
    (work / "open.toml").write_text("[[stage]]".join(kept))
    export(gated, work / "open", pipeline=work / "open.toml")
    cases = [(work / "test", None), (CHB_MIT, ["C3-P3"]), (CHB_MIT.parent / "anaesthesia", None)]
    for data, channels in cases:
        reading = ReadOptions(channels=channels)
        for bundle, marks in ((work / "open", False), (work / "open", True), (gated, True)):
            result = replay(bundle, [data], engines=["host"], seizure_marks=marks, reading=reading)
            print(data.name, bundle.name, f"marks={marks}", result["scores"]["pges"], flush=True)


def sleep(work):
    """The very same network asleep and always awake, each with marks and so with day 0."""
    asleep = simulated_bundle(work, "asleep", sleep=True)
    head, tables = (asleep / "pipeline.toml").read_text().split("[[sleep]]")
    (work / "awake.toml").write_text(head + tables[tables.index("[log]") :])
    export(asleep, work / "awake", pipeline=work / "awake.toml")
    for bundle in (work / "awake", asleep):
        result = replay(bundle, [work / "test"], engines=["host"], seizure_marks=True)
        print(bundle.name, result["awake_share"], result["scores"]["pges"])
        events = [event for event in result["events"] if event["label"] == "pges"]
        print([(e["recording"][8:12], round(e["onset_s"]), round(e["duration_s"])) for e in events])
        cost = profile(bundle, target="nrf52840")
        print(
            {name: cost[name] for name in ("cycles", "asleep_cycles", "awake_cycles", "power_uw")}
        )
    options = {"engines": ["sim"], "reading": ReadOptions(channels=["Pz-Oz"]), "max_seconds": 3600}
    result = replay(asleep, sorted(CHB_MIT.parent.glob("sleepedf-day/*.edf"))[:1], **options)
    print("an hour of real EEG:", result["awake_share"], result["cost"]["cycles"])


def disturbed(work):
    for name, options in (("plain", {}), ("filtered", {"stimulation_hz": 130})):
        bundle = simulated_bundle(work, name, **options)
        result = stress(bundle, [work / "test"], only=["heartbeat", "stimulation_130"])
        for row in result["results"]:
            keys = ("disturbance", "level", "found", "labelled", "false_alarms")
            print(name, *(row[key] for key in keys), flush=True)


def main(work, *names):
    parts = {part.__name__: part for part in (cost, gate, sleep, disturbed)}
    for name in names or parts:
        parts[name](Path(work))


if __name__ == "__main__":
    main(*sys.argv[1:])
