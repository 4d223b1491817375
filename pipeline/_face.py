"""What the other folders may use of pipeline/, beside its public names. It is not for users."""

from implantc.pipeline import _blobs as blobs
from implantc.pipeline import _commands as commands
from implantc.pipeline._checkpoint import STATES_AT
from implantc.pipeline._commands import (
    Command,
    Enroll,
    Push,
    Reply,
    RestoreSettings,
    Resume,
    Save,
    SeizureEnd,
    SelfTest,
    Session,
    Skip,
    Status,
    Wake,
    commands_for,
)
from implantc.pipeline._detector import BoundStage, Detector
from implantc.pipeline._event_log import OPEN_STATES, log_dtype
from implantc.pipeline._events import EVENT_DTYPE, DetectedEvent, EventCollector, EventState
from implantc.pipeline._features import FeatureBank
from implantc.pipeline._filters import Cascade
from implantc.pipeline._fit import Compiler, fit_pipeline
from implantc.pipeline._patient_settings import PatientSettings, Setting
from implantc.pipeline._pipeline import Checkpoint, Input, Log, Pipeline, Window, load_pipeline
from implantc.pipeline._playback import (
    centres_of,
    play_recording,
    play_sources,
    stream_for,
    within_events,
)
from implantc.pipeline._prototypes.arithmetic import raps_scores, softmax_float, unit_float
from implantc.pipeline._prototypes.enrolment import MOST_EXAMPLES
from implantc.pipeline._prototypes.head import Head, add_examples
from implantc.pipeline._self_test import SelfTestRun, first_output, phases_of
from implantc.pipeline._session import join_results
from implantc.pipeline._signal_paths import SIGNAL_PATHS
from implantc.pipeline._sleep import AWAKE, Sleep
from implantc.pipeline._stage import INT32, Network, Port, Reuse, Site, Stage, StageCode
from implantc.pipeline._stages.arm import Arm
from implantc.pipeline._stages.background import Background
from implantc.pipeline._stages.events import Events
from implantc.pipeline._stages.features import FEATURE_SCALE, Features
from implantc.pipeline._stages.gate import Gate
from implantc.pipeline._stages.history import History, history_rows
from implantc.pipeline._stages.level import Level
from implantc.pipeline._stages.network import Feed, NetworkStage
from implantc.pipeline._stages.postictal import Postictal
from implantc.pipeline._stages.prototypes import LATEST_REVISION, Prototypes, PrototypesStep
from implantc.pipeline._stages.quality import Quality
from implantc.pipeline._stages.reconstruction_error import ReconstructionError
from implantc.pipeline._stages.scale import Scale
from implantc.pipeline._stages.score import Score
from implantc.pipeline._stages.spectrogram import Spectrogram
from implantc.pipeline._stages.threshold import Threshold
from implantc.pipeline._stages.vote import Vote
from implantc.pipeline._stages.zscore import ZScore
from implantc.pipeline._table import Table, join, play
from implantc.pipeline._upgrades import sharing_ram, upgraded
from implantc.pipeline._upkeep import Upkeep
from implantc.pipeline._window_overlap import Slide, sleep_of, slide_of
from implantc.pipeline._windows import Windower

__all__ = [
    "AWAKE",
    "EVENT_DTYPE",
    "FEATURE_SCALE",
    "INT32",
    "LATEST_REVISION",
    "MOST_EXAMPLES",
    "OPEN_STATES",
    "SIGNAL_PATHS",
    "STATES_AT",
    "Arm",
    "Background",
    "BoundStage",
    "Cascade",
    "Checkpoint",
    "Command",
    "Compiler",
    "DetectedEvent",
    "Detector",
    "Enroll",
    "EventCollector",
    "EventState",
    "Events",
    "FeatureBank",
    "Features",
    "Feed",
    "Gate",
    "Head",
    "History",
    "Input",
    "Level",
    "Log",
    "Network",
    "NetworkStage",
    "PatientSettings",
    "Pipeline",
    "Port",
    "Postictal",
    "Prototypes",
    "PrototypesStep",
    "Push",
    "Quality",
    "ReconstructionError",
    "Reply",
    "RestoreSettings",
    "Resume",
    "Reuse",
    "Save",
    "Scale",
    "Score",
    "SeizureEnd",
    "SelfTest",
    "SelfTestRun",
    "Session",
    "Setting",
    "Site",
    "Skip",
    "Sleep",
    "Slide",
    "Spectrogram",
    "Stage",
    "StageCode",
    "Status",
    "Table",
    "Threshold",
    "Upkeep",
    "Vote",
    "Wake",
    "Window",
    "Windower",
    "ZScore",
    "add_examples",
    "blobs",
    "centres_of",
    "commands",
    "commands_for",
    "first_output",
    "fit_pipeline",
    "history_rows",
    "join",
    "join_results",
    "load_pipeline",
    "log_dtype",
    "phases_of",
    "play",
    "play_recording",
    "play_sources",
    "raps_scores",
    "sharing_ram",
    "sleep_of",
    "slide_of",
    "softmax_float",
    "stream_for",
    "unit_float",
    "upgraded",
    "within_events",
]
