"""The TensorFlow operators that Keras layers are made of."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.export._importers.conversion import SAMPLING_NOTICE
from implantc.export._importers.lowering import channels_last as last
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import moving, products, reducing, sliding
from implantc.export._importers.lowering.values import (
    Builder,
    Operand,
    checked_shape,
    expand_dims,
    fixed,
    move_axis,
    reshape,
    squeeze,
    transpose,
)
from implantc.export._passes.arithmetic import Array


@dataclass(frozen=True)
class Call:
    operation: Any
    inputs: list[Any]
    builder: Builder

    def __getitem__(self, index: int) -> Any:
        return self.inputs[index]

    def get(self, name: str) -> Any:
        value = self.operation.get_attr(name)
        return value.decode() if isinstance(value, bytes) else value

    def fixed(self, index: int) -> Array:
        return fixed(self[index], "a weight, an axis or a size")

    def numbers(self, index: int) -> list[Any]:
        return list(self.fixed(index).ravel().tolist())

    @property
    def is_channels_first(self) -> bool:
        return bool(self.get("data_format").startswith("NC"))

    def spatial(self, name: str) -> list[int]:
        return list(self.get(name)[2:] if self.is_channels_first else self.get(name)[1:-1])


def _on_image(function: Callable[[Call, Operand], Operand], index: int = 0) -> "Lowering":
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
        padding = np.reshape(call.get("explicit_paddings"), (4, 2))[1:3]
    if emulated := _emulated_dilation(call.operation):
        dilations, padding = emulated
    return last.convolve(x, weights, None, call.spatial("strides"), dilations, padding)


def _emulated_dilation(convolution: Any) -> tuple[list[int], Array] | None:
    """TensorFlow dilates by moving samples into the batch and back, which is undone here."""
    import tensorflow as tf

    before, after = convolution.inputs[0].op, convolution
    while before.type in ("ExpandDims", "Reshape"):
        before = before.inputs[0].op
    if before.type != "SpaceToBatchND":
        return None
    while after.type != "BatchToSpaceND":
        after = next(op for op in after.outputs[0].consumers() if op.type != "Shape")
    block, widths, crops = map(tf.get_static_value, [*before.inputs[1:], after.inputs[2]])
    return last.as_planar(block.tolist(), widths - crops)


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
    function = sliding.max_pool if "Max" in call.operation.type else sliding.average_pool
    return last.pool(
        function, x, call.spatial("ksize"), call.spatial("strides"), call.get("padding")
    )


def _batch_norm(call: Call, x: Operand) -> Operand:
    factor = call.fixed(1) / np.sqrt(call.fixed(4) + call.get("epsilon"))
    return reducing.affine(x, factor, call.fixed(2) - call.fixed(3) * factor)


def _product(call: Call) -> Operand:
    flags = (
        ("transpose_a", "transpose_b") if call.operation.type == "MatMul" else ("adj_x", "adj_y")
    )
    a, b = (
        products.swap_last(x) if call.get(f) else x for x, f in zip(call.inputs, flags, strict=True)
    )
    return products.matmul(a, b)


def _strided_slice(call: Call) -> Operand:
    masks = {name: call.get(f"{name}_mask") for name in last.SLICE_MASKS}
    return last.strided_slice(call[0], call.numbers(1), call.numbers(2), call.numbers(3), masks)


def _random(call: Call) -> Operand:
    call.builder.notices.append(SAMPLING_NOTICE)
    return np.full(checked_shape(call.numbers(0)), 0.5 * ("Uniform" in call.operation.type))


def _resize(call: Call) -> Operand:
    is_linear = call.operation.type == "ResizeBilinear"
    alignment = call.get("align_corners"), call.get("half_pixel_centers")
    return last.resize(call[0], call.numbers(1), *alignment, is_linear=is_linear)


def _pad(call: Call) -> Operand:
    mode = call.get("mode").lower() if call.operation.type == "MirrorPad" else "constant"
    fill = call.numbers(2)[0] if len(call.inputs) > 2 else 0.0
    return moving.pad(call[0], call.fixed(1).tolist(), mode, fill)


def _reduce(call: Call) -> Operand:
    kind = {"Any": "MAX", "All": "MIN"}.get(call.operation.type, call.operation.type.upper())
    return reducing.reduce(kind, call[0], call.numbers(1), call.get("keep_dims"))


def _built_in(call: Call) -> Operand:
    return ew.unary(call.operation.type.upper(), call[0])


Lowering = Callable[[Call], Operand | Sequence[Operand]]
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
    **dict.fromkeys(_BUILT_IN, _built_in),
    **dict.fromkeys((*_IDENTITIES, "SpaceToBatchND", "BatchToSpaceND"), lambda c: c[0]),
    **dict.fromkeys(("Mean", "Sum", "Max", "Min", "Any", "All"), _reduce),
    **dict.fromkeys(("MatMul", "BatchMatMul", "BatchMatMulV2", "BatchMatMulV3"), _product),
    **dict.fromkeys(("Conv2D", "Conv3D", "DepthwiseConv2dNative"), _on_image(_convolution)),
    **dict.fromkeys(("MaxPool", "AvgPool", "MaxPool3D", "AvgPool3D"), _on_image(_pool)),
    **dict.fromkeys(("Pad", "PadV2", "MirrorPad"), _pad),
    **dict.fromkeys(("ResizeBilinear", "ResizeNearestNeighbor"), _resize),
    **dict.fromkeys(("Add", "AddV2"), lambda c: ew.add(c[0], c[1])),
    **dict.fromkeys(("RealDiv", "DivNoNan"), lambda c: ew.divide(c[0], c[1])),
    **dict.fromkeys(("Select", "SelectV2"), lambda c: ew.where(c[0], c[1], c[2])),
    **dict.fromkeys(("Minimum", "LogicalAnd"), lambda c: ew.minimum(c[0], c[1])),
    **dict.fromkeys(("Maximum", "LogicalOr"), lambda c: ew.maximum(c[0], c[1])),
    "Conv2DBackpropInput": _on_image(_transposed_convolution, 2),
    "FusedBatchNormV3": _on_image(_batch_norm),
    "BiasAdd": _on_image(lambda c, x: ew.add(x, c[1])),
    "Einsum": lambda c: products.einsum(c.get("equation"), c.inputs),
    "Random": _random,
    "IdentityN": lambda c: c.inputs,
    "AddN": lambda c: functools.reduce(ew.add, c.inputs),
    "Sub": lambda c: ew.subtract(c[0], c[1]),
    "Mul": lambda c: ew.multiply(c[0], c[1]),
    "Pow": lambda c: ew.power(c[0], c[1]),
    "Neg": lambda c: ew.negate(c[0]),
    "Reciprocal": lambda c: ew.divide(1, c[0]),
    "Square": lambda c: ew.square(c[0]),
    "SquaredDifference": lambda c: ew.square(ew.subtract(c[0], c[1])),
    "Log1p": lambda c: ew.log1p(c[0]),
    "Expm1": lambda c: ew.subtract(ew.unary("EXP", c[0]), 1),
    "Asinh": lambda c: ew.asinh(c[0]),
    "Erf": lambda c: ew.erf(c[0]),
    "Erfc": lambda c: ew.subtract(1, ew.erf(c[0])),
    "Round": lambda c: ew.round_nearest(c[0]),
    "Sigmoid": lambda c: ew.sigmoid(c[0]),
    "Relu6": lambda c: ew.clip(c[0], 0, 6),
    "LeakyRelu": lambda c: ew.leaky_relu(c[0], c.get("alpha")),
    "Selu": lambda c: ew.selu(c[0]),
    "Softplus": lambda c: ew.softplus(c[0]),
    "Softsign": lambda c: ew.softsign(c[0]),
    "Softmax": lambda c: reducing.softmax(c[0], -1),
    "LogSoftmax": lambda c: reducing.log_softmax(c[0], -1),
    "Cumsum": lambda c: products.cumulative_sum(
        c[0], c.numbers(1)[0], exclusive=c.get("exclusive"), reverse=c.get("reverse")
    ),
    "Greater": lambda c: ew.greater(c[0], c[1]),
    "Less": lambda c: ew.greater(c[1], c[0]),
    "GreaterEqual": lambda c: ew.logical_not(ew.greater(c[1], c[0])),
    "LessEqual": lambda c: ew.logical_not(ew.greater(c[0], c[1])),
    "Equal": lambda c: ew.equal(c[0], c[1]),
    "NotEqual": lambda c: ew.logical_not(ew.equal(c[0], c[1])),
    "LogicalNot": lambda c: ew.logical_not(c[0]),
    "IsNan": lambda c: np.zeros(c[0].shape, bool),
    "IsFinite": lambda c: np.ones(c[0].shape, bool),
    "Cast": lambda c: ew.cast(c[0], np.dtype(c.get("DstT").as_numpy_dtype)),
    "Shape": lambda c: np.array(c[0].shape, np.int32),
    "Size": lambda c: np.array(c[0].size, np.int32),
    "ZerosLike": lambda c: np.zeros(c[0].shape, np.float32),
    "OnesLike": lambda c: np.ones(c[0].shape, np.float32),
    "Reshape": lambda c: reshape(c[0], c.numbers(1)),
    "ExpandDims": lambda c: expand_dims(c[0], c.numbers(1)),
    "Squeeze": lambda c: squeeze(c[0], c.get("squeeze_dims") or None),
    "Transpose": lambda c: transpose(c[0], c.numbers(1)),
    "ConcatV2": lambda c: moving.concatenate(c.inputs[:-1], c.numbers(-1)[0]),
    "Pack": lambda c: moving.stack(c.inputs, c.get("axis")),
    "Unpack": lambda c: last.unstack(c[0], c.get("axis")),
    "Split": lambda c: last.split_evenly(c[1], c.numbers(0)[0], c.get("num_split")),
    "SplitV": lambda c: last.split_sizes(c[0], c.numbers(2)[0], c.numbers(1)),
    "Slice": lambda c: last.slice_sizes(c[0], c.numbers(1), c.numbers(2)),
    "StridedSlice": _strided_slice,
    "GatherV2": lambda c: moving.gather(c[0], c[1], c.numbers(2)[0]),
    "Tile": lambda c: moving.tile(c[0], c.numbers(1)),
    "BroadcastTo": lambda c: moving.broadcast_to(c[0], c.numbers(1)),
    "ReverseV2": lambda c: functools.reduce(moving.flip, c.numbers(1), c[0]),
}
