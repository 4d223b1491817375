"""The chosen features of a set, for windows of one length and rate."""

from collections.abc import Iterator, Sequence

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, Constants, c_comment, suggest
from implantc.pipeline._features.code import Code, FeatureCode
from implantc.pipeline._features.feature import Batch, Feature, Signal, Unavailable
from implantc.pipeline._features.samples import SAMPLE_BITS, centred
from implantc.pipeline._features.sets import SETS

# Kernels index samples with 16 bits, and sum their squares in 63.
_SHORTEST_WINDOW, _LONGEST_WINDOW = 16, 2**15 - 1
# Batches of about this many samples stay in the processor's cache.
_BATCH_SAMPLES = 2**17
_GRID = 2.0**24


class FeatureBank:
    """Computes features of windows of one channel, given as (windows, length).

    Values are in the network's units, where heavy-tailed features are logarithms to base 2.
    """

    def __init__(
        self,
        set_name: str,
        names: Sequence[str] | None = None,
        *,
        rate_hz: float,
        length: int,
        uv_per_count: float,
        fraction_bits: int = 0,
        remove_mean: bool | None = None,
    ) -> None:
        if set_name not in SETS:
            raise InputError(f"there is no feature set '{set_name}'; {suggest(set_name, SETS)}")
        if not _SHORTEST_WINDOW <= length <= _LONGEST_WINDOW:
            raise InputError(
                f"features take windows of {_SHORTEST_WINDOW} to {_LONGEST_WINDOW:,} samples, and "
                f"these have {length:,}; change the window's length or the rate."
            )
        self._signal = Signal(rate_hz, length, uv_per_count)
        self._shift = SAMPLE_BITS - fraction_bits
        self._centred = SETS[set_name].removes_mean if remove_mean is None else remove_mean
        self._features = _choose(set_name, SETS[set_name].build(self._signal), names)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._features)

    @property
    def length(self) -> int:
        return self._signal.length

    def run_float(self, microvolts: Array) -> Array:
        """The definition, as (windows, features)."""
        values = np.empty((len(microvolts), len(self._features)))
        for rows in self._batches(len(microvolts)):
            counts = _on_grid(microvolts[rows].astype(np.float64) / self._signal.uv_per_count)
            if self._centred:
                counts -= _on_grid(counts.mean(axis=1, keepdims=True))
            batch = Batch(counts, centred=self._centred)
            for column, feature in enumerate(self._features.values()):
                values[rows, column] = feature.real(batch)
        return values

    def run_integer(self, counts: Array) -> Array:
        """What the C gives, in int32 with 16 fraction bits, for up to +-2^16 whole counts."""
        values = np.empty((len(counts), len(self._features)), dtype=np.int32)
        for rows in self._batches(len(counts)):
            samples = counts[rows].astype(np.int64) << self._shift
            batch = Batch(centred(samples) if self._centred else samples, centred=self._centred)
            for column, feature in enumerate(self._features.values()):
                values[rows, column] = feature.integer(batch)
        return values

    def to_physical(self, values: Array) -> Array:
        """Real values, (..., features), with their logarithms undone: µV, µV² or plain numbers."""
        features = enumerate(self._features.values())
        return np.stack([feature.physical(values[..., at]) for at, feature in features], axis=-1)

    def c_code(self, constants: Constants, prefix: str) -> FeatureCode:
        code = Code(constants, prefix, length=self._signal.length, centred=self._centred)
        if self._centred or self._shift:
            code.include("samples")
            samples = code.kept("int32_t", "samples", code.length)
            kernel = "icc_centre" if self._centred else "icc_amplify"
            code.run(f"{kernel}({code.window}, {2**self._shift}, {samples});")
            code.samples = samples
        for column, (name, feature) in enumerate(self._features.items()):
            code.run(f"out[{column}] = {feature.c(code)}; {c_comment(name)}")
        return code.finish()

    def _batches(self, windows: int) -> Iterator[slice]:
        step = _BATCH_SAMPLES // self._signal.length
        return (slice(start, start + step) for start in range(0, windows, step))


def _on_grid(counts: Array) -> Array:
    """Makes whole counts whole again, so that rounding in their unit doesn't decide ties."""
    return np.asarray(np.rint(counts * _GRID) / _GRID + 0.0)


def _choose(
    set_name: str, features: dict[str, Feature], names: Sequence[str] | None
) -> dict[str, Feature]:
    if names is not None and not names:
        raise InputError("`only` names no feature; name at least one, or leave it out.")
    chosen: dict[str, Feature] = {}
    for name in names or features:
        if name not in features:
            raise InputError(f"'{set_name}' has no feature '{name}'; {suggest(name, features)}")
        if name in chosen:
            raise InputError(f"`only` names '{name}' twice; remove one.")
        try:
            features[name].prepare()
        except Unavailable as obstacle:
            raise InputError(
                f"'{name}' can't be computed, as {obstacle}; change the rate or the window, "
                "or name the other features in `only`."
            ) from None
        chosen[name] = features[name]
    return chosen
