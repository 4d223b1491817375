"""Runs pipelines that have no network through the NumPy reference."""

import numpy as np

from implantc.pipeline._commands import Push
from implantc.pipeline._detector import Detector
from implantc.pipeline._events import EventCollector
from implantc.pipeline._filters import Filter
from implantc.pipeline._pipeline import Input, Pipeline, Windowing
from implantc.pipeline._session import NumpySession
from implantc.pipeline._windows import TIMING_FIELDS
from support.detectors import CHANNELS, to_counts

SUBQ_FILTERS = (
    Filter(kind="bandpass", low_hz=0.5, high_hz=45, order=8),
    Filter(kind="notch", hz=50),
)


def subq_detector(*stages, filters=SUBQ_FILTERS):
    return Detector(
        Pipeline(
            input=Input(device="subq", channels=CHANNELS),
            filter=filters,
            window=Windowing(seconds=5, hop_seconds=2.5),
            stage=stages,
        )
    )


CONTEXT = subq_detector(filters=()).context


def timing(count, *, first=0, restarts=(0,)):
    """The timing fields of consecutive windows in CONTEXT, from the one numbered `first`."""
    windows = np.zeros(count, TIMING_FIELDS)
    windows["end_frame"] = 1035 + (first + np.arange(count)) * 1035 // 2
    windows["restarted"][list(restarts)] = 1
    return windows


def results_of(detector, *script, in_float=False):
    """The script is commands, and arrays in µV to push."""
    commands = [Push(to_counts(item)) if hasattr(item, "shape") else item for item in script]
    session = NumpySession(detector, in_float=in_float)
    return session.send(commands).results


def events_of(detector, *script, in_float=False):
    collector = EventCollector(detector.ports, detector.rate_hz)
    collector.add(results_of(detector, *script, in_float=in_float))
    return collector.events()
