"""The figures in docs/recipes/ieeg-ensemble.md."""

from common import compare, main, real, size
from recipe_costs import cost

FIGURES = ["auc", "auc_interval", "f1", "brier", "ppv", "npv", "recall", "accuracy"]


def ictal() -> None:
    options = size({"folds": 3}, {"epochs": 1})
    compare("ieeg-ensemble", real("chbmit-2ch"), FIGURES, mains_hz=60, **options)


def onset() -> None:
    options = size({"folds": 3}, {"epochs": 1}) | {"variants": False}
    compare("ieeg-ensemble", real("chbmit-2ch"), FIGURES, task="onset", mains_hz=60, **options)


def costs() -> None:
    cost("ieeg-ensemble", "device", seconds=20)
    cost("ieeg-ensemble", "device", seconds=20, targets=["stm32u575"], keep=4)
    cost("ieeg-ensemble", "published", seconds=5, targets=["stm32u575"])


if __name__ == "__main__":
    main([ictal, onset, costs])
