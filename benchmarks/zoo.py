"""Compiles braindecode's models, each briefly trained on real EEG in µV, and prints a table.

    python benchmarks/zoo.py [MODEL...] [--steps 20]

The recordings are in $IMPLANTC_DATA/chbmit-postictal. docs/model-zoo.md explains the figures.
"""

import argparse
import logging
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from implantc.core import ImplantcError
from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.export._summary import summarise

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support import zoo_braindecode
from support.zoo_braindecode import MODELS

TITLES = ("model", "M multiplies", "int16", "median dB", "decisions agree", "export, s")
TRAINING, CALIBRATION, JUDGED = 512, 128, 200  # windows


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL", help="by default, all")
    parser.add_argument("--steps", type=int, default=20, help="of training, of 16 windows each")
    options = parser.parse_args()
    if unknown := [name for name in options.models if name not in MODELS]:
        parser.error(f"there is no model '{unknown[0]}'; choose from {', '.join(MODELS)}")
    options.data = Path(os.environ.get("IMPLANTC_DATA", ""), "chbmit-postictal")
    if not options.data.is_dir():
        parser.error("set IMPLANTC_DATA to a folder that holds chbmit-postictal")
    return options


def measure(name, options, folder):
    (signals, labels), (fresh, _) = zoo_braindecode.seizure_windows(options.data, name, TRAINING)
    model = zoo_braindecode.trained(zoo_braindecode.build(name), signals, labels, options.steps)
    started = time.process_time()
    try:
        export(model, folder / name, calibrate=signals[:CALIBRATION])
    except ImplantcError as error:
        return [name, f"refused: {' '.join(str(error).split())}"]
    seconds = time.process_time() - started
    graph = Bundle.open(folder / name).compiled.graph
    median_db, agreement = zoo_braindecode.closeness(model, graph, fresh[:JUDGED])
    outputs = [node.output for node in graph.nodes if node.op != "RESHAPE"]
    wide = np.average([t.dtype == np.int16 for t in outputs], weights=[t.size for t in outputs])
    multiplies = sum(row.multiplies for row in summarise(graph))
    figures = f"{multiplies / 1e6:.1f} {wide:.0%} {median_db:.0f} {agreement:.1%} {seconds:.0f}"
    return [name, *figures.split()]


def print_row(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def main():
    options = parse_arguments()
    logging.basicConfig(format="%(message)s")
    print_row(TITLES)
    print_row(["---"] * len(TITLES))
    with tempfile.TemporaryDirectory() as folder:
        for name in options.models or MODELS:
            print_row(measure(name, options, Path(folder)))


if __name__ == "__main__":
    main()
