"""The figures in docs/recipes/seeg-bilevel.md."""

from common import compare, main, real, simulated, size
from recipe_costs import cost

from implantc.recordings import ReadOptions

FIGURES = ["macro_auroc", "macro_auprc", "auc", "auc_interval", "auprc", "f1"]
SEIZURES = {"label": "seizure", "reading": ReadOptions(channels=("C3-P3", "C4-P4"))}


def four_classes() -> None:
    """The recipe was tried out on the simulated cohort of seed 0, so this one has seed 1."""
    cohort = simulated("ieeg", seed=1, **size({}, {"patients": 4, "minutes": 2}))
    compare("seeg-bilevel", cohort, FIGURES, epochs=size(20, 1))


def siena() -> None:
    compare("seeg-bilevel", real("siena"), FIGURES, epochs=size(10, 1), **SEIZURES)


def costs() -> None:
    cost("seeg-bilevel", "device", seconds=30)
    cost("seeg-bilevel", "published", seconds=3, targets=["stm32u575"])


if __name__ == "__main__":
    main([four_classes, siena, costs])
