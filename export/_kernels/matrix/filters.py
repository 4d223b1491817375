"""The C of the layers that apply constant filters: dense, convolution, depthwise and transposed."""

from collections.abc import Callable, Sequence

import numpy as np

from implantc.core._face import c_type
from implantc.export._kernels.layer import Layer
from implantc.export._kernels.loops import repeat
from implantc.export._kernels.matrix.constant_channels import constant_outputs, with_tame_scales
from implantc.export._kernels.matrix.convolution import Convolution, simplified
from implantc.export._kernels.matrix.dsp_kernels import dsp_kernels
from implantc.export._kernels.matrix.filter_nodes import DENSE, convolution_of, phases
from implantc.export._kernels.matrix.helium_kernels import helium_kernels
from implantc.export._kernels.matrix.kernel import Kernel
from implantc.export._kernels.matrix.portable import portable_call, portable_scratch_bytes
from implantc.export._kernels.matrix.tile_calls import tiled_code, tiled_scratch_bytes
from implantc.export._kernels.matrix.tiles import best_tiling
from implantc.export._kernels.nodes import GENERATED
from implantc.export._ops.matrix import source_of

# A core takes the first of these that it has, and that can compute the layer.
_FAMILIES: Sequence[tuple[str, Callable[[Convolution], list[Kernel]]]] = (
    ("ICC_HELIUM", helium_kernels),
    ("ICC_DSP", dsp_kernels),
)
_MOST_GENERATED_PHASES = 8  # each has a kernel of its own, of about a kilobyte
_SPREAD_CYCLES = 8  # to move one computed output to its place


def write_filters(layer: Layer) -> None:
    node = layer.node
    source, conv = source_of(node), convolution_of(node)
    pointer = layer.read(source)
    layer.write(node.output)
    if source.data is not None:
        layer.emit(f"const {c_type(source.dtype)} *input = {pointer};")

    images = 1 if node.op in DENSE else source.shape[0]
    spreading, scratch_bytes = "", 0
    if node.op == "TRANSPOSE_CONV":
        parts = phases(conv)
    else:
        conv, spreading = _without_constant_channels(layer, conv)
        parts, scratch_bytes = [conv], conv.channels if spreading else 0

    is_wanted = layer.optimize == "speed" or GENERATED in node.options
    is_generated = is_wanted and len(parts) <= _MOST_GENERATED_PHASES
    statements = []
    for part in parts:
        code, needed = _for_each_core(layer, with_tame_scales(simplified(part)), is_generated)
        statements.append(code)
        scratch_bytes = max(scratch_bytes, needed)
    if spreading:
        statements.append(spreading)
    if scratch_bytes:
        layer.emit(f"(void){layer.scratch(scratch_bytes, np.int8)}; /* not every core needs it */")

    code = "\n".join(statements)
    if images > 1:
        code += f"\ninput += {source.size // images};\noutput += {node.output.size // images};"
        code = repeat("image", images, code)
    layer.emit(code)


def _for_each_core(layer: Layer, conv: Convolution, is_generated: bool) -> tuple[str, int]:
    """The code, and the most scratch bytes that any core needs for it."""
    lines: list[str] = []
    scratch_bytes = portable_scratch_bytes(conv)
    taken = None  # the last condition so far, which the ones before it imply
    for feature, kernels in _FAMILIES if is_generated else ():
        if tiling := best_tiling(conv, kernels):
            when = f"{feature} && !{taken}" if taken else feature
            lines += [f"#{'elif' if taken else 'if'} {feature}", tiled_code(layer, tiling, when)]
            scratch_bytes, taken = max(scratch_bytes, tiled_scratch_bytes(tiling)), feature
    call = portable_call(layer, conv, when=f"!{taken}" if taken else "")
    return "\n".join([*lines, "#else", call, "#endif"] if taken else [call]), scratch_bytes


def _without_constant_channels(layer: Layer, conv: Convolution) -> tuple[Convolution, str]:
    """Only the filters whose output varies, if that pays, and the call that adds the others."""
    is_constant, values = constant_outputs(conv)
    varying = np.flatnonzero(~is_constant) if not is_constant.all() else np.arange(1)
    saving = (conv.channels - len(varying)) * conv.length
    cost = conv.channels + _SPREAD_CYCLES * (len(varying) + 8)
    if conv.groups > 1 or conv.is_wide or conv.channels > 2**16 or saving <= cost:
        return conv, ""
    layer.include("icc_spread.h")
    constants = layer.array("constants", np.where(is_constant, values, 0).astype(np.int8))
    places = layer.array("places", varying.astype(np.uint16))
    pixels = conv.y.outputs * conv.x.outputs
    arguments = f"output, {pixels}, {constants}, {conv.channels}, {places}, {len(varying)}, scratch"
    return conv.keeping(varying), f"icc_spread({arguments});"
