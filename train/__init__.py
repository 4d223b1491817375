"""Recipes, their training and their evaluation. This is the only part that needs torch."""

from implantc.core._face import require_extra

require_extra("torch", "train", "Training")

from implantc.train._demo import demo  # noqa: E402
from implantc.train._evaluation.command import evaluate  # noqa: E402
from implantc.train._recipes.eeg_gpt.command import generate  # noqa: E402
from implantc.train._train import recipes, train  # noqa: E402

__all__ = ["demo", "evaluate", "generate", "recipes", "train"]
