import pytest

from support.bundles import network_bundle
from support.detectors import PIPELINE, tiny_bundle


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return tiny_bundle(tmp_path_factory.mktemp("tiny"))


@pytest.fixture(scope="module")
def dense(tmp_path_factory):
    return network_bundle(tmp_path_factory.mktemp("dense"))


@pytest.fixture(scope="module")
def bridging(tmp_path_factory):
    pipeline = PIPELINE.replace("[window]", "[window]\nbridge_seconds = 1")
    pipeline += '[[stage]]\nkind = "quality"\n'
    return tiny_bundle(tmp_path_factory.mktemp("bridging"), pipeline=pipeline)
