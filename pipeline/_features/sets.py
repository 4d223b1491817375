"""The sets of features. Their names and their order are a stored format."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from implantc.pipeline._features import benford, compression, magnitudes, regularity, shape
from implantc.pipeline._features.coupling import PhaseLockedHighGamma
from implantc.pipeline._features.feature import Feature, Logarithm, LogRatio, Quantity, Signal
from implantc.pipeline._features.spectrum import Welch

# What is added before a logarithm, in counts or counts squared, so that a flat window has one.
_AMPLITUDE_FLOOR = 1.0
_COUPLING_FLOOR = 2.0**-4
_POWER_FLOOR = 2.0**-8
# The least that a power in a ratio is taken to be.
_RATIO_FLOOR = 2.0**-12

_SUBQ_BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 40)}
_DACTRL_BANDS = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (80, 150),
}
_IEEG_BANDS = {
    "delta": (2, 4),
    "theta": (4, 8),
    "alpha": (8, 12),
    "beta": (12, 30),
    "gamma": (30, 80),
    "high_gamma": (80, 150),
}
_LONG_SEGMENT_SECONDS, _SHORT_SEGMENT_SECONDS = 2.0, 0.64

_Features = dict[str, Feature]


class FeatureSet(NamedTuple):
    build: Callable[[Signal], _Features]
    removes_mean: bool


def _subq14(signal: Signal) -> _Features:
    welch = Welch(signal, _LONG_SEGMENT_SECONDS)
    return {
        "abs_mean": _amplitude(signal, magnitudes.MeanMagnitude()),
        "abs_std": _amplitude(signal, magnitudes.MagnitudeDeviation()),
        "abs_median": _amplitude(signal, magnitudes.MedianMagnitude()),
        "abs_max": _amplitude(signal, magnitudes.ExtremeMagnitude("largest")),
        "abs_min": _amplitude(signal, magnitudes.ExtremeMagnitude("smallest")),
        **_powers(signal, welch, _SUBQ_BANDS),
        **_relative_powers(welch, _SUBQ_BANDS),
        "petrosian_fd": shape.PetrosianDimension(),
    }


def _dactrl17(signal: Signal) -> _Features:
    welch = Welch(signal, _LONG_SEGMENT_SECONDS)
    delta, alpha = (welch.band(*_DACTRL_BANDS[name]) for name in ("delta", "alpha"))
    return {
        "approx_entropy": regularity.ApproximateEntropy(),
        "sample_entropy": regularity.SampleEntropy(),
        "perm_entropy": shape.PermutationEntropy(),
        "lzc": compression.LempelZiv(),
        "zero_crossings": shape.ZeroCrossings(),
        "shannon_entropy": shape.HistogramEntropy(),
        "etc": compression.EffortToCompress(),
        "rms": _amplitude(signal, magnitudes.Rms()),
        "variance": Logarithm(
            magnitudes.Variance(), floor=_AMPLITUDE_FLOOR**2, unit=signal.uv_per_count**2
        ),
        "line_length": _amplitude(signal, magnitudes.LineLength()),
        "suppression_ratio": magnitudes.SuppressionRatio(signal),
        **_powers(signal, welch, _DACTRL_BANDS),
        "spectral_ratio": _ratio(delta, alpha),
    }


def _ieeg(signal: Signal) -> _Features:
    welch = Welch(signal, _SHORT_SEGMENT_SECONDS)
    return {
        **_relative_powers(welch, _IEEG_BANDS),
        **_powers(signal, welch, _IEEG_BANDS),
        "epileptogenicity_index": _ratio(welch.band(12, 150), welch.band(4, 12)),
        "phase_locked_high_gamma": Logarithm(
            PhaseLockedHighGamma(signal), floor=_COUPLING_FLOOR, unit=signal.uv_per_count
        ),
        "benford_samples": benford.SampleBenford(),
        "benford_spectrum": benford.SpectrumBenford(signal),
    }


def _welch(signal: Signal) -> _Features:
    welch = Welch(signal, _SHORT_SEGMENT_SECONDS)
    bins, step = welch.segment // 2, signal.rate_hz / welch.segment
    total = welch.band(step, signal.rate_hz)
    return {
        f"bin_{at}": _ratio(welch.band(at * step, (at + 1) * step), total, bins)
        for at in range(1, bins + 1)
    }


def _amplitude(signal: Signal, quantity: Quantity) -> Feature:
    return Logarithm(quantity, floor=_AMPLITUDE_FLOOR, unit=signal.uv_per_count)


def _ratio(top: Quantity, bottom: Quantity, parts: int = 1) -> Feature:
    """For a flat window it is 1 / parts."""
    return LogRatio(top, bottom, floors=(_RATIO_FLOOR, _RATIO_FLOOR * parts))


def _powers(signal: Signal, welch: Welch, bands: Mapping[str, tuple[float, float]]) -> _Features:
    unit = signal.uv_per_count**2
    return {
        f"{name}_power": Logarithm(welch.band(*band), floor=_POWER_FLOOR, unit=unit)
        for name, band in bands.items()
    }


def _relative_powers(welch: Welch, bands: Mapping[str, tuple[float, float]]) -> _Features:
    edges = [hz for band in bands.values() for hz in band]
    total = welch.band(min(edges), max(edges))
    return {
        f"{name}_relative": _ratio(welch.band(*band), total, len(bands))
        for name, band in bands.items()
    }


SETS = {
    "subq14": FeatureSet(_subq14, removes_mean=False),
    "dactrl17": FeatureSet(_dactrl17, removes_mean=True),
    "ieeg": FeatureSet(_ieeg, removes_mean=True),
    "welch": FeatureSet(_welch, removes_mean=True),
}
