"""What the tests of several recipes ask of a trained model."""

import json

from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.recordings import ReadOptions, find_recordings
from implantc.sim import replay
from implantc.train._data import load_dataset
from implantc.train._recipes import make_recipe
from implantc.train._train import front_of
from support.tools import need_engine

TARGET = "stm32u575"


def exported(model):
    """The bundle of a model folder, beside it."""
    bundle = model.with_name(f"{model.name}-bundle")
    if not bundle.exists():
        export(model, bundle)
    return bundle


def results_of(model):
    return json.loads((model / "model.json").read_text())["training"]["results"]


def load(name, files, *, channels=None, in_float=False, **options):
    """A recipe, and recordings after its front."""
    recipe, reading = make_recipe(name, options), ReadOptions(channels=channels)
    sources = find_recordings(files, reading)
    return recipe, load_dataset(sources, front_of(recipe, sources, reading), in_float=in_float)


def through(model, data):
    """The data after every stage of the model's bundle."""
    return data.extended(Bundle.open(exported(model)).compiled.detector())


def need_every_engine():
    engines = ["reference", "tflm", "host", "sim", "qemu"]
    for engine in engines:
        need_engine(engine, TARGET)
    return engines


def assert_bit_exact_and_within_budget(model, recording, *, seconds):
    engines = need_every_engine()
    result = replay(
        exported(model), [recording], engines=engines, target=TARGET, max_seconds=seconds
    )
    assert result["windows"] >= 2
    for engine in engines:
        parity = result["parity"][engine]
        assert (parity["windows"], parity["mismatches"]) == (result["windows"], 0), engine
    assert result["cost"]["within_budget"]
