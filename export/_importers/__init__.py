"""From a model, in any form that users have it, to a graph."""

import os
from pathlib import Path
from typing import Any

from implantc.core import InputError
from implantc.export._graph import Graph
from implantc.export._importers.agreement import confirm_import

__all__ = ["confirm_import", "import_model"]

_FORMATS = "give an ONNX, .pt2, Keras or TFLite file"
_PICKLES = {
    (".pt", ".pth", ".ckpt", ".safetensors"): (
        "holds weights or pickled code, not a graph; load the module in Python and pass it to "
        "implantc.export.export, or save it with torch.onnx.export or torch.export.save"
    ),
    (".pkl", ".pickle", ".joblib"): (
        "is a pickle, which could run any code; load it yourself in Python and pass the model to "
        "implantc.export.export, or convert it with skl2onnx"
    ),
}


def import_model(source: Any, *, example_inputs: Any = None) -> Graph:
    """A cleaned float graph of built-in operators, or the integer graph of a quantised .tflite.

    `source` is a file, a torch module (traced on `example_inputs`) or exported program, a Keras
    model, an ONNX model or a scikit-learn estimator. `confirm_import` checks the graph against it.
    """
    if isinstance(source, str | os.PathLike):
        return _import_file(Path(source))
    # By the classes' names, so that no framework is loaded for another's model.
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(source).__mro__}
    if ("keras", "Layer") in kinds:
        from implantc.export._importers.from_keras import import_keras

        return import_keras(source, type(source).__name__, example_inputs)
    if ("torch", "Module") in kinds:
        from implantc.export._importers.from_torch import import_module

        return import_module(source, example_inputs)
    if ("torch", "ExportedProgram") in kinds:
        from implantc.export._importers.from_torch import import_program

        return import_program(source, "The exported program")
    if ("sklearn", "BaseEstimator") in kinds:
        from implantc.export._importers.from_sklearn import import_estimator

        return import_estimator(source)
    if type(source).__name__ == "ModelProto":
        from implantc.export._importers.from_onnx import import_onnx

        return import_onnx(source.SerializeToString(), "The ONNX model")
    raise InputError(
        f"A {type(source).__name__} isn't a model that implantc knows; {_FORMATS}, a torch "
        "module, a Keras model or a scikit-learn estimator."
    )


def _import_file(path: Path) -> Graph:
    if not path.is_file():
        raise InputError(f"{path} isn't a file; {_FORMATS}.")
    suffix = path.suffix.lower()
    for suffixes, complaint in _PICKLES.items():
        if suffix in suffixes:
            raise InputError(f"{path} {complaint}.")
    if suffix == ".pt2":
        from implantc.export._importers.from_torch import import_program_file

        return import_program_file(path)
    if suffix in (".keras", ".h5", ".hdf5"):
        from implantc.export._importers.from_keras import import_keras_file

        return import_keras_file(path)
    data = path.read_bytes()
    if suffix == ".tflite" or data[4:8] == b"TFL3":
        from implantc.export._importers.from_tflite import import_tflite

        return import_tflite(data, str(path))
    if suffix == ".onnx":
        from implantc.export._importers.from_onnx import import_onnx

        return import_onnx(data, str(path), path.parent)
    raise InputError(f"{path} isn't a model that implantc knows by its name; {_FORMATS}.")
