"""Scores a detector's finished alarm, after its votes, gates and sleep, as `replay` does."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from implantc.core._face import collecting_notices, log
from implantc.pipeline._face import (
    EVENT_DTYPE,
    DetectedEvent,
    Detector,
    EventCollector,
    NumpySession,
    playback,
    spec,
)
from implantc.sim._face import Tally, labelled_spans, score_events, scored_labels, seizure_end_marks
from implantc.train._data import Played
from implantc.train._evaluation.metrics import Trial


@dataclass(frozen=True)
class AlarmScorer:
    label: str
    seizure_marks: bool

    def warn_if_never_armed(self, detector: Detector) -> None:
        stages = detector.pipeline.stage
        if not self.seizure_marks and any(isinstance(s, spec.Arm) and not s.inputs for s in stages):
            log.warning(
                "Only a mark of a seizure's end arms this detector, so its finished alarm finds "
                "nothing; add --seizure-marks."
            )

    def added_to(self, trial: Trial, detector: Detector, recordings: Sequence[Played]) -> Trial:
        """The recordings' tables hold the outputs of all the detector's stages."""
        labels = scored_labels(detector)
        # A predictor's events have another name than the seizures that it is trained on.
        label = self.label if self.label in labels else labels[0]
        tally = Tally()
        for recording in recordings:
            tally.absorb(self._score(detector, recording, label))
        summary = tally.summary(label)
        figures = {
            "alarm_events_found": summary["sensitivity"],
            "alarm_false_per_day": summary["false_alarms_per_day"],
        }
        defined = {name: value for name, value in figures.items() if value is not None}
        return dataclasses.replace(
            trial, figures=trial.figures | defined, alarm_delays_s=tally.delays_s
        )

    def _score(self, detector: Detector, recording: Played, label: str) -> Tally:
        # The user was told of the file's quirks when it was first read.
        with collecting_notices():
            stream = playback.stream_for(detector, recording.source.open())
            marks = seizure_end_marks(detector, recording.events) if self.seizure_marks else []
            # A table was made with every stage awake, and with no marks.
            if marks or detector.sleep_groups:
                collector = EventCollector(detector.ports, detector.rate_hz)
                in_float = recording.table.in_float
                session = NumpySession(detector, in_float=in_float)
                for commands in playback.commands_for(stream, marks):
                    collector.add(session.send(commands).results)
                events = collector.events()
            else:
                events = _events_in_table(detector, recording)
        labelled = labelled_spans(recording.events, label, recording.duration_s)
        return score_events(label, labelled, events, stream.frames / detector.rate_hz)


def _events_in_table(detector: Detector, recording: Played) -> list[DetectedEvent]:
    ports = {name: port for name, port in detector.ports.items() if port.dtype == EVENT_DTYPE}
    fields = [(name, EVENT_DTYPE, port.shape) for name, port in ports.items()]
    results = np.zeros(len(recording), [("end_frame", np.uint64), *fields])
    results["end_frame"] = recording.table.timing["end_frame"]
    for name in ports:
        results[name] = recording.table.columns[name]
    collector = EventCollector(ports, detector.rate_hz)
    collector.add(results)
    return collector.events()
