"""What the commands use of core/ as they load. It needs no NumPy, so `--help` stays quick."""

from implantc.core._errors import counted, listed
from implantc.core._formats import MANIFEST, RECORD, is_model
from implantc.core._progress import Advance, log, showing_progress
from implantc.core._text import printable

__all__ = [
    "MANIFEST",
    "RECORD",
    "Advance",
    "counted",
    "is_model",
    "listed",
    "log",
    "printable",
    "showing_progress",
]
