"""The figures in docs/recipes/seeg-bilevel.md. In the tables, `int8` is bilevel training."""

from typing import Any

from common import compare, main, real, simulated, size
from recipe_costs import cost
from seeds import compare_over_seeds

from implantc.recordings import ReadOptions

NAME = "seeg-bilevel"
FIGURES = ["macro_auroc", "macro_auprc", "auc", "f1"]
PAIR = ReadOptions(channels=("C3-P3", "C4-P4"))


def siena() -> None:
    """The settings were chosen on CHB-MIT, so these patients had no part in that."""
    options = size({"folds": 3}, {"epochs": 1})
    compare_over_seeds(
        NAME, real("siena"), FIGURES, against="scratch", label="seizure", reading=PAIR, **options
    )


def four_classes() -> None:
    """The recipe was tried out on the simulated cohort of seed 0, so this one has seed 1."""
    cohort = simulated("ieeg", seed=1, **size({}, {"patients": 2, "minutes": 2}))
    compare(NAME, cohort, FIGURES, epochs=size(None, 1), variants=size(True, False))


def published() -> None:
    """A fifth of the published epochs, so that it takes well under an hour."""
    options: dict[str, Any]
    options = size({"size": "published", "epochs": 10}, {"epochs": 1, "variants": False})
    compare(NAME, real("siena"), FIGURES, label="seizure", reading=PAIR, **options)


def costs() -> None:
    cost(NAME, "device", seconds=30)


def published_cost() -> None:
    cost(NAME, "published", seconds=3, targets=["stm32u575"])


if __name__ == "__main__":
    main([siena, four_classes, published, costs, published_cost])
