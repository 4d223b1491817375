"""The figures on the pages of ieeg-ensemble, seeg-bilevel, eeg-gpt and scalp transfer.

    IMPLANTC_DATA=... python benchmarks/recipes.py WORK_FOLDER [JOB...]

It prints the pages' tables. The recipes were tried out on simulated cohorts of seed 0, so those
here have seed 1. Folds are few, and mostly epochs too, so that most jobs take minutes on one core;
those of the published sizes take up to 45.
"""

import os
import sys
import time
from pathlib import Path

from implantc.export import export
from implantc.recordings import ReadOptions, synthesise
from implantc.sim import profile, replay
from implantc.train import evaluate, generate, train

DATA = Path(os.environ["IMPLANTC_DATA"])
CHB_MIT = DATA / "chbmit-2ch"
SIENA = DATA / "siena"
SIENA_PAIR = ReadOptions(channels=("C3-P3", "C4-P4"))
ENGINES = ("reference", "tflm", "host", "sim", "qemu")
TARGETS = ("stm32u073", "nrf52840", "stm32l4r5", "stm32u575", "apollo510")
TWO_FILES = [CHB_MIT / "chb01_03.edf", CHB_MIT / "chb03_01.edf"]
COSTS = ["instructions", "cycles", "latency_ms", "flash_bytes", "ram_bytes", "power_uw"]
ENSEMBLE_FIGURES = ["auc", "auc_interval", "f1", "brier", "ppv", "npv", "recall", "accuracy"]
WORK = Path(sys.argv[1])


def simulated(kind, **options):
    folder = WORK / "-".join([kind, *map(str, options.values())])
    if not folder.exists():
        synthesise(kind, folder, seed=1, **options)
    return folder


def show(title, rows, columns):
    print(f"\n{title}\n")
    for cells in [
        columns,
        ["---"] * len(columns),
        *([row.get(c) for c in columns] for row in rows),
    ]:
        print(f"| {' | '.join(map(cell, cells))} |", flush=True)


def cell(value):
    if isinstance(value, list):
        return " to ".join(map(cell, value))
    if isinstance(value, float):
        return f"{value:.3f}" if value < 10 else f"{value:,.0f}"
    return f"{value:,}" if type(value) is int else str(value)


def compare(recipe, data, figures, *, folds=2, baselines=False, **options):
    paths = data if isinstance(data, list) else [data]
    result = evaluate(recipe, paths, folds=folds, baselines=baselines, **options)
    names = ", ".join(path.name for path in paths)
    title = f"{recipe} on {names}, {folds} folds, {options}: {result['data']}"
    show(title, result["results"], ["method", "patients", "prevalence", *figures])


def ensemble():
    compare("ieeg-ensemble", CHB_MIT, ENSEMBLE_FIGURES, folds=3, mains_hz=60)


def ensemble_onset():
    options = {"task": "onset", "variants": False, "mains_hz": 60}
    compare("ieeg-ensemble", CHB_MIT, ENSEMBLE_FIGURES, folds=3, **options)


def seeg():
    figures = ["macro_auroc", "macro_auprc", "auc", "auc_interval", "auprc", "f1"]
    compare("seeg-bilevel", simulated("ieeg"), figures, epochs=20)
    compare("seeg-bilevel", simulated("ieeg"), figures, epochs=20, gamma_step=0.04, variants=False)
    compare("seeg-bilevel", SIENA, figures, epochs=10, label="seizure", reading=SIENA_PAIR)


def published_seeg():
    figures = ["macro_auroc", "macro_auprc", "auc", "auc_interval", "auprc", "f1"]
    options = {"size": "published", "epochs": 10, "label": "seizure", "reading": SIENA_PAIR}
    compare("seeg-bilevel", SIENA, figures, **options)


def gpt():
    figures = ["auc", "auc_interval", "auprc", "f1"]
    compare("eeg-gpt", simulated("scalp"), figures, epochs=8, baselines=True)


