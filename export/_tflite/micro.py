"""The real TFLite Micro interpreter, and the files that put a model in it."""

import functools
import importlib.util
import os
import subprocess
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from implantc.core import CheckError, InputError
from implantc.core._face import Array, log
from implantc.export._graph import Graph, Node
from implantc.export._ops import OPERATORS
from implantc.export._ops.lstm import LSTM
from implantc.export._tflite.reader import read_tflite

_HELIUM_CHANNELS = 124  # CMSIS-NN's CH_IN_BLOCK_MVE

_HEADER = """\
/* The network for TFLite Micro's interpreter. firmware/ gives the same bits without one. */
#ifndef ICC_MODEL_H
#define ICC_MODEL_H

#include <stdint.h>

#define ICC_MODEL_BYTES {model_bytes}

/* Align the arena to 16 bytes.
{arena_note} */
#define ICC_ARENA_BYTES {arena}

/* With CMSIS-NN's kernels. Their share is an estimate that errs high: check arena_used_bytes(). */
#define ICC_CMSIS_NN_ARENA_BYTES {cmsis_nn_arena}

#ifdef __cplusplus
extern "C" {{
#endif

extern const uint8_t icc_model[ICC_MODEL_BYTES];

#ifdef __cplusplus
}}
#endif

#endif
"""

_VERIFIED = """\
 * The interpreter was seen to accept this size on a 64-bit computer, with its reference kernels.
 * A 32-bit build needs less: check arena_used_bytes()."""

_UNVERIFIED = """\
 * This size is UNVERIFIED: it is an estimate, as tflite-micro wasn't installed to try it.
 * Check arena_used_bytes()."""

_SOURCE = """\
#include "icc_model.h"

alignas(16) const uint8_t icc_model[ICC_MODEL_BYTES] = {{
{numbers}}};
"""

_RESOLVER = """\
/* Registers the operators that the network uses, and no others. */
#ifndef ICC_RESOLVER_H
#define ICC_RESOLVER_H

#include "tensorflow/lite/micro/micro_mutable_op_resolver.h"

using icc_resolver_t = tflite::MicroMutableOpResolver<{count}>;

inline TfLiteStatus icc_add_operators(icc_resolver_t &resolver) {{
{calls}    return kTfLiteOk;
}}

#endif
"""


def micro_installed() -> bool:
    return importlib.util.find_spec("tflite_micro") is not None


def run_micro(model: bytes, inputs: Sequence[Array]) -> list[Array]:
    """Each array has a leading axis of examples. State is reset for each example."""
    _require_micro()
    from tflite_micro import runtime

    graph = _graph_of(model)
    arrays = [
        np.ascontiguousarray(values, tensor.dtype).reshape(-1, *tensor.shape)
        for tensor, values in zip(graph.inputs, inputs, strict=True)
    ]
    outputs = [np.empty((len(arrays[0]), *tensor.shape), tensor.dtype) for tensor in graph.outputs]
    has_state = any(tensor.is_variable for tensor in graph.tensors())
    try:
        interpreter = runtime.Interpreter.from_bytes(model, arena_size=_ample_arena(graph))
        for example in range(len(arrays[0])):
            if has_state:
                interpreter.reset()
            for index, array in enumerate(arrays):
                interpreter.set_input(array[example, ...], index)
            interpreter.invoke()
            for index, output in enumerate(outputs):
                output[example] = np.reshape(interpreter.get_output(index), output.shape[1:])
    except RuntimeError as error:
        raise CheckError(
            f"TFLite Micro stopped on this model ({error}); its own message, above, says why."
        ) from error
    return outputs


@functools.lru_cache(maxsize=8)
def arena_bytes(model: bytes) -> int:
    """A size of arena, close to the least, that the interpreter was seen to accept."""
    _require_micro()
    script = Path(__file__).with_name("arena_probe.py")
    probe = subprocess.run(
        [sys.executable, "-P", str(script), str(_ample_arena(_graph_of(model)))],
        input=model,
        capture_output=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},  # it forks, so it must have no threads
        check=False,
    )
    if probe.returncode != 0:
        said = " ".join(probe.stderr.decode(errors="replace").split())[-300:]
        raise CheckError(
            f"TFLite Micro refuses this model ({said}); convert it again, or export the source "
            "model itself."
        )
    return int(probe.stdout.split()[-1])


