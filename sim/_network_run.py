"""Runs a bundle's network alone on arrays."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from implantc.core import InputError
from implantc.core._face import Array, atomic_file, log, progress, read_arrays
from implantc.export._face import Bundle, Graph, Tensor, example_shape
from implantc.sim._engines import open_network
from implantc.sim._targets import DEFAULT_TARGET, load_target

_BATCH_EXAMPLES = 64

Input = ArrayLike | str | os.PathLike[str]


def run(
    bundle: str | os.PathLike[str],
    *inputs: Input,
    engine: str | None = None,
    target: str | os.PathLike[str] | None = None,
    toolchain: str = "clang",
) -> list[Array]:
    """Run a bundle's network alone, and give an array for each of its outputs.

    Give an array or a .npy file for each input, or one .npz file of them all. Each is shaped
    (examples, *input shape without the batch axis), and state is reset for each example. Floats
    are quantised and the outputs dequantised; integers go in and come out raw.

    The engine is by default host, or with a target, one that runs that target's code.
    """
    opened = Bundle.open(bundle)
    chip = load_target(target or DEFAULT_TARGET)
    if engine is None:
        engine = "host" if target is None else "sim" if chip.has_timing else "qemu"
    graph = opened.graph()
    arrays = _read_inputs(opened, inputs)
    real = any(array.dtype.kind == "f" for array in arrays)
    convert = _dequantised if engine == "float" else _quantised
    arrays = [convert(array, tensor) for array, tensor in zip(arrays, graph.inputs, strict=True)]

    batches = []
    examples = len(arrays[0])
    with (
        open_network(opened, engine, target=chip, toolchain=toolchain) as network,
        progress("Running", examples) as advance,
    ):
        for start in range(0, examples, _BATCH_EXAMPLES):
            batch = [array[start : start + _BATCH_EXAMPLES] for array in arrays]
            batches.append(network(batch))
            advance(len(batch[0]))

    outputs = []
    for tensor, parts in zip(graph.outputs, zip(*batches, strict=True), strict=True):
        output = np.concatenate(parts).reshape(examples, *example_shape(tensor))
        outputs.append(_dequantised(output, tensor) if real else output)
    return outputs


def save_outputs(path: Path, outputs: Sequence[Array]) -> list[Path]:
    """A .npz file takes them all. Otherwise y.npy takes the first, y.1.npy the next, and so on."""
    if path.suffix.lower() == ".npz":
        with atomic_file(path) as draft, draft.open("wb") as file:
            np.savez(file, *outputs)
        return [path] * len(outputs)
    paths = [path.with_stem(f"{path.stem}.{i}") if i else path for i in range(len(outputs))]
    for place, output in zip(paths, outputs, strict=True):
        with atomic_file(place) as draft, draft.open("wb") as file:
            np.save(file, output)
    return paths


def _read_inputs(bundle: Bundle, inputs: Sequence[Input]) -> list[Array]:
    graph = bundle.graph()
    named = [pair for number, each in enumerate(inputs, 1) for pair in _read(each, number, graph)]
    if len(named) != len(graph.inputs):
        wanted = ", ".join(f"{tensor.name} {example_shape(tensor)}" for tensor in graph.inputs)
        raise InputError(
            f"{bundle.path} takes an array for each of its inputs, which are {wanted}; "
            f"give {len(graph.inputs)}, not {len(named)}."
        )
    arrays = [_checked(*pair, tensor) for pair, tensor in zip(named, graph.inputs, strict=True)]
    for (source, _), array in zip(named, arrays, strict=True):
        if len(array) != len(arrays[0]):
            raise InputError(
                f"{source} has {len(array)} examples, and {named[0][0]} has {len(arrays[0])}; "
                "give each input as many."
            )
    return arrays


def _read(given: Input, number: int, graph: Graph) -> list[tuple[str, Array]]:
    """Arrays, each with what to call it in a message."""
    if not isinstance(given, str | os.PathLike):
        return [(f"Input {number}", np.asarray(given))]
    arrays = read_arrays(Path(given))
    names = [tensor.name for tensor in graph.inputs]
    order = names if sorted(names) == sorted(arrays) else list(arrays)
    return [(f"{given}, array {name}," if name else str(given), arrays[name]) for name in order]


def _checked(source: str, array: Array, tensor: Tensor) -> Array:
    shape = example_shape(tensor)
    if array.shape == shape:
        array = array[None]
    if array.shape[1:] not in (shape, tensor.shape):
        wanted = ", ".join(map(str, ("examples", *shape)))
        raise InputError(
            f"{source} has the shape {array.shape}, but the network takes ({wanted}); reshape it."
        )
    if len(array) == 0:
        raise InputError(f"{source} has no examples; give at least one.")
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError(
            f"{source} holds NaN, infinity or something else that is no number; mend it."
        )
    if array.dtype.kind != "f" and tensor.dtype.kind != "b":
        limits = np.iinfo(tensor.dtype)
        if array.min() < limits.min or array.max() > limits.max:
            raise InputError(
                f"{source} holds integers, which go in raw, but they run from {array.min()} to "
                f"{array.max()}, beyond {tensor.dtype}; save real values as floats."
            )
    return array


def _quantised(array: Array, tensor: Tensor) -> Array:
    if array.dtype.kind != "f" or tensor.dtype.kind == "b":
        return array.astype(tensor.dtype)
    how = tensor.quantisation
    scale, zero_point = (how.scale, how.zero_point) if how else (1.0, 0)
    # As TFLite's QUANTIZE: a division in float32, with halves rounded away from zero.
    with np.errstate(over="ignore"):
        steps = (array.astype(np.float32) / np.float32(scale)).astype(np.float64)
    values = np.trunc(steps + np.copysign(0.5, steps)) + zero_point
    limits = np.iinfo(tensor.dtype)
    clipped = np.count_nonzero((values < limits.min - 1) | (values > limits.max + 1))
    if clipped > values.size / 100:
        log.warning(
            f"{clipped / values.size:.0%} of the values of the input {tensor.name} lie outside "
            "the range that it was calibrated for, and were clipped."
        )
    return np.asarray(np.clip(values, limits.min, limits.max), tensor.dtype)


def _dequantised(array: Array, tensor: Tensor) -> Array:
    how = tensor.quantisation
    if array.dtype.kind == "f":
        return array.astype(np.float32)
    if how is None:
        return array
    return ((array.astype(np.float64) - how.zero_point) * how.scale).astype(np.float32)
