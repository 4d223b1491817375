"""What the other folders may use of pipeline/, beside its public names. It is not for users.

- To describe a pipeline: `Pipeline`, with its tables in `spec`.
- To join it to a network and write its C: `fit_pipeline`, `Detector` and `detector_files`.
- To run it: a `Session` takes `commands`, and `playback` plays recordings into a `Table`.
- To read what it gives or stores: its events, `Head`, `Upkeep`, `blobs` and `event_log`.
"""

from implantc.pipeline import _blobs as blobs
from implantc.pipeline import _commands as commands
from implantc.pipeline import _event_log as event_log
from implantc.pipeline import _playback as playback
from implantc.pipeline import _spec as spec
from implantc.pipeline._codegen.detector import detector_files
from implantc.pipeline._commands import Command, Reply, Session, Status
from implantc.pipeline._detector import BoundStage, Detector
from implantc.pipeline._events import EVENT_DTYPE, DetectedEvent, EventCollector, EventState
from implantc.pipeline._features import FeatureBank
from implantc.pipeline._fit import Compiler, fit_pipeline
from implantc.pipeline._head import Head
from implantc.pipeline._patient_settings import PatientSettings, Setting
from implantc.pipeline._pipeline import Pipeline, load_pipeline
from implantc.pipeline._prototypes import arithmetic as prototype_arithmetic
from implantc.pipeline._prototypes.enrolment import MOST_EXAMPLES
from implantc.pipeline._session import NumpySession, join_results
from implantc.pipeline._signal_paths import SIGNAL_PATHS
from implantc.pipeline._sleep import AWAKE
from implantc.pipeline._stage import Network, Port, Reuse
from implantc.pipeline._stages.features import FEATURE_SCALE
from implantc.pipeline._stages.history import history_rows
from implantc.pipeline._stages.network import Feed
from implantc.pipeline._stages.prototypes import LATEST_REVISION, PrototypesStep
from implantc.pipeline._table import Table, join
from implantc.pipeline._upkeep import Upkeep
from implantc.pipeline._windows import Windower

__all__ = [
    "AWAKE",
    "EVENT_DTYPE",
    "FEATURE_SCALE",
    "LATEST_REVISION",
    "MOST_EXAMPLES",
    "SIGNAL_PATHS",
    "BoundStage",
    "Command",
    "Compiler",
    "DetectedEvent",
    "Detector",
    "EventCollector",
    "EventState",
    "FeatureBank",
    "Feed",
    "Head",
    "Network",
    "NumpySession",
    "PatientSettings",
    "Pipeline",
    "Port",
    "PrototypesStep",
    "Reply",
    "Reuse",
    "Session",
    "Setting",
    "Status",
    "Table",
    "Upkeep",
    "Windower",
    "blobs",
    "commands",
    "detector_files",
    "event_log",
    "fit_pipeline",
    "history_rows",
    "join",
    "join_results",
    "load_pipeline",
    "playback",
    "prototype_arithmetic",
    "spec",
]
