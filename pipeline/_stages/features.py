"""A set of features for each channel of the window."""

from collections.abc import Sequence
from typing import ClassVar, Literal

from implantc.core import InputError
from implantc.core._face import Array
from implantc.pipeline._features import FeatureBank
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, StageError, Step

FEATURE_SCALE = 2.0**-16


class Features(Stage):
    kind: Literal["features"] = "features"
    set: str
    only: tuple[str, ...] | None = None  # the firmware then holds and computes just these
    remove_mean: bool | None = None  # as the set has it, if left out
    only_input: ClassVar[str | None] = "window"

    def bank(self, context: Context) -> FeatureBank:
        return FeatureBank(
            self.set,
            self.only,
            rate_hz=context.rate_hz,
            length=context.window_samples,
            uv_per_count=context.uv_per_count,
            fraction_bits=context.fraction_bits,
            remove_mean=self.remove_mean,
        )

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        try:
            return _FeaturesStep(self.bank(context), context)
        except InputError as error:
            raise StageError(str(error)) from None


class _FeaturesStep(Step):
    costly = True

    def __init__(self, bank: FeatureBank, context: Context) -> None:
        self._bank = bank
        self._context = context
        self._length = context.window_samples
        names = tuple(bank.names)
        self.outputs = {"": Port((context.channels, len(names)), scale=FEATURE_SCALE, names=names)}

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return [self._bank.run_float(inputs[0].reshape(-1, self._length))]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return [self._bank.run_integer(inputs[0].reshape(-1, self._length))]

    def c_code(self, site: Site) -> StageCode:
        code = self._bank.c_code(site.constants, site.prefix)
        about = "Gives the features of each channel."
        return code.for_each_channel(about, site, self._context, self.outputs[""])
