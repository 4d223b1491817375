"""Enrols a detector's 'prototypes' stage from windows that have been played already."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from implantc.pipeline._detector import Detector
from implantc.pipeline._pipeline import Pipeline
from implantc.pipeline._stages.prototypes import Prototypes, PrototypesStep
from implantc.pipeline._table import Table
from implantc.recordings import Event


@dataclass(frozen=True)
class Head:
    detector: Detector
    position: int  # among the stages
    stage: Prototypes

    @classmethod
    def of(cls, detector: Detector) -> "Head | None":
        for position, stage in enumerate(detector.pipeline.stage):
            if isinstance(stage, Prototypes):
                return cls(detector, position, stage)
        return None

    @property
    def inputs(self) -> tuple[str, ...]:
        """The fields that it reads."""
        return self.detector.stages[self.position].inputs

    @property
    def embedding(self) -> str:
        return self.inputs[0]

    def before(self) -> Detector:
        """The detector up to the head."""
        return self._detector_with(self._pipeline_before())

    def start(self) -> PrototypesStep:
        ports = [self.detector.ports[name] for name in self.inputs]
        return self.stage.bind(self.detector.context, ports)

    def pipeline_after(self, step: PrototypesStep) -> Pipeline:
        """The pipeline that starts with the step's present enrolment."""
        stages = list(self.detector.pipeline.stage)
        stages[self.position] = self.stage.with_enrolment(step.enrolment)
        return self.detector.pipeline.with_stages(*stages)

    def detector_after(self, step: PrototypesStep) -> Detector:
        return self._detector_with(self.pipeline_after(step))

    def follow_marks(self, step: PrototypesStep, table: Table, events: Iterable[Event]) -> None:
        """Play a recording to the step, with a mark at the end of each labelled seizure."""
        rate_hz = self.detector.rate_hz
        ends = sorted(round(item.end_s * rate_hz) for item in events if item.label == "seizure")
        cuts = np.searchsorted(table.timing["end_frame"], ends, side="right")
        for index, rows in enumerate(np.split(np.arange(len(table)), cuts)):
            if index:
                step.seizure_end(ends[index - 1])
            if len(rows):
                inputs = [table.columns[name][rows] for name in self.inputs]
                step.run_integer(table.timing[rows], inputs)

    def _pipeline_before(self) -> Pipeline:
        pipeline = self.detector.pipeline
        return pipeline.with_stages(*pipeline.stage[: self.position])

    def _detector_with(self, pipeline: Pipeline) -> Detector:
        context, source = self.detector.context, self.detector.source
        return Detector(pipeline, context.network, source=source, model_id=context.model_id)
