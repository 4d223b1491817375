"""What a running detector has around its stages: the patient's settings, a log and checkpoints."""

from collections.abc import Sequence
from dataclasses import dataclass

from implantc.pipeline._checkpoint import Checkpointer
from implantc.pipeline._detector import BoundStage, Detector
from implantc.pipeline._event_log import EventLog
from implantc.pipeline._patient_settings import PatientSettings


@dataclass(frozen=True)
class Upkeep:
    settings: PatientSettings
    log: EventLog | None
    checkpoints: Checkpointer | None

    @classmethod
    def of(cls, detector: Detector, stages: Sequence[BoundStage] | None = None) -> "Upkeep":
        """It works on `stages`, which are bound anew if left out."""
        context, pipeline = detector.context, detector.pipeline
        stages = detector.bind() if stages is None else stages
        settings = [setting for stage in stages for setting in stage.settings]
        log = checkpoints = None
        if pipeline.log:
            log = EventLog(context, detector.ports, (pipeline.log.events, pipeline.log.faults))
        if pipeline.checkpoint:
            scales = [(name, f"{port.scale:.9g}") for name, port in detector.all_ports.items()]
            levels = [port.span for port in detector.all_ports.values()]
            meaning = (f"{context.rate_hz:.9g}", str(context.hop_samples), scales, levels)
            steps = {stage.name: stage.step for stage in stages}
            checkpoints = Checkpointer(context, steps, log, meaning)
        return cls(PatientSettings(settings, context.model_id), log, checkpoints)

    @property
    def sizes(self) -> dict[str, int]:
        """The bytes of each kind of blob, or 0 for one that the detector lacks."""
        return {
            "settings": self.settings.kind.size if self.settings.all else 0,
            "log": self.log.kind.size if self.log else 0,
            "checkpoint": self.checkpoints.kind.size if self.checkpoints else 0,
        }
