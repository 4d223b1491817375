"""Writes a row for each window, as the results come."""

import csv
from typing import TextIO

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._face import Detector, Port
from implantc.sim._replay.event_scores import Span

# Larger outputs, such as features, would bury the scores.
_MOST_COLUMNS = 4


class WindowTable:
    """The columns are the window's times, each small stage's output, and each label's truth."""

    def __init__(self, file: TextIO, detector: Detector, truth: dict[str, list[Span]]) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._detector = detector
        # Months of labels would be too many to go through for each batch of windows.
        self._edges = [np.sort(np.reshape(spans, (-1, 2)), axis=0).T for spans in truth.values()]
        self._ports = {
            name: port
            for name, port in detector.ports.items()
            if port.size <= _MOST_COLUMNS and not port.dtype.names
        }
        outputs = [column for name, port in self._ports.items() for column in _columns(name, port)]
        self._writer.writerow(["time_s", "end_s", *outputs, *(f"labelled_{key}" for key in truth)])

    def add(self, results: Array) -> None:
        ends_s = results["end_frame"] / self._detector.rate_hz
        starts_s = ends_s - self._detector.window_samples / self._detector.rate_hz
        columns = [[f"{time:.3f}" for time in times.tolist()] for times in (starts_s, ends_s)]
        for name, port in self._ports.items():
            values = port.real(results[name]).reshape(len(results), port.size)
            columns += [[f"{value:.7g}" for value in column] for column in values.T.tolist()]
        centres_s = (starts_s + ends_s) / 2
        for edges in self._edges:
            begun, ended = (np.searchsorted(times, centres_s, side="right") for times in edges)
            columns.append((begun > ended).astype(int).tolist())
        self._writer.writerows(zip(*columns, strict=True))


def _columns(name: str, port: Port) -> list[str]:
    return [name] if port.size == 1 else [f"{name}_{index}" for index in range(port.size)]
