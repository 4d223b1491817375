"""Fourier transforms of a fixed size, which are linear.

A complex value has a last axis of 2, and a real one a last axis of 1. A transform is a dense layer.
A transform, fixed gains and the inverse transform are together a filter, and become a convolution.
"""

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._importers.lowering import convolutions, movement
from implantc.export._importers.lowering.convolutions import Slide
from implantc.export._importers.lowering.products import dense
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    Value,
    checked_shape,
    move_axis,
    reshape,
    transpose,
)
from implantc.export._ops.checks import MAX_ELEMENTS
from implantc.export._ops.reference import run_graph
from implantc.export._ops.table import MOVING
from implantc.export._passes.editor import activations

_LINEAR = {*MOVING, "ADD", "SUB", "FULLY_CONNECTED", "SUM"}
_ROUNDING = 1e-6  # of a filter's largest tap: what float32 leaves where there should be zero


def transform(x: Operand, axis: int, length: int, *, inverse: bool, onesided: bool) -> Operand:
    """`length` is that of the signal in time, to which `x` is cut or padded."""
    x = move_axis(x, axis, -2)
    *rows, count, parts = x.shape
    if count * parts * length * (1 if onesided else 2) > MAX_ELEMENTS:
        raise LoweringError(
            f"a transform of {length:,} points needs too many weights; write a fixed filter as a "
            "convolution, or compute spectra in a spectrogram stage of a --pipeline"
        )
    units = (np.eye(count)[:, None] * np.array([1, 1j])[:parts, None]).reshape(-1, count)
    if inverse and onesided:
        images = np.fft.irfft(units, length)[..., None]
    else:
        spectra = (np.fft.ifft if inverse else np.fft.fft)(units, length)
        images = _as_pairs(spectra[:, : length // 2 + 1] if onesided else spectra)
    flat = dense(reshape(x, (-1, len(units))), images.reshape(len(units), -1).T)
    result = reshape(flat, (*rows, *images.shape[1:]))
    if isinstance(x, Value) and isinstance(flat, Value) and isinstance(result, Value):
        if inverse:
            result = _as_filter(result) or result
        elif parts == 1:
            x.builder.spectra[flat.tensor] = x
    return move_axis(result, -2, axis)


def short_time_transform(x: Operand, window: Array, step: int, *, onesided: bool) -> Operand:
    """From (batch, time, parts) to (batch, frames, frequencies, 2), as a strided convolution."""
    length, parts = len(window), x.shape[-1]
    checked_shape((length, length, parts))
    spectra = np.fft.fft(np.diag(window.astype(float)))[:, : length // 2 + 1 if onesided else None]
    images = _as_pairs(spectra * np.array([1, 1j])[:parts, None, None])
    weights = np.moveaxis(images.reshape(parts, length, -1), -1, 0)
    frames = convolutions.convolve(move_axis(x, -1, 1), weights, None, [Slide(length, step)])
    return reshape(move_axis(frames, 1, -1), (x.shape[0], frames.shape[-1], -1, 2))


def _as_pairs(values: Array) -> Array:
    pairs = np.stack([values.real, values.imag], -1)
    return np.where(np.abs(pairs) < 1e-12 * np.abs(pairs).max(), 0, pairs)


def _as_filter(y: Value) -> Value | None:
    """`y` as a convolution, if each of its rows is a fixed filtering of a row of one signal."""
    if (x := _signal_behind(y)) is None or x.shape[-2] > y.shape[-2]:
        return None
    count, length = x.shape[-2], y.shape[-2]
    probes = np.zeros((3, x.size // count, count), np.float32)
    probes[0, :, 0], probes[1, :, 0] = 1, np.arange(probes.shape[1])
    probes[2] = np.random.default_rng(0).normal(size=probes.shape[1:])
    responses, numbered, filtered = _rows_of(y, x, probes)
    energies = np.maximum(np.square(responses).sum(axis=1), np.finfo(float).tiny)
    sources = np.rint((numbered * responses).sum(axis=1) / energies).astype(int)
    sources = np.clip(sources, 0, probes.shape[1] - 1)
    expected = np.fft.irfft(
        np.fft.rfft(probes[2, sources], length) * np.fft.rfft(responses), length
    )
    if not responses.any() or np.abs(expected - filtered).max() > 1e-4 * np.abs(filtered).max():
        return None
    rows = _convolved(reshape(x, (-1, count)), sources, responses)
    result = move_axis(reshape(rows, (*y.shape[:-2], y.shape[-1], length)), -1, -2)
    return result if isinstance(result, Value) else None


def _signal_behind(y: Value) -> Value | None:
    """The real signal from whose spectrum alone linear nodes make `y`."""
    spectra, wanted = y.builder.spectra, {y.tensor}
    for node in reversed(y.builder.nodes):
        if node.output in wanted and node.output not in spectra:
            is_gain = node.op == "MUL" and len(activations(node)) == 1
            if node.op not in _LINEAR and not is_gain:
                return None
            wanted = (wanted - {node.output}) | set(activations(node))
    return spectra.get(wanted.pop()) if len(wanted) == 1 else None


def _rows_of(y: Value, x: Value, probes: Array) -> Array:
    """What `y` is if `x` is each probe. Both are (probes, rows, time), parts counting as rows."""
    nodes: list[Node] = []
    wanted: set[Tensor] = {y.tensor}
    for node in reversed(y.builder.nodes):
        if node.output in wanted and node.output is not x.tensor:
            nodes.append(node)
            wanted.update(activations(node))
    stored = np.stack([probe.reshape(x.shape).transpose(x.order) for probe in probes])
    results = run_graph(Graph([x.tensor], [y.tensor], nodes[::-1]), [stored])[y.tensor]
    answers = [r.reshape(y.stored_shape).transpose(np.argsort(y.order)) for r in results]
    return np.stack(answers).swapaxes(-1, -2).reshape(len(probes), -1, y.shape[-2]).astype(float)


def _convolved(x: Operand, sources: Array, responses: Array) -> Operand:
    """Row `i` is the circular convolution of row `sources[i]` of `x` with `responses[i]`."""
    count, length = x.shape[1], responses.shape[1]
    peaks = np.abs(responses).max(axis=1, keepdims=True)
    lags = np.flatnonzero((np.abs(responses) > _ROUNDING * peaks).any(axis=0))
    # The taps are the shortest stretch of the circle that holds all that aren't zero.
    gaps = np.diff(lags, prepend=lags[-1] - length)
    size = length - int(gaps.max()) + 1
    last = int(lags[gaps.argmax() - 1])
    taps = responses[:, (last - np.arange(size)) % length]

    # Output t reads the signal from t - last onwards, where it is zero beyond `count`.
    places = (np.arange(length + size - 1) - last) % length
    inside = np.flatnonzero(places < count)
    if len(inside) == count == inside[-1] - inside[0] + 1:
        window = Slide(size, before=int(inside[0]), after=len(places) - 1 - int(inside[-1]))
    else:
        padded = movement.pad(x, [(0, 0), (0, length - count)])
        runs = np.split(places, np.flatnonzero(places == 0))
        x = movement.concatenate([movement.gather(padded, run, 1) for run in runs], 1)
        window = Slide(size)

    # Rows that go through the same bank of filters share its weights.
    order = np.argsort(sources, kind="stable")
    if (np.bincount(sources, minlength=x.shape[0]) * x.shape[0] == len(sources)).all():
        banks = taps[order].reshape(x.shape[0], -1, size)
        if np.allclose(banks, banks[:1], 0, _ROUNDING * peaks.max()):
            image = reshape(x, (1, 1, *x.shape))
            rows = convolutions.convolve(image, banks[0][:, None, None], None, [Slide(), window])
            if (sources == np.arange(len(sources)) % x.shape[0]).all():
                return reshape(rows, (-1, length))
            rows = reshape(transpose(rows, (0, 2, 1, 3)), (-1, length))
            return movement.gather(rows, np.argsort(order), 0)
    chosen = reshape(movement.gather(x, sources, 0), (1, len(sources), -1))
    return reshape(convolutions.convolve(chosen, taps[:, None], None, [window]), (-1, length))
