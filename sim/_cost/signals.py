"""Made-up inputs to measure on: an ordinary one, and those that make some stage work hardest."""

import numpy as np
from numpy.typing import NDArray

from implantc.core._face import Array
from implantc.export._face import Graph, Tensor
from implantc.pipeline._face import Detector

_FULL_SCALE = 32767
_BACKGROUND_UV = 25.0


def background(detector: Detector, frames: int) -> NDArray[np.int16]:
    """Noise with EEG's falling spectrum and size."""
    return _counts(_pink(detector, frames) * _BACKGROUND_UV / detector.device.uv_per_count)


def hard_signals(detector: Detector, frames: int) -> dict[str, NDArray[np.int16]]:
    pink = _pink(detector, frames)
    microvolt = 1 / detector.device.uv_per_count
    index = np.arange(frames)[:, None] + np.zeros_like(pink)
    seconds = index / detector.rate_hz
    spikes = (index % detector.window_samples == detector.window_samples // 2) * _FULL_SCALE
    signals = {
        "full-scale noise": np.random.default_rng(1).uniform(-1, 1, pink.shape) * _FULL_SCALE,
        "clipped square wave": np.sign(np.sin(2 * np.pi * 3 * seconds)) * _FULL_SCALE,
        "seizure-like rhythm": (300 * np.sin(2 * np.pi * 5 * seconds) + 20 * pink) * microvolt,
        "suppression": 2 * pink * microvolt,
        # Nearly every pair of samples matches, which is the worst case for the entropies.
        "suppression with a spike": 2 * pink * microvolt + spikes,
        "flat line": np.zeros_like(pink),
    }
    return {name: _counts(values) for name, values in signals.items()}


def ordinary_inputs(graph: Graph, examples: int) -> list[Array]:
    random = np.random.default_rng(0)
    return [
        random.integers(*_range(tensor), (examples, *tensor.shape), tensor.dtype, endpoint=True)
        for tensor in graph.inputs
    ]


def hard_inputs(graph: Graph) -> dict[str, list[Array]]:
    """One example each."""
    return {
        name: [np.full((1, *each.shape), _range(each)[end], each.dtype) for each in graph.inputs]
        for end, name in enumerate(["lowest values", "highest values"])
    }


def _range(tensor: Tensor) -> tuple[int, int]:
    if tensor.quantisation is None:
        return 0, 1  # an index or a flag, for which a larger value may mean nothing
    limits = np.iinfo(tensor.dtype)
    return limits.min, limits.max


def _pink(detector: Detector, frames: int) -> NDArray[np.float64]:
    """1/f noise of unit size, as frames by channels."""
    size = max(frames, 16)
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal((detector.channels, size)))
    hertz = np.fft.rfftfreq(size, 1 / detector.rate_hz)
    noise = np.fft.irfft(spectrum / np.sqrt(np.maximum(hertz, 1.0)), size).T
    return np.asarray(noise / noise.std(), np.float64)[:frames]


def _counts(values: Array) -> NDArray[np.int16]:
    counts: NDArray[np.int16] = np.clip(np.round(values), -32768, 32767).astype(np.int16, "C")
    return counts
