"""The figures on the pages of dactrl and scalp transfer, but for the table on real seizures."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    TINY_COHORT,
    compare,
    few,
    main,
    real,
    require_passed,
    show,
    show_header,
    show_row,
    simulated,
    size,
    work,
)
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.model_selection import GroupKFold, LeaveOneGroupOut, cross_val_predict

from implantc.export import enroll, export
from implantc.recordings import ReadOptions, find_recordings
from implantc.sim import profile, replay, stress
from implantc.train import train
from implantc.train._data import load_dataset
from implantc.train._recipes import make_recipe
from implantc.train._recipes.dactrl import encoder
from implantc.train._recipes.dactrl.inputs import sequences_of
from implantc.train._train import front_of

ENGINES = ("reference", "tflm", "host", "sim", "qemu")
TARGETS = ("nrf52840", "stm32u073", "stm32l4r5", "stm32u575", "apollo510")
COSTS = (
    *("target", "instructions", "cycles", "latency_ms"),
    *("flash_bytes", "ram_bytes", "power_uw", "within_budget"),
)
FIGURES = ("shots", "f1", "f1_interval", "auc", "wilcoxon_p")
ALARMS = ("labelled", "found", "false_alarms")
CENTRAL = ReadOptions(channels=("C3-P3", "C4-P4"))
# Below this the copies of CHB-MIT agree, as the job `sets` shows.
LOWPASS_HZ = 20


def brief(**options: Any) -> dict[str, Any]:
    """The options, and under `--tiny` next to no training."""
    # Most of a tiny run would go on compiling the layers.
    encoder._LAYERS = size(encoder._LAYERS, 1)
    tiny = {"epochs": 1, "features": ["rms", "delta_power"]}
    return {"stimulation_hz": 0} | options | size({}, tiny)


def clips(name: str) -> list[Path]:
    """A test set, or under `--tiny` a clip of each of two patients."""
    return size([real(name)], few(sorted(real(name).glob("*_01.edf"))))


def cohort(seed: int, kind: str = "dbs") -> Path:
    return simulated(kind, seed=seed, **size({}, TINY_COHORT))


def index_of(name: str) -> list[dict[str, str]]:
    with (real(name) / "index.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def simulated_pges() -> None:
    compare("dactrl", cohort(0), FIGURES, folds=4, **brief(shots=size((0, 10), (0,))))


def forest_with_changes() -> None:
    """How much of the gain on real seizures is the baseline's, and not the transformer's?"""
    sources = find_recordings(clips("chbmit-2ch"))
    data = load_dataset(sources, front_of(make_recipe("dactrl", brief()), sources, CENTRAL))
    truth = data.inside("seizure")
    patients = np.concatenate([[item.patient] * len(item) for item in data.recordings])
    said = cross_val_predict(
        RandomForestClassifier(50, class_weight="balanced", random_state=0),
        sequences_of(data, baseline=True)[:, -1],
        truth,
        groups=patients,
        cv=LeaveOneGroupOut(),
    )
    each = [f1_score(truth[patients == name], said[patients == name]) for name in data.patients]
    print(f"A forest on one window's features and their changes: F1 {np.mean(each):.3f} at K = 0")


def postictal() -> None:
    options = brief(label="post-ictal", lowpass_hz=LOWPASS_HZ, folds=size(4, 2))
    shots = size((0, 2, 5, 10, 20), (0,))
    compare("dactrl", clips("chbmit-spliced"), FIGURES, shots=shots, baselines=True, **options)


def without_seizures() -> None:
    """The post-ictal task with each seizure made a gap, so that no history holds any of it."""
    lines = ["file,patient,events"]
    for source in find_recordings(clips("chbmit-spliced")):
        events = work() / f"{source.name}.csv"
        rows = [
            f"{event.onset_s},{event.duration_s},{text}\n"
            for event in source.open().events
            for text in ("seizure", "BAD_ACQ_SKIP")
        ]
        events.write_text("".join(["onset,duration,label\n", *rows]))
        lines.append(f"{Path(str(source.path)).resolve()},{source.patient},{events.name}")
    index = work() / "without-seizures.csv"
    index.write_text("\n".join(lines))
    options = brief(label="post-ictal", lowpass_hz=LOWPASS_HZ, folds=size(4, 2))
    compare("dactrl", index, FIGURES, shots=size((0, 10), (0,)), **options)


def sets() -> None:
    """Can a forest tell which copy of CHB-MIT the same seconds of a seizure come from?"""
    filtered = {
        (row["patient"], str(int(row["start_in_source_s"]) + int(row["onset_s"]))): row["file"]
        for row in index_of("chbmit-2ch")
        if int(row["onset_s"]) % 5 == 0  # so that the copies' windows coincide
    }
    pairs = [
        (row["patient"], real("chbmit-2ch") / filtered[key], real("chbmit-postictal") / row["file"])
        for row in index_of("chbmit-postictal")
        if row["part"] == "joined"
        and (key := (row["patient"], row["onset_in_source_s"])) in filtered
    ]
    show_header("lowpass_hz", "seizures", "AUC")
    for lowpass_hz in (None, LOWPASS_HZ):
        values, copies, patients = [], [], []
        for patient, *files in pairs:
            both = [_ictal_features(file, lowpass_hz) for file in files]
            count = min(map(len, both))
            for copy, features in enumerate(both):
                # The first window is left out, as one copy's filter starts in it.
                values.append(features[1:count])
                copies += [copy] * (count - 1)
                patients += [patient] * (count - 1)
        guesses = cross_val_predict(
            RandomForestClassifier(50, random_state=0),
            np.concatenate(values),
            copies,
            groups=patients,
            cv=GroupKFold(3),
            method="predict_proba",
        )
        show_row(lowpass_hz, len(pairs), roc_auc_score(copies, guesses[:, 1]))


def _ictal_features(file: Path, lowpass_hz: float | None) -> Any:
    sources = find_recordings([file], CENTRAL)
    recipe = make_recipe("dactrl", brief(lowpass_hz=lowpass_hz))
    data = load_dataset(sources, front_of(recipe, sources, CENTRAL))
    return data.real("features").reshape(len(data), -1)[data.inside("seizure")]


def unlabelled() -> None:
    others = [real(name) for name in few(("guinea-bissau", "sleepedf-day", "anaesthesia"))]
    options = brief(label="seizure", unlabelled=others, folds=size(3, 2))
    compare("dactrl", clips("chbmit-2ch"), FIGURES, shots=size((0, 10), (0,)), **options)


def transfer() -> None:
    options = brief(epochs=3, objective="next", scalp=clips("chbmit-2ch"), scalp_channels="C3-P3")
    # Under `--tiny`, one method stands for the six.
    options |= size({"shots": (0, 10)}, {"shots": (0,), "transfer": "coral", "variants": False})
    compare("dactrl", cohort(1), FIGURES, **options)


def inversion() -> None:
    options = brief(epochs=3, objective="next", transfer="supcon")
    options["scalp"] = [cohort(1, "scalp")]
    for invert in size((False, True), (True,)):
        shots = size((0, 10), (0,))
        compare("dactrl", cohort(1), FIGURES, shots=shots, invert=invert, variants=False, **options)


def postictal_transfer() -> None:
    """From CHB-MIT to Siena, whose few adults stand in for scarce depth recordings."""
    options = brief(label="post-ictal", lowpass_hz=LOWPASS_HZ, epochs=20, shots=(0,))
    options |= {"scalp": clips("chbmit-spliced"), "scalp_channels": "C3-P3"}
    options |= size({}, {"transfer": "dann", "variants": False})
    reading = ReadOptions(channels=size(["Fp1-O1"], ["C3-P3"]))
    compare("dactrl", clips("siena-postictal"), FIGURES, reading=reading, **options)


def cost() -> None:
    """A model trained on real seizures, on each chip."""
    training = sorted(real("chbmit-2ch").glob("chb0[1-3]_*.edf"))
    given, *others = sorted(real("chbmit-2ch").glob("chb05_*.edf"))
    model, bundle, enrolled = (work() / name for name in ("model", "bundle", "enrolled"))
    train("dactrl", training, model, **brief(label="seizure"))
    export(model, bundle)
    enroll(bundle, [given], enrolled, shots=5)
    result = replay(enrolled, others, engines=size(ENGINES, ("reference", "sim")), enroll=5)
    require_passed(result)
    rows = [{"engine": name, **row} for name, row in result["parity"].items()]
    show("Parity", rows, ("engine", "compared_with", "windows", "mismatches"))
    show("On those windows", result["cost"]["stages"], ("name", "cycles"))
    targets = size(TARGETS, TARGETS[:1])
    show("Each chip", (profile(enrolled, target=target) for target in targets), COSTS)


def simulated_bundle(name: str, **options: Any) -> Path:
    train("dactrl", [cohort(0)], work() / f"{name}-model", **brief(**options))
    export(work() / f"{name}-model", work() / name)
    return work() / name


def with_pipeline(bundle: Path, name: str, text: str) -> Path:
    """The very same network in another pipeline."""
    (work() / f"{name}.toml").write_text(text)
    export(bundle, work() / name, pipeline=work() / f"{name}.toml")
    return work() / name


def gate() -> None:
    gated = simulated_bundle("gated", gate=True)
    tables = (gated / "pipeline.toml").read_text().split("[[stage]]")
    ungated = with_pipeline(gated, "open", "[[stage]]".join(t for t in tables if '"arm"' not in t))
    cases = [(cohort(100), None), (real("chbmit-2ch"), ["C3-P3"]), (real("anaesthesia"), None)]
    engines = size(["host"], ["reference"])
    show_header("data", "bundle", *ALARMS)
    for data, channels in size(cases, cases[:1]):
        reading = ReadOptions(channels=channels)
        for bundle in (ungated, gated):
            result = replay(bundle, [data], engines=engines, seizure_marks=True, reading=reading)
            show_row(data.name, bundle.name, *(result["scores"]["pges"][key] for key in ALARMS))


def sleep() -> None:
    asleep = simulated_bundle("asleep", sleep=True)
    engines = size(["host"], ["reference"])
    result = replay(asleep, [cohort(100)], engines=engines, seizure_marks=True)
    show("Asleep, on simulated patients", [result["scores"]["pges"]], ALARMS)
    day = sorted(real("sleepedf-day").glob("*.edf"))[:1]
    reading = ReadOptions(channels=["Pz-Oz"])
    result = replay(asleep, day, engines=["sim"], reading=reading, max_seconds=3600)
    row = result["cost"] | {"awake_share": result["awake_share"]}
    show("An hour of real EEG", [row], ("awake_share", "cycles", "asleep_cycles", "awake_cycles"))


def disturbed() -> None:
    for rate_hz in size((0, 130), (130,)):
        bundle = simulated_bundle(f"stimulation-{rate_hz}", stimulation_hz=rate_hz)
        kinds, levels = ["heartbeat", "stimulation_130"], size([5, 20, 100], [5])
        rows = stress(bundle, [cohort(100)], only=kinds, levels=levels)["results"]
        show(f"With stimulation_hz={rate_hz}", rows, ("disturbance", "level", *ALARMS))


if __name__ == "__main__":
    main(
        [
            *(forest_with_changes, postictal, without_seizures, sets, unlabelled),
            *(simulated_pges, disturbed, gate, sleep, cost),
            *(transfer, inversion, postictal_transfer),
        ]
    )
