"""What the recipes that train a classifier on labelled windows share."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from implantc.core import InputError
from implantc.core._face import Array, log

# The class of a window that is neither trained on nor judged.
UNKNOWN = -1


def first_channels(recorded: Sequence[str], most: int) -> tuple[str, ...]:
    """The montage of a recipe that takes any channels."""
    if len(recorded) > most:
        log.info(
            f"Using the first {most} of {len(recorded)} channels; choose others with --channels."
        )
    return tuple(recorded[:most])


def require_both_classes(truth: Array, positive: str, negative: str) -> None:
    """`positive` and `negative` end the sentence "No window of the training patients ..."."""
    for value, meaning in ((1, positive), (0, negative)):
        if not (truth == value).any():
            raise InputError(
                f"No window of the training patients {meaning}; add recordings that have some."
            )


def class_weights(classes: Tensor, count: int) -> Tensor:
    """Weights for cross-entropy under which every class counts alike."""
    return 1 / torch.bincount(classes, minlength=count).clamp(min=1).float()


def in_batches(function: Callable[[Tensor], Tensor], values: Tensor, size: int = 512) -> Tensor:
    with torch.no_grad():
        return torch.cat([function(batch) for batch in torch.split(values, size)])


def as_classes(values: Array) -> Tensor:
    return torch.from_numpy(values.astype(np.int64))
