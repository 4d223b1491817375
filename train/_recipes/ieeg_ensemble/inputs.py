"""The stages before the network, and the examples that they give it."""

from collections.abc import Collection, Sequence

from torch import Tensor

from implantc.pipeline._face import spec
from implantc.train._data import Dataset
from implantc.train._loop import as_tensor

# Where each network's input begins. These learn nothing.
SOURCES: dict[str, spec.Stage] = {
    "fdbb": spec.Features(name="spectrum", set="welch"),
    "tdbb": spec.Scale(name="waveform", inputs=("window",), offset=(0,), spread=(100,)),
    "emc": spec.Features(name="features", set="ieeg"),
}
# The stages that each block of the forest's features reads. The first three are the networks.
READS = {
    "fdbb": ("scaled_spectrum",),
    "tdbb": ("waveform",),
    "emc": ("scaled_features",),
    "engineered": ("scaled_features",),
    "trend": ("long_change", "short_change"),
}
_SHORT_S = 3
_MOST_PULL = 2  # of one window on a running mean, in standard deviations


def scaled_stages(kinds: Sequence[str], training: Dataset) -> list[spec.Stage]:
    """The stages that feed these networks. `training` has been through their `SOURCES`."""
    stages = []
    for kind in kinds:
        source = SOURCES[kind]
        stages.append(source)
        if isinstance(source, spec.Features):
            scale = spec.Scale(name=READS[kind][0], inputs=(source.title,))
            port = training.detector.ports[source.title]
            stages.append(scale.fitted([port], [training.real(source.title)]))
    return stages


def trend_stages(long_s: float) -> list[spec.Stage]:
    """Each engineered feature less its running mean over a long time, and over a short one."""
    return [
        spec.Baseline(name=name, inputs=READS["engineered"], seconds=seconds, limit=_MOST_PULL)
        for name, seconds in zip(READS["trend"], (long_s, _SHORT_S), strict=True)
    ]


def examples(data: Dataset, stage: str) -> Tensor:
    """A row for each channel of each window."""
    values = data.real(stage)
    return as_tensor(values.reshape(-1, values.shape[-1]))


def needed_stages(stages: Sequence[spec.Stage], outputs: Collection[str]) -> list[spec.Stage]:
    """Those that give the `outputs`, and those that they read in turn."""
    wanted = set(outputs)
    for stage in reversed(stages):
        if stage.title in wanted:
            wanted.update(stage.inputs or ())
    return [stage for stage in stages if stage.title in wanted]


def narrowed(stage: spec.Stage, columns: Sequence[int], names: Sequence[str]) -> spec.Stage:
    """The stage, if only these columns of the engineered features `names` are computed."""
    if stage == SOURCES["emc"]:
        return stage.model_copy(update={"only": tuple(names[column] for column in columns)})
    if isinstance(stage, spec.Scale) and stage.title in READS["engineered"]:
        assert stage.offset and stage.spread
        offset = tuple(stage.offset[column] for column in columns)
        spread = tuple(stage.spread[column] for column in columns)
        return stage.model_copy(update={"offset": offset, "spread": spread})
    return stage
