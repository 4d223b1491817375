"""What a recipe is: a configuration of the shared stages, and a way to train its network."""

import dataclasses
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field

from implantc.core._face import Array, Settings
from implantc.export._face import Compiled, import_model, quantise
from implantc.pipeline._face import Pipeline
from implantc.recordings import DEVICES
from implantc.train._data import Dataset

# For an option that is a list, so that one item needn't be wrapped in one.
ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str | Path) else value)


def label_option(default: str, description: str) -> Any:
    return Field(default, min_length=1, max_length=100, description=description)


class Options(Settings):
    """What every recipe takes. A recipe adds its own, each with a description, for `--set`."""

    label: str = label_option("pges", "the event to detect")
    size: Literal["published", "device"] = "device"
    epochs: int | None = Field(None, ge=1, le=100_000)  # the recipe's own number, if left out
    seed: int = Field(0, ge=0, lt=2**32)


OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass(frozen=True)
class Trained:
    """All that a model folder holds."""

    network: bytes  # ONNX
    pipeline: Pipeline
    calibration: list[Array]  # examples of each of the network's inputs
    results: dict[str, Any] = field(default_factory=dict)  # plain values, for people to read
    files: dict[str, bytes] = field(default_factory=dict)  # more for the folder, by name

    def compile(self) -> Compiled:
        """Quantise it just as export will, so that thresholds can be chosen on int8 scores."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.onnx")
            path.write_bytes(self.network)
            graph = import_model(path)
        quantised = quantise(graph, self.calibration)
        return Compiled(quantised.graph, graph, self.pipeline, quantised.report)

    def with_pipeline(self, pipeline: Pipeline, **results: Any) -> Self:
        return dataclasses.replace(self, pipeline=pipeline, results={**self.results, **results})


class Recipe(Generic[OptionsT]):
    """Each module of `_recipes` defines one.

    In a trained pipeline the stage named "score" rises with the evidence for the label, and the
    one named "decision" is 1 for a positive window. Evaluation and the report go by those names.
    """

    name: ClassVar[str]
    summary: ClassVar[str]  # a line for `implantc recipes`
    device: ClassVar[str]  # also the kind of simulated cohort that suits it
    options_type: type[OptionsT]
    enrols: ClassVar[bool] = False  # whether its pipeline has a 'prototypes' stage
    score_is_probability: ClassVar[bool] = False  # so that evaluation can judge its calibration

    def __init__(self, options: OptionsT) -> None:
        self.options = options

    def montage(self, recorded: Sequence[str]) -> tuple[str, ...]:
        """The channels to use if the user names none, given those of the first recording."""
        return DEVICES[self.device].channels

    def front(self, channels: tuple[str, ...]) -> Pipeline:
        """The start of the pipeline, which learns nothing, so recordings pass it only once."""
        raise NotImplementedError

    def fit(self, data: Dataset) -> Trained:
        """Learn all the rest from `data` alone, which has been through `front`."""
        raise NotImplementedError

    def truth(self, data: Dataset) -> Array:
        """What each window should be called: 1, 0, or UNKNOWN if it isn't judged."""
        return data.inside(self.options.label).astype(int)

    def variants(self) -> dict[str, dict[str, Any]]:
        """Changes of options, by name, that evaluation compares. They must share the `front`."""
        return {}

    def extra_metrics(self, test: Dataset) -> dict[str, float]:
        """More figures for evaluation, from one patient's windows after the whole pipeline."""
        return {}
