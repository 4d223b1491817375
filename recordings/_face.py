"""What the other folders may use of recordings/, beside its public names. It is not for users."""

from implantc.recordings._disturbances.catalogue import DISTURBANCES, Disturbance, find_disturbances
from implantc.recordings._disturbances.stream import Dose, disturb
from implantc.recordings._formats.edf_header import SIMULATOR
from implantc.recordings._labels.postictal import POSTICTAL, events_labelled
from implantc.recordings._labels.vocabulary import understand
from implantc.recordings._montage import derive
from implantc.recordings._patient_timeline import (
    Part,
    Patient,
    Timeline,
    find_patients,
    open_timeline,
)
from implantc.recordings._recording import voltages
from implantc.recordings._signals import DAY_S
from implantc.recordings._types import exact_rate

__all__ = [
    "DAY_S",
    "DISTURBANCES",
    "POSTICTAL",
    "SIMULATOR",
    "Disturbance",
    "Dose",
    "Part",
    "Patient",
    "Timeline",
    "derive",
    "disturb",
    "events_labelled",
    "exact_rate",
    "find_disturbances",
    "find_patients",
    "open_timeline",
    "understand",
    "voltages",
]
