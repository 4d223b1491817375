import shutil

import pytest

from support.bundles import STORED, network_bundle
from support.detectors import PIPELINE, tiny_bundle


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return tiny_bundle(tmp_path_factory.mktemp("tiny"))


@pytest.fixture(scope="module")
def dense(tmp_path_factory):
    return network_bundle(tmp_path_factory.mktemp("dense"))


@pytest.fixture(scope="session")
def bridging(tmp_path_factory):
    pipeline = PIPELINE.replace("[window]", "[window]\nbridge_seconds = 1")
    pipeline += '[[stage]]\nkind = "quality"\n'
    return tiny_bundle(tmp_path_factory.mktemp("bridging"), pipeline=pipeline)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A bundle of format 1, which enrols."""
    folder = tmp_path_factory.mktemp("stored") / "bundle"
    shutil.unpack_archive(STORED / "bundle.zip", folder)
    return folder
