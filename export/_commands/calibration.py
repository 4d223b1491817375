"""Sorts what a user gives for calibration into arrays or recordings."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, read_arrays
from implantc.export._graph import Graph
from implantc.recordings import ReadOptions, Source, find_recordings


@dataclass(frozen=True)
class Calibration:
    """At most one of the two is given."""

    arrays: list[tuple[str, Array]] = field(default_factory=list)  # with a name, or ""
    sources: list[Source] = field(default_factory=list)

    def first_example(self) -> dict[str, Array] | tuple[Array, ...] | None:
        """To trace a model on: by name, if the arrays have names."""
        if not self.arrays:
            return None
        if all(name for name, _ in self.arrays):
            return {name: np.atleast_1d(array)[:1] for name, array in self.arrays}
        return tuple(np.atleast_1d(array)[:1] for _, array in self.arrays)

    def arrays_for(self, graph: Graph) -> list[Array]:
        """In the order of the network's inputs: by name where the names match."""
        by_name = dict(self.arrays)
        names = [tensor.name for tensor in graph.inputs]
        if sorted(names) == sorted(name for name, _ in self.arrays):
            return [by_name[name] for name in names]
        return [array for _, array in self.arrays]


def gather_calibration(given: Any, reading: ReadOptions) -> Calibration:
    if given is None:
        return Calibration()
    if isinstance(given, Mapping):
        return Calibration([(str(name), as_array(values)) for name, values in given.items()])
    items = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    examples = [item for item in items if _is_examples(item, reading)]
    if not examples:
        return Calibration(sources=find_recordings(items, reading) if items else [])
    if len(examples) < len(items):
        raise InputError("--calibrate was given both arrays and recordings; give only one kind.")
    return Calibration([pair for item in items for pair in _named_arrays(item)])


def as_array(values: Any) -> Array:
    return np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)


def _is_examples(item: Any, reading: ReadOptions) -> bool:
    if isinstance(item, str | os.PathLike):
        # With a rate, a NumPy file is a recording.
        return Path(item).suffix.lower() in (".npy", ".npz") and reading.rate_hz is None
    return hasattr(item, "__array__")


def _named_arrays(item: Any) -> list[tuple[str, Array]]:
    if isinstance(item, str | os.PathLike):
        return list(read_arrays(Path(item)).items())
    return [("", as_array(item))]
