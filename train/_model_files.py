"""Turns a trained torch module into what a model folder holds."""

import io
import warnings
from collections.abc import Sequence

import numpy as np
import torch
from torch import nn

from implantc.core._face import Array

_CALIBRATION_EXAMPLES = 1024
_CALIBRATION_BYTES = 2**23


def calibration_sample(examples: Array, seed: int) -> Array:
    """A random choice of the network's training inputs, small enough to keep with the model."""
    fitting = max(_CALIBRATION_BYTES // (4 * examples[0].size), 16)
    count = min(len(examples), _CALIBRATION_EXAMPLES, fitting)
    rows = np.random.default_rng(seed).choice(len(examples), count, replace=False)
    return examples[np.sort(rows)].astype(np.float32)


def to_onnx(
    module: nn.Module, calibration: Sequence[Array], outputs: Sequence[str] = ("output",)
) -> bytes:
    """Several `outputs` become the pipeline's fields `network_<name>`."""
    examples = tuple(torch.from_numpy(sample[:1]) for sample in calibration)
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # The tracing exporter takes a fraction of a second, and writes no source paths.
        torch.onnx.export(
            module.eval(),
            examples,
            file,  # type: ignore[arg-type]
            input_names=[f"input_{index}" for index in range(len(examples))],
            output_names=list(outputs),
            opset_version=17,
            dynamo=False,
        )
    return file.getvalue()
