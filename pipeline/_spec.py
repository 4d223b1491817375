"""The tables of a pipeline file, for code that builds a pipeline or looks into one."""

from implantc.pipeline._pipeline import Checkpoint, Input, Log, Windowing
from implantc.pipeline._shared_results import Passing
from implantc.pipeline._sleep import Sleep
from implantc.pipeline._stage import Stage
from implantc.pipeline._stages.arm import Arm
from implantc.pipeline._stages.background import Background
from implantc.pipeline._stages.baseline import Baseline
from implantc.pipeline._stages.events import Events
from implantc.pipeline._stages.features import Features
from implantc.pipeline._stages.gate import Gate
from implantc.pipeline._stages.history import History
from implantc.pipeline._stages.level import Level
from implantc.pipeline._stages.network import NetworkStage
from implantc.pipeline._stages.postictal import Postictal
from implantc.pipeline._stages.prototypes import Prototypes
from implantc.pipeline._stages.quality import Quality
from implantc.pipeline._stages.reconstruction_error import ReconstructionError
from implantc.pipeline._stages.scale import Scale
from implantc.pipeline._stages.score import Score
from implantc.pipeline._stages.spectrogram import Spectrogram
from implantc.pipeline._stages.threshold import Threshold
from implantc.pipeline._stages.vote import Vote
from implantc.pipeline._stages.zscore import ZScore

__all__ = [
    "Arm",
    "Background",
    "Baseline",
    "Checkpoint",
    "Events",
    "Features",
    "Gate",
    "History",
    "Input",
    "Level",
    "Log",
    "NetworkStage",
    "Passing",
    "Postictal",
    "Prototypes",
    "Quality",
    "ReconstructionError",
    "Scale",
    "Score",
    "Sleep",
    "Spectrogram",
    "Stage",
    "Threshold",
    "Vote",
    "Windowing",
    "ZScore",
]
