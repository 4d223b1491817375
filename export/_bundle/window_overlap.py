"""Finds which of a window's results are the last window's, moved along by the hop."""

from dataclasses import dataclass, replace

import numpy as np

from implantc.pipeline._face import BoundStage, Detector, spec


@dataclass(frozen=True)
class Slide:
    """The last axis has so many `columns`, which each window moves by `shift` towards the start."""

    columns: int
    shift: int
    stages: tuple[BoundStage, ...] = ()  # on the way from the window

    @property
    def scalings(self) -> list[str]:
        """The 'scale' stages, which can slide their own results if their inputs always slide.

        A spectrogram's doesn't in the self-test, which runs that stage on only a few windows.
        """
        is_steady = not any(stage.step.costly for stage in self.stages)
        return [stage.name for stage in self.stages if is_steady]


def sleep_of(detector: Detector, stage: BoundStage) -> spec.Sleep | None:
    place = detector.stages.index(stage)
    return next((group.table for group in detector.sleep_groups if place in group.places), None)


def slide_of(detector: Detector, reader: BoundStage, field: str, hop: int) -> Slide | str:
    """How a field that `reader` takes moves in a hop of so many frames; or else why it doesn't."""
    shape = detector.ports[field].shape
    if field == "window":
        return Slide(shape[-1], hop)
    pairs = zip(detector.pipeline.stage, detector.stages, strict=True)
    stage, bound = next(pair for pair in pairs if field in pair[1].outputs)
    if sleep_of(detector, bound) not in (None, sleep_of(detector, reader)):
        return f"the stage '{bound.name}' may sleep while '{reader.name}' runs"
    if isinstance(stage, spec.Spectrogram):
        step = stage.hop or stage.frame // 2
        if hop % step:
            return f"the hop of {hop} samples isn't a multiple of the spectrogram's, {step}"
        if hop // step >= shape[-1]:
            return "two windows share no frame of the spectrogram"
        return Slide(shape[-1], hop // step, (bound,))
    if not isinstance(stage, spec.Scale):
        return f"the values of the stage '{bound.name}' don't move along with the samples"
    earlier = slide_of(detector, reader, bound.inputs[0], hop)
    if isinstance(earlier, str):
        return earlier
    rows = np.stack([np.resize(np.array(values), shape) for values in (stage.offset, stage.spread)])
    if np.any(rows != rows[..., :1]):
        return f"the stage '{bound.name}' scales each place in the window differently"
    return replace(earlier, stages=(*earlier.stages, bound))