def published_gpt():
    """Two short recordings with both classes, since each window takes a minute."""
    files = [CHB_MIT / "chb02_19.edf", CHB_MIT / "chb12_33.edf"]
    options = {"size": "published", "epochs": 1, "variants": False}
    compare("eeg-gpt", files, ["auc", "auprc", "f1", "brier"], **options)


def generator():
    train("eeg-gpt", [CHB_MIT], WORK / "generator", epochs=1, generator_epochs=20)
    rows = [
        {"temperature": heat}
        | generate(WORK / "generator", WORK / f"{heat}.edf", signals=32, temperature=heat)
        for heat in (1.0, 0.8)
    ]
    figures = ["temperature", "amplitude_distance", "spectrum_error_db", "autocorrelation_error"]
    show("The generator, trained on chbmit-2ch", rows, figures)


def transfer():
    figures = ["shots", "f1", "f1_interval", "auc", "wilcoxon_p"]
    options = {"shots": (0, 10), "epochs": 3, "objective": "next"}
    scalp = {"scalp": [CHB_MIT], "scalp_channels": ["C3-P3"]}
    compare("dactrl", simulated("dbs"), figures, **scalp, **options)


def inversion():
    figures = ["shots", "f1", "f1_interval", "auc"]
    options = {"shots": (0, 10), "epochs": 3, "objective": "next", "variants": False}
    scalp = {"scalp": [simulated("scalp")], "transfer": "supcon"}
    for invert in (False, True):
        compare("dactrl", simulated("dbs"), figures, invert=invert, **scalp, **options)


def build(recipe, size, **options):
    """Cost and parity don't depend on how well a model was trained, so it is trained briefly."""
    name = "-".join([recipe, size, *map(str, options.values())])
    train(
        recipe, TWO_FILES, WORK / f"{name}-model", label="seizure", size=size, epochs=1, **options
    )
    export(WORK / f"{name}-model", WORK / name)
    return WORK / name


def show_costs(title, rows):
    show(title, rows, ["target", *COSTS, "within_budget"])
    print(*(f"{row['target']}: {row['overruns']}" for row in rows if row["overruns"]), sep="\n")


def parity(bundle, seconds, *, engines=ENGINES, target="stm32u575"):
    unseen = [CHB_MIT / "chb05_06.edf"]
    result = replay(bundle, unseen, engines=engines, target=target, max_seconds=seconds)
    rows = [{"engine": name, **row} for name, row in result["parity"].items()]
    compared = [row for row in rows if row["compared_with"]]
    show("Parity", compared, ["engine", "compared_with", "windows", "mismatches"])
    return result


def cost(recipe, size, *, seconds, targets=TARGETS, **options):
    bundle = build(recipe, size, **options)
    show_costs(bundle.name, [profile(bundle, target=target) for target in targets])
    parity(bundle, seconds)


def device_costs():
    cost("ieeg-ensemble", "device", seconds=20)
    cost("ieeg-ensemble", "device", seconds=20, targets=["stm32u575"], keep=4)
    cost("seeg-bilevel", "device", seconds=30)
    cost("eeg-gpt", "device", seconds=75)


def published_costs():
    cost("ieeg-ensemble", "published", seconds=5, targets=["stm32u575"])
    cost("seeg-bilevel", "published", seconds=3, targets=["stm32u575"])


def published_gpt_cost():
    """`profile` won't run a bundle this large, and only the M55's board in QEMU can hold it."""
    bundle = build("eeg-gpt", "published")
    results = [
        parity(bundle, 30, engines=["reference", "tflm", "host", "sim"]),
        parity(bundle, 30, engines=["reference", "qemu"], target="apollo510"),
    ]
    show_costs(bundle.name, [result["cost"] for result in results])


JOBS = (
    *(ensemble, ensemble_onset, seeg, gpt, generator, transfer, inversion),
    *(published_seeg, published_gpt, device_costs, published_costs, published_gpt_cost),
)

if __name__ == "__main__":
    by_name = {job.__name__: job for job in JOBS}
    for name in sys.argv[2:] or by_name:
        start = time.process_time()
        by_name[name]()
        print(f"\n{name} took {time.process_time() - start:.0f} s of CPU.", flush=True)
