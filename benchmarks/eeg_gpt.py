"""The figures in docs/recipes/eeg-gpt.md. In the tables, `int8` starts from the generator."""

from typing import Any

from common import compare, main, real, show, simulated, size, work
from recipe_costs import build, cost, parity, show_costs
from seeds import compare_over_seeds

from implantc.train import generate, train

NAME = "eeg-gpt"


def detection() -> None:
    """The settings were chosen on Siena, so these patients had no part in that."""
    options = size({"folds": 3, "baselines": True}, {"epochs": 1})
    figures = ["auc", "auprc", "f1"]
    data = real("chbmit-2ch")
    compare_over_seeds(NAME, data, figures, against="scratch", task="detection", **options)


def prediction() -> None:
    """The recipe was tried out on the simulated cohort of seed 0, so this one has seed 1."""
    cohort = simulated("scalp", seed=1, **size({}, {"patients": 2, "minutes": 5}))
    options: dict[str, Any] = size({"baselines": True}, {"epochs": 1, "variants": False})
    compare(NAME, cohort, ["auc", "auc_interval", "auprc", "f1"], **options)


def generator() -> None:
    """The predictor is trained after the generator and doesn't change it, so it has one epoch."""
    rows = []
    for seed in range(size(3, 1)):
        model = work() / f"generator-{seed}"
        epochs = size(20, 1)
        train(NAME, [real("chbmit-2ch")], model, epochs=1, generator_epochs=epochs, seed=seed)
        for heat in (1.0,) if seed else (1.0, 0.8):
            output = work() / f"generated-{seed}-{heat}.edf"
            sampling: dict[str, Any] = size({"signals": 32}, {"signals": 1, "seconds": 2})
            found = generate(model, output, temperature=heat, seed=seed, **sampling)
            rows.append({"seed": seed, "temperature": heat, **found})
    figures = ["amplitude_distance", "spectrum_error_db", "autocorrelation_error"]
    show("The generator, trained on chbmit-2ch", rows, ["seed", "temperature", *figures])


def costs() -> None:
    cost(NAME, "device", seconds=size(75, 30))


def detection_costs() -> None:
    cost(NAME, "device", seconds=size(30, 6), task="detection")


def published() -> None:
    """Only shows that `evaluate` works, on two short recordings, as each window takes a minute."""
    clips = size(["chb02_19.edf", "chb12_33.edf"], ["chb01_01.edf", "chb02_01.edf"])
    files = [real("chbmit-2ch") / name for name in clips]
    options = {"size": size("published", "device"), "epochs": 1, "variants": False}
    compare(NAME, files, ["auc", "auprc", "f1", "brier"], **options)


def published_cost() -> None:
    """`profile` won't run a bundle this large, and only the M55's board in QEMU can hold it."""
    bundle = build(NAME, size("published", "device"))
    results = [
        parity(bundle, 30, engines=["reference", "tflm", "host", "sim"]),
        parity(bundle, 30, engines=["reference", "qemu"], target="apollo510"),
    ]
    show_costs(bundle.name, [result["cost"] for result in results if result["cost"]])


if __name__ == "__main__":
    main([detection, prediction, generator, costs, detection_costs, published, published_cost])
