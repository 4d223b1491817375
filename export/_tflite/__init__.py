"""TFLite files: reading and writing them, and running them in TFLite Micro."""

from implantc.export._tflite.reader import read_tflite
from implantc.export._tflite.writer import write_tflite

__all__ = ["read_tflite", "write_tflite"]
