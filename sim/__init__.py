"""The engines, parity, cost models, scoring and the report."""

from implantc.sim._cost import Budget
from implantc.sim._feature_table import FeatureTable, features
from implantc.sim._in_process.extractor import FeatureExtractor
from implantc.sim._in_process.firmware import Firmware
from implantc.sim._in_process.results import EventReport, WindowResult
from implantc.sim._log_dump import inspect_log
from implantc.sim._network_run import run
from implantc.sim._profile import profile
from implantc.sim._projects.harness import harness
from implantc.sim._projects.vectors import vectors
from implantc.sim._replay.command import replay
from implantc.sim._stress.command import stress
from implantc.sim._targets import targets
from implantc.sim._tune.sweep import tune

__all__ = [
    "Budget",
    "EventReport",
    "FeatureExtractor",
    "FeatureTable",
    "Firmware",
    "WindowResult",
    "features",
    "harness",
    "inspect_log",
    "profile",
    "replay",
    "run",
    "stress",
    "targets",
    "tune",
    "vectors",
]
