"""The firmware's features as a scikit-learn transformer, which doesn't need scikit-learn."""

import functools
import inspect
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from implantc.core import InputError
from implantc.core._face import Array, suggest, validate
from implantc.pipeline._face import (
    FEATURE_SCALE,
    SIGNAL_PATHS,
    Detector,
    FeatureBank,
    Pipeline,
    spec,
)
from implantc.recordings import Device
from implantc.sim._in_process import samples
from implantc.sim._in_process.feature_runner import FeaturesInC

# Bounds the memory that the copies of a large array take.
_SAMPLES_AT_ONCE = 2**20


class FeatureExtractor:
    """The fixed-point features that the chip computes, from its own C, in this process.

    `feature_set` is "subq14", "dactrl17", "ieeg" or "welch", and `only` chooses some of it.
    `rate_hz`, the window's `seconds` and `uv_per_count` are by default those of the set's recipe.
    Results are in physical units, or with `physical=False` as a pipeline's `features` stage gives
    them, where heavy-tailed ones are logarithms. Windows are taken as they are, with no filter.

    It learns nothing, so `fit` may be left out. It can be pickled, and shared between threads.
    """

    def __init__(
        self,
        feature_set: str,
        *,
        only: Sequence[str] | None = None,
        rate_hz: float | None = None,
        seconds: float | None = None,
        uv_per_count: float | None = None,
        physical: bool = True,
    ) -> None:
        # scikit-learn's `clone` wants each argument kept as it came, under its own name.
        self.feature_set = feature_set
        self.only = only
        self.rate_hz = rate_hz
        self.seconds = seconds
        self.uv_per_count = uv_per_count
        self.physical = physical
        self._channels: tuple[int, ...] = ()  # of the latest windows, if they had that axis
        self._features()  # so that a wrong setting is told here

    def transform(self, windows: ArrayLike) -> NDArray[np.float64]:
        """A row for each window, from (windows, samples) or (windows, channels, samples).

        int16 values are the device's counts. Floats are microvolts, and are rounded to counts.
        With channels, a row has all the features of the first, then of the second, and so on.
        """
        features, device = self._features()
        converter = samples.Converter(device)
        array = self._checked(windows, features.bank)
        values = np.empty((*array.shape[:-1], len(features.bank.names)))
        step = max(1, _SAMPLES_AT_ONCE // array[:1].size) if len(array) else 1
        for start in range(0, len(array), step):
            part = array[start : start + step]
            if not samples.is_int16(part):
                part = converter.to_counts(part, "The windows")
            integers = features.run(part.reshape(-1, features.bank.length))
            values[start : start + step] = integers.reshape(*part.shape[:-1], -1) * FEATURE_SCALE
        if self.physical:
            values = features.bank.to_physical(values)
        return values.reshape(len(array), int(np.prod(values.shape[1:])))

    def fit(self, windows: ArrayLike, y: object = None) -> Self:
        """Check the windows, and note how many channels they have."""
        self._checked(windows, self._features()[0].bank)
        return self

    def fit_transform(self, windows: ArrayLike, y: object = None) -> NDArray[np.float64]:
        return self.transform(windows)

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """The columns. If the latest windows had channels, each begins with "ch0_", "ch1_"..."""
        names = self._features()[0].bank.names
        prefixes = [f"ch{index}_" for count in self._channels for index in range(count)] or [""]
        return np.array([prefix + name for prefix in prefixes for name in names], dtype=object)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        known = self.get_params()
        for name in params.keys() - known.keys():
            raise InputError(f"FeatureExtractor has no setting '{name}'; {suggest(name, known)}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        given = [f"{k}={v!r}" for k, v in self.get_params().items() if v is not defaults[k].default]
        return f"FeatureExtractor({', '.join(given)})"

    def __sklearn_tags__(self) -> Any:
        """Only scikit-learn calls this, so it is there to import."""
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(),
            requires_fit=False,
            input_tags=InputTags(three_d_array=True),
        )

    def _features(self) -> tuple[FeaturesInC, Device]:
        """The C isn't kept in the object, so that a worker process loads its own."""
        if isinstance(self.only, str):
            raise InputError(f"`only` is one text; give a list of names, as ['{self.only}'].")
        try:
            only = None if self.only is None else tuple(map(str, self.only))
            settings = (self.feature_set, only, self.rate_hz, self.seconds, self.uv_per_count)
            hash(settings)
        except TypeError:
            raise InputError(f"{self!r} has a setting of the wrong type; see its help.") from None
        return _features_for(*settings)

    def _checked(self, windows: ArrayLike, bank: FeatureBank) -> Array:
        array = samples.as_numbers(windows, "The windows")
        if array.dtype.kind != "f" and not samples.is_int16(array):
            raise InputError(
                f"The windows have the type {array.dtype}, which doesn't tell their unit; give "
                "int16 counts, or microvolts as floats."
            )
        if array.ndim not in (2, 3) or array.shape[-1] != bank.length or 0 in array.shape[1:]:
            raise InputError(
                f"The windows have the shape {array.shape}; give (windows, {bank.length}) or "
                f"(windows, channels, {bank.length}), or else set `seconds` and `rate_hz`."
            )
        self._channels = array.shape[1:-1]
        return array


@functools.lru_cache(maxsize=64)
def _features_for(
    feature_set: str,
    only: tuple[str, ...] | None,
    rate_hz: float | None,
    seconds: float | None,
    uv_per_count: float | None,
) -> tuple[FeaturesInC, Device]:
    """A pipeline checks the settings, as it would a file's."""
    if feature_set not in SIGNAL_PATHS:
        hint = suggest(str(feature_set), SIGNAL_PATHS)
        raise InputError(f"There is no feature set '{feature_set}'; {hint}")
    usual = SIGNAL_PATHS[feature_set]
    device = {"device": usual.device, "rate_hz": rate_hz, "uv_per_count": uv_per_count}
    settings = {
        "input": {"channels": ["EEG"], **device},
        "window": {"seconds": usual.seconds if seconds is None else seconds},
    }
    front = Detector(validate(Pipeline, settings, "FeatureExtractor"))
    bank = spec.Features(set=feature_set, only=only).bank(front.context)
    return FeaturesInC(bank), front.device
