"""The TensorFlow operators that Keras layers are made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._importers import tensorflow_ops
from implantc.export._importers.conversion import SAMPLING_NOTICE
from implantc.export._importers.lowering import channels_last as last
from implantc.export._importers.lowering import convolutions, movement, products, reductions
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering.built_ins import built_in
from implantc.export._importers.lowering.values import (
    Builder,
    Operand,
    checked_shape,
    move_axis,
    reshape,
)
from implantc.export._importers.tensorflow_ops import SHARED_OPERATORS, TensorFlowCall

_CONVOLUTIONS = ("Conv2D", "Conv3D", "DepthwiseConv2dNative")
_BATCH_MOVES = ("SpaceToBatchND", "BatchToSpaceND")
_NOISE_MEANS = {
    "RandomStandardNormal": 0.0,
    "StatelessRandomNormal": 0.0,
    "StatelessRandomNormalV2": 0.0,
    "TruncatedNormal": 0.0,
    "StatelessTruncatedNormal": 0.0,
    "StatelessTruncatedNormalV2": 0.0,
    "RandomUniform": 0.5,
    "StatelessRandomUniform": 0.5,
    "StatelessRandomUniformV2": 0.5,
}


@dataclass(frozen=True)
class Call(TensorFlowCall):
    operation: Any
    builder: Builder

    def get(self, name: str) -> Any:
        value = self.operation.get_attr(name)
        return value.decode() if isinstance(value, bytes) else value

    @property
    def is_channels_first(self) -> bool:
        return bool(self.get("data_format").startswith("NC"))

    def spatial(self, name: str) -> list[int]:
        return list(self.get(name)[2:] if self.is_channels_first else self.get(name)[1:-1])


Lowering = Callable[[Call], Operand | Sequence[Operand]]


def _on_image(function: Callable[[Call, Operand], Operand], index: int = 0) -> Lowering:
    """`function` takes and gives channels last, whatever the node's own format."""

    def lower(call: Call) -> Operand:
        if not call.is_channels_first:
            return function(call, call[index])
        return move_axis(function(call, move_axis(call[index], 1, -1)), -1, 1)

    return lower


def _convolution(call: Call, x: Operand) -> Operand:
    kernel = call.fixed(1)
    weights = np.moveaxis(kernel, (-1, -2), (0, 1))
    if "Depthwise" in call.operation.type:
        weights = kernel.transpose(2, 3, 0, 1).reshape(-1, 1, *kernel.shape[:2])
    dilations, padding = call.spatial("dilations"), call.get("padding")
    if padding == "EXPLICIT":
        widths = np.reshape(call.get("explicit_paddings"), (4, 2))
        padding = widths[2:] if call.is_channels_first else widths[1:3]
    if moves := _moves_around(call.operation):
        dilations, padding = _dilation_of(*moves, rank=len(dilations))
    return last.convolve(x, weights, None, call.spatial("strides"), dilations, padding)


def _moves_around(convolution: Any) -> tuple[Any, Any] | None:
    """TensorFlow dilates a convolution by moving samples into the batch before it, and back."""
    before, after = convolution.inputs[0].op, _only_reader(convolution)
    while before.type in ("ExpandDims", "Reshape"):
        before = before.inputs[0].op
    while after is not None and after.type in ("Squeeze", "Reshape"):
        after = _only_reader(after)
    if after is None or (before.type, after.type) != _BATCH_MOVES:
        return None
    return before, after


def _only_reader(operation: Any) -> Any:
    readers = [reader for reader in operation.outputs[0].consumers() if reader.type != "Shape"]
    return readers[0] if len(readers) == 1 else None


def _dilation_of(into_batch: Any, back: Any, rank: int) -> tuple[list[int], Array]:
    """The dilations and the padding that have the effect of the two moves."""
    import tensorflow as tf

    block, widths, crops = map(tf.get_static_value, [*into_batch.inputs[1:], back.inputs[2]])
    missing = rank - len(block)  # a 1-D convolution runs on an image of one row
    return [1] * missing + block.tolist(), np.pad(widths - crops, ((missing, 0), (0, 0)))


def _batch_move(call: Call) -> Operand | Sequence[Operand]:
    """Nothing moves if a convolution takes this as its dilation."""
    operation = call.operation
    convolutions = (op for op in operation.graph.get_operations() if op.type in _CONVOLUTIONS)
    if any(operation in (_moves_around(convolution) or ()) for convolution in convolutions):
        return call.inputs[:1]
    return SHARED_OPERATORS[operation.type](call)


def _transposed_convolution(call: Call, x: Operand) -> Operand:
    shape = call.numbers(0)
    return last.convolve_transposed(
        x,
        call.fixed(1).transpose(3, 2, 0, 1),
        None,
        shape[2:] if call.is_channels_first else shape[1:3],
        (call.spatial("strides"), call.spatial("dilations"), call.get("padding")),
    )


def _pool(call: Call, x: Operand) -> Operand:
    function = convolutions.max_pool if "Max" in call.operation.type else convolutions.average_pool
    return last.pool(
        function, x, call.spatial("ksize"), call.spatial("strides"), call.get("padding")
    )


