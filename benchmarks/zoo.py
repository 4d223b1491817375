"""Compiles braindecode's models, each briefly trained on real EEG in µV, and prints a table.

The recordings are chbmit-postictal. docs/model-zoo.md explains the figures.
"""

import argparse
import logging
import time

import common
import numpy as np

from implantc.core import ImplantcError
from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.export._compiled.summary import summarise
from support import zoo_braindecode
from support.zoo_braindecode import MODELS

TITLES = ("model", "M multiplies", "int16", "median dB", "decisions agree", "export, s")
TRAINING, CALIBRATION, JUDGED = 512, 128, 200  # windows


def parse_arguments() -> argparse.Namespace:
    parser = common.make_parser()
    parser.add_argument("models", nargs="*", metavar="MODEL", help="by default, all")
    parser.add_argument("--steps", type=int, default=20, help="of training, of 16 windows each")
    options = parser.parse_args()
    if unknown := [name for name in options.models if name not in MODELS]:
        parser.error(f"there is no model '{unknown[0]}'; choose from {', '.join(MODELS)}")
    return options


def measure(name: str, steps: int) -> list[str]:
    recordings, bundle = common.real("chbmit-postictal"), common.work() / name
    (signals, labels), (fresh, _) = zoo_braindecode.seizure_windows(recordings, name, TRAINING)
    model = zoo_braindecode.trained(zoo_braindecode.build(name), signals, labels, steps)
    started = time.process_time()
    try:
        export(model, bundle, calibrate=signals[:CALIBRATION])
    except ImplantcError as error:
        return [name, f"refused: {' '.join(str(error).split())}"]
    seconds = time.process_time() - started
    graph = Bundle.open(bundle).compiled.graph
    median_db, agreement = zoo_braindecode.closeness(model, graph, fresh[:JUDGED])
    outputs = [node.output for node in graph.nodes if node.op != "RESHAPE"]
    wide = np.average([t.dtype == np.int16 for t in outputs], weights=[t.size for t in outputs])
    multiplies = sum(row.multiplies for row in summarise(graph))
    figures = f"{multiplies / 1e6:.1f} {wide:.0%} {median_db:.0f} {agreement:.1%} {seconds:.0f}"
    return [name, *figures.split()]


def report(options: argparse.Namespace) -> None:
    logging.basicConfig(format="%(message)s")
    common.show_header(*TITLES)
    for name in options.models or common.size(list(MODELS), ["EEGNet"]):
        common.show_row(*measure(name, common.size(options.steps, 1)))


if __name__ == "__main__":
    common.run(report, parse_arguments())
