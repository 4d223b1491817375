"""Trains the `subq-pges` model that comes with implantc. It takes a few minutes.

IMPLANTC_DATA=... python benchmarks/pges_model.py [MODEL_FOLDER]
"""

import sys
import tempfile
from pathlib import Path

from pges_data import SETS_WITHOUT_SEIZURES, SUBQ, TRAINING_SETS, sources_of

from implantc.pipeline._detector import Detector
from implantc.recordings import find_recordings, synthesise
from implantc.train._data import load_dataset
from implantc.train._recipes import make_recipe
from implantc.train._train import train_on

RECIPE = make_recipe("subq-pges", {})
SHIPPED = Path(__file__).parents[1] / "export" / "_models" / "subq-pges"


def load_everything(work):
    """A simulated cohort, and each real set on its own pair of channels."""
    synthesise("subq", work / "cohort", seed=0)
    sources = list(find_recordings([work / "cohort"]))
    for name, channels in (*TRAINING_SETS, *SETS_WITHOUT_SEIZURES):
        sources += sources_of(name, channels)
    return load_dataset(sources, Detector(RECIPE.front(SUBQ.channels)))


def main(folder=SHIPPED):
    with tempfile.TemporaryDirectory() as work:
        print(train_on(RECIPE, load_everything(Path(work)), Path(folder)))


if __name__ == "__main__":
    main(*sys.argv[1:])