def _batch_norm(call: Call, x: Operand) -> Operand:
    factor = call.fixed(1) / np.sqrt(call.fixed(4) + call.get("epsilon"))
    return reductions.affine(x, factor, call.fixed(2) - call.fixed(3) * factor)


def _product(call: Call) -> Operand:
    flags = (
        ("transpose_a", "transpose_b") if call.operation.type == "MatMul" else ("adj_x", "adj_y")
    )
    a, b = (
        products.swap_last(x) if call.get(f) else x for x, f in zip(call.inputs, flags, strict=True)
    )
    return products.matmul(a, b)


def is_random(operation: Any) -> bool:
    return "Random" in operation.type or "TruncatedNormal" in operation.type


def _mean_of_noise(call: Call) -> Operand:
    call.builder.notices.append(SAMPLING_NOTICE)
    return np.full(checked_shape(call.numbers(0)), _NOISE_MEANS[call.operation.type])


def _function(call: Call) -> Operand:
    return ew.unary(call.operation.type.upper(), call[0])


_BUILT_IN = (
    "Abs",
    "Cos",
    "Elu",
    "Exp",
    "Floor",
    "Log",
    "Relu",
    "Rsqrt",
    "Sign",
    "Sin",
    "Sqrt",
    "Tanh",
)
_IDENTITIES = ("Identity", "StopGradient", "EnsureShape", "CheckNumerics", "Snapshot")
OPERATORS: dict[str, Lowering] = {
    **SHARED_OPERATORS,
    **dict.fromkeys(_BUILT_IN, _function),
    **dict.fromkeys(_IDENTITIES, lambda c: c[0]),
    **dict.fromkeys(_CONVOLUTIONS, _on_image(_convolution)),
    **dict.fromkeys(_BATCH_MOVES, _batch_move),
    **dict.fromkeys(_NOISE_MEANS, _mean_of_noise),
    **dict.fromkeys(("MaxPool", "AvgPool", "MaxPool3D", "AvgPool3D"), _on_image(_pool)),
    **dict.fromkeys(("MatMul", "BatchMatMul", "BatchMatMulV2", "BatchMatMulV3"), _product),
    **dict.fromkeys(("Max", "Any"), lambda c: tensorflow_ops.reduce("MAX", c)),
    **dict.fromkeys(("Min", "All"), lambda c: tensorflow_ops.reduce("MIN", c)),
    **dict.fromkeys(("RealDiv", "DivNoNan"), lambda c: ew.divide(c[0], c[1])),
    "Conv2DBackpropInput": _on_image(_transposed_convolution, 2),
    "FusedBatchNormV3": _on_image(_batch_norm),
    "BiasAdd": _on_image(lambda c, x: ew.add(x, c[1])),
    "DepthToSpace": _on_image(
        lambda c, x: built_in("DEPTH_TO_SPACE", [x], block_size=c.get("block_size"))
    ),
    "Einsum": lambda c: products.einsum(c.get("equation"), c.inputs),
    "IdentityN": lambda c: c.inputs,
    "AddV2": SHARED_OPERATORS["Add"],
    "Reciprocal": lambda c: ew.divide(1, c[0]),
    "Log1p": lambda c: ew.log1p(c[0]),
    "Expm1": lambda c: ew.subtract(ew.unary("EXP", c[0]), 1),
    "Asinh": lambda c: ew.asinh(c[0]),
    "Erf": lambda c: ew.erf(c[0]),
    "Erfc": lambda c: ew.subtract(1, ew.erf(c[0])),
    "Round": lambda c: ew.round_nearest(c[0]),
    "Sigmoid": lambda c: ew.sigmoid(c[0]),
    "Selu": lambda c: ew.selu(c[0]),
    "Softplus": lambda c: ew.softplus(c[0]),
    "Softsign": lambda c: ew.softsign(c[0]),
    "Softmax": lambda c: reductions.softmax(c[0], -1),
    "Cumsum": lambda c: products.cumulative_sum(
        c[0], c.numbers(1)[0], exclusive=c.get("exclusive"), reverse=c.get("reverse")
    ),
    "Equal": lambda c: ew.equal(c[0], c[1]),
    "NotEqual": lambda c: ew.logical_not(ew.equal(c[0], c[1])),
    "IsNan": lambda c: np.zeros(c[0].shape, bool),
    "IsFinite": lambda c: np.ones(c[0].shape, bool),
    "Cast": lambda c: ew.cast(c[0], np.dtype(c.get("DstT").as_numpy_dtype)),
    "Size": lambda c: np.array(c[0].size, np.int32),
    "ZerosLike": lambda c: np.zeros(c[0].shape, np.float32),
    "OnesLike": lambda c: np.ones(c[0].shape, np.float32),
    "Reshape": lambda c: reshape(c[0], c.numbers(1)),
    "ConcatV2": lambda c: movement.concatenate(c.inputs[:-1], c.numbers(-1)[0]),
    "Split": lambda c: tensorflow_ops.split_evenly(c[1], c.numbers(0)[0], c.get("num_split")),
    "GatherV2": lambda c: tensorflow_ops.gather(c, c.numbers(2)[0]),
    "PadV2": tensorflow_ops.pad,
}
