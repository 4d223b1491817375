"""Files in, int16 samples at a device's rate out: readers, labels, montages, simulated cohorts."""

from implantc.recordings._discovery import find_recordings
from implantc.recordings._inspection import inspect_recording
from implantc.recordings._options import ReadOptions
from implantc.recordings._recording import Recording
from implantc.recordings._signals import Channel
from implantc.recordings._source import Source
from implantc.recordings._stream import DeviceStream, device_stream
from implantc.recordings._synth.cohort import Cohort, synthesise
from implantc.recordings._types import DEVICES, Chunk, Device, Event, Gap

__all__ = [
    "DEVICES",
    "Channel",
    "Chunk",
    "Cohort",
    "Device",
    "DeviceStream",
    "Event",
    "Gap",
    "ReadOptions",
    "Recording",
    "Source",
    "device_stream",
    "find_recordings",
    "inspect_recording",
    "synthesise",
]
