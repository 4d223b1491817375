"""The figures in docs/recipes/eeg-gpt.md."""

from common import compare, main, real, show, simulated, size, work
from recipe_costs import cost

from implantc.train import generate, train


def prediction() -> None:
    """The recipe was tried out on the simulated cohort of seed 0, so this one has seed 1."""
    cohort = simulated("scalp", seed=1, **size({}, {"patients": 2, "minutes": 5}))
    figures = ["auc", "auc_interval", "auprc", "f1"]
    compare("eeg-gpt", cohort, figures, epochs=size(8, 1), baselines=True)


def generator() -> None:
    model = work() / "generator"
    train("eeg-gpt", [real("chbmit-2ch")], model, epochs=1, generator_epochs=size(20, 1))
    rows = [
        {"temperature": heat}
        | generate(model, work() / f"{heat}.edf", signals=size(32, 1), temperature=heat)
        for heat in (1.0, 0.8)
    ]
    figures = ["temperature", "amplitude_distance", "spectrum_error_db", "autocorrelation_error"]
    show("The generator, trained on chbmit-2ch", rows, figures)


def costs() -> None:
    cost("eeg-gpt", "device", seconds=75)


if __name__ == "__main__":
    main([prediction, generator, costs])