def micro_files(graph: Graph, model: bytes) -> dict[str, str]:
    """The model as an array, its arena's size and its resolver, by file name."""
    if micro_installed():
        arena, note = arena_bytes(model), _VERIFIED
    else:
        log.warning("tflite-micro isn't installed, so the arena size in tflm/ is an estimate.")
        arena, note = _estimated_arena(graph), _UNVERIFIED
    rows = (model[start : start + 20] for start in range(0, len(model), 20))
    numbers = ",\n".join(", ".join(map(str, row)) for row in rows)
    methods = [
        OPERATORS[op].resolver_name or op.title().replace("_", "")
        for op in sorted({node.op for node in graph.nodes})
    ]
    calls = "".join(f"    TF_LITE_ENSURE_STATUS(resolver.Add{name}());\n" for name in methods)
    return {
        "icc_model.h": _HEADER.format(
            model_bytes=len(model),
            arena=arena,
            arena_note=note,
            cmsis_nn_arena=arena + cmsis_nn_bytes(graph),
        ),
        "icc_model.cc": _SOURCE.format(numbers=textwrap.indent(numbers, "    ")),
        "icc_resolver.h": _RESOLVER.format(count=max(len(methods), 1), calls=calls),
    }


def _require_micro() -> None:
    if not micro_installed():
        raise InputError(
            "The tflm engine needs tflite-micro, which isn't installed and is built only for "
            "Linux on x86-64; leave that engine out."
        )


@functools.lru_cache(maxsize=4)
def _graph_of(model: bytes) -> Graph:
    return read_tflite(model, "The model")


def _estimated_arena(graph: Graph) -> int:
    """The tensors alive at the busiest node, half as much again for gaps, and bookkeeping."""
    last_reader = {tensor: node for node in graph.nodes for tensor in node.inputs}
    alive = peak = sum(tensor.nbytes for tensor in graph.inputs)
    for node in graph.nodes:
        alive += sum(tensor.nbytes for tensor in node.outputs)
        peak = max(peak, alive + _scratch_bytes(node))
        for tensor in set(filter(None, node.inputs)) - set(graph.outputs):
            if last_reader[tensor] is node and tensor.data is None and not tensor.is_variable:
                alive -= tensor.nbytes
    # Kernels keep a multiplier and a shift for each channel, or tables.
    kept = sum(
        600 + 8 * sum(node.output.shape[-1:]) + (2100 if node.op == "SOFTMAX" else 0)
        for node in graph.nodes
    )
    return (peak * 3 // 2 + kept + 100 * len(graph.tensors()) + 4096) // 16 * 16


def _scratch_bytes(node: Node) -> int:
    """At most: some kernels hold a 64-bit sum for each output, or transpose their inputs."""
    if node.op == "BATCH_MATMUL":
        return node.input(0).nbytes + node.input(1).nbytes
    keeps_sums = node.op in ("TRANSPOSE_CONV", "MEAN", "SUM", LSTM)
    return 8 * node.output.size if keeps_sums else 0


def cmsis_nn_bytes(graph: Graph) -> int:
    """What its kernels may add to the arena on any core: one buffer, and what each keeps."""
    largest = kept = 0
    for node in graph.nodes:
        channels = sum(node.output.shape[-1:])
        if node.op in ("FULLY_CONNECTED", "BATCH_MATMUL", LSTM):
            kept += 64 + (32 if node.op == LSTM else 4) * channels  # sums of the weights
        largest = max(largest, _cmsis_nn_buffer(node, channels))
    return (largest + kept + 64) // 16 * 16


def _cmsis_nn_buffer(node: Node, channels: int) -> int:
    if node.op not in ("CONV_2D", "DEPTHWISE_CONV_2D", "TRANSPOSE_CONV"):
        return 4 * channels if node.op == "AVERAGE_POOL_2D" else 0
    _, height, width, depth = node.input(1).shape
    if node.op == "DEPTHWISE_CONV_2D":
        depth = max(depth, _HELIUM_CHANNELS)
    # Helium lays four windows side by side.
    windows = 4 * (height * width * depth + 16) * node.output.dtype.itemsize
    if node.op == "TRANSPOSE_CONV":
        _, rows, columns, _ = node.output.shape
        return windows + node.input(1).size + 4 * (rows + height) * (columns + width) * channels
    return windows + node.input(1).size * (node.input(0).shape[-1] == 1)


def _ample_arena(graph: Graph) -> int:
    return 4 * _estimated_arena(graph) + (1 << 16)
