"""What the other folders may use of export/, beside its public names. It is not for users."""

from implantc.export._bundle import Bundle
from implantc.export._bundle.bundle import file_digest
from implantc.export._bundle.firmware import rename
from implantc.export._bundle.writer import write_bundle
from implantc.export._commands.settings import describe, find_setting, settings_from, to_integer
from implantc.export._compiled import Compiled
from implantc.export._compiled.network import GraphNetwork, Runner, example_shape
from implantc.export._compiled.summary import summarise
from implantc.export._graph import Graph, Tensor
from implantc.export._importers import import_model
from implantc.export._importers.model_folder import ModelFolder, Record, write_model_files
from implantc.export._quantiser import quantise
from implantc.export._tflite.micro import run_micro

__all__ = [
    "Bundle",
    "Compiled",
    "Graph",
    "GraphNetwork",
    "ModelFolder",
    "Record",
    "Runner",
    "Tensor",
    "describe",
    "example_shape",
    "file_digest",
    "find_setting",
    "import_model",
    "quantise",
    "rename",
    "run_micro",
    "settings_from",
    "summarise",
    "to_integer",
    "write_bundle",
    "write_model_files",
]
