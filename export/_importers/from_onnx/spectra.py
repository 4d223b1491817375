"""ONNX's Fourier transforms."""

import numpy as np

from implantc.export._importers.from_onnx.table import Call, lowers
from implantc.export._importers.lowering import fourier
from implantc.export._importers.lowering.values import Operand, axis_of, checked_shape, reshape


@lowers("DFT")
def _transform(call: Call) -> Operand:
    x, inverse, onesided = call[0], bool(call.get("inverse")), bool(call.get("onesided"))
    axis = axis_of(x, np.ravel(call.numbers("axis", 2, -2 if call.opset >= 20 else 1))[0])
    usual = 2 * (x.shape[axis] - 1) if inverse and onesided else x.shape[axis]
    (length,) = call.numbers("dft_length", 1, [usual])
    return fourier.transform(x, axis, length, inverse=inverse, onesided=onesided)


@lowers("STFT")
def _short_time_transform(call: Call) -> Operand:
    x, window = call[0], call.optional_weights(2)
    x = reshape(x, (*x.shape[:2], -1))  # torch leaves out the last axis of a real signal
    if window is None:
        window = np.ones(checked_shape(call.numbers("frame_length", 3, x.shape[1:2])))
    (step,) = call.numbers("frame_step", 1)
    return fourier.short_time_transform(x, window, step, onesided=bool(call.get("onesided", 1)))
