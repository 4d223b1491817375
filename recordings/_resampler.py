"""Anti-aliased resampling that can start anywhere in a signal.

Samples and taps are whole numbers held in float64, and every sum stays under 2^53. So the result
is exact, whatever the blocks or the order of summing. Each phase's taps add up to exactly one, so
a flat stretch comes out flat, without the ripple that an ordinary polyphase filter leaves on it.
"""

import functools
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from implantc.recordings._signals import Floats

# As fractions of the lower Nyquist frequency, this is flat to 0.79 and down 70 dB from 1.01.
_HALF_LENGTH = 20
_CUTOFF = 0.9
_KAISER_BETA = 7.0

_TAP_ONE = 2.0**22
_SAMPLE_ONE = 2.0**8
_LARGEST_SAMPLE = 2.0**20
_MOST_PHASES = 4096
_MOST_TAPS = 2**20
_BAND = 48  # outputs in one matrix: more wastes work on zeros, and fewer on calls

_Read = Callable[[int, int], Floats]


def resample(read: _Read, length: int, ratio: Fraction, start: int, stop: int) -> Floats:
    """Outputs `start` to `stop` of a signal of `length` samples, at `ratio` times its rate.

    `read(start, stop)` gives channels by samples, in counts. Output 0 is at the time of sample 0,
    and the first and last samples are held beyond the ends.
    """
    if ratio == 1:
        return _read_held(read, length, start, stop)

    def read_whole(low: int, high: int) -> Floats:
        samples = np.clip(_read_held(read, length, low, high), -_LARGEST_SAMPLE, _LARGEST_SAMPLE)
        samples *= _SAMPLE_ONE
        return np.rint(samples, out=samples)

    ratio = ratio.limit_denominator(2**31)
    method = _by_periods if len(_taps(ratio)) == ratio.numerator else _one_by_one
    return method(read_whole, ratio, start, stop) / (_TAP_ONE * _SAMPLE_ONE)


def _by_periods(read: _Read, ratio: Fraction, start: int, stop: int) -> Floats:
    """The phases repeat, so the same few matrices serve each period."""
    outputs, inputs, bands = _bands(ratio)
    first, end = start // outputs, -(-stop // outputs)
    half = _taps(ratio).shape[1] // 2
    samples = read(first * inputs - half + 1, end * inputs + half)
    products = []
    for place, matrix in bands:
        windows = sliding_window_view(samples[:, place:], len(matrix), axis=1)[:, ::inputs]
        products.append(np.ascontiguousarray(windows[:, : end - first]) @ matrix)
    result: Floats = np.concatenate(products, axis=2).reshape(len(samples), -1)
    return result[:, start - first * outputs : stop - first * outputs]


def _one_by_one(read: _Read, ratio: Fraction, start: int, stop: int) -> Floats:
    """There are too many phases to keep, so each output takes the nearest earlier one."""
    taps, up = _taps(ratio), ratio.numerator
    first, remainder = divmod(start * ratio.denominator, up)
    steps = remainder + np.arange(stop - start, dtype=np.int64) * ratio.denominator
    places, phases = steps // up, steps % up * len(taps) // up
    width = taps.shape[1]
    low = first - width // 2 + 1
    windows = sliding_window_view(read(low, low + int(places[-1]) + width), width, axis=1)
    result = np.empty((len(windows), stop - start))
    at_once = max(_MOST_TAPS // (8 * width * len(windows)), 1)
    for output in range(0, stop - start, at_once):
        part = slice(output, output + at_once)
        result[:, part] = np.einsum("cnt,nt->cn", windows[:, places[part]], taps[phases[part]])
    return result


@functools.lru_cache(maxsize=8)
def _bands(ratio: Fraction) -> tuple[int, int, list[tuple[int, Floats]]]:
    """A period's outputs and inputs, and for each band of outputs its first input and matrix."""
    taps, up, down = _taps(ratio), ratio.numerator, ratio.denominator
    repeats = max(_BAND // up, 1)
    bands = []
    for first in range(0, up * repeats, _BAND):
        places, phases = np.divmod(np.arange(first, min(first + _BAND, up * repeats)) * down, up)
        matrix = np.zeros((places[-1] - places[0] + taps.shape[1], len(places)))
        for column, row, phase in zip(matrix.T, places - places[0], phases, strict=True):
            column[row : row + taps.shape[1]] = taps[phase]
        bands.append((int(places[0]), matrix))
    return up * repeats, down * repeats, bands


def _read_held(read: _Read, length: int, start: int, stop: int) -> Floats:
    low, high = max(start, 0), min(stop, length)
    samples = read(low, high)
    if (low, high) == (start, stop):
        return samples
    return np.pad(samples, ((0, 0), (low - start, stop - high)), mode="edge")


@functools.lru_cache(maxsize=8)
def _taps(ratio: Fraction) -> Floats:
    """A Kaiser-windowed sinc, phases by taps."""
    narrowing = min(float(ratio), 1.0)
    half = math.ceil(_HALF_LENGTH / narrowing)
    phases = min(ratio.numerator, _MOST_PHASES, max(_MOST_TAPS // (2 * half), 1))
    times = np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (times / half) ** 2))
    shape = np.sinc(times * narrowing * _CUTOFF) * window
    taps: Floats = np.rint(shape / shape.sum(axis=1, keepdims=True) * _TAP_ONE)
    taps[:, half - 1] += _TAP_ONE - taps.sum(axis=1)
    return taps
