"""Trains the `subq-pges` model that comes with implantc, and replaces it."""

from typing import Any

import common
from pges_data import SETS_WITHOUT_SEIZURES, SUBQ, TRAINING_SETS, sources_of

from implantc.pipeline._detector import Detector
from implantc.recordings import find_recordings
from implantc.train._data import Dataset, load_dataset
from implantc.train._recipe import Recipe
from implantc.train._recipes import make_recipe
from implantc.train._train import train_on

SHIPPED = common.ROOT / "export" / "_models" / "subq-pges"


def recipe() -> Recipe[Any]:
    return make_recipe("subq-pges", {"epochs": common.size(None, 1)})


def load_everything() -> Dataset:
    """A simulated cohort, and each real set on its own pair of channels."""
    cohort = common.simulated("subq", seed=0, **common.size({}, common.TINY_COHORT))
    sources = list(find_recordings([cohort]))
    for name, channels in (*TRAINING_SETS, *SETS_WITHOUT_SEIZURES):
        found = sources_of(name, channels)
        sources += common.size(found, found[:1])
    return load_dataset(sources, Detector(recipe().front(SUBQ.channels)))


def shipped() -> None:
    print(train_on(recipe(), load_everything(), common.size(SHIPPED, common.work() / "model")))


if __name__ == "__main__":
    common.main([shipped])
