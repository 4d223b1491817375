import pytest

from support.detectors import EVERY_STAGE, WORN_ALARM, tiny_bundle, with_upkeep


@pytest.fixture(scope="session")
def full_bundle(tmp_path_factory):
    return tiny_bundle(tmp_path_factory.mktemp("full"), name="full", pipeline=EVERY_STAGE)


@pytest.fixture(scope="session")
def worn_bundle(tmp_path_factory):
    return tiny_bundle(
        tmp_path_factory.mktemp("worn"), name="full", pipeline=with_upkeep(WORN_ALARM)
    )


@pytest.fixture(scope="session", params=["full_bundle", "worn_bundle"])
def either_bundle(request):
    """Between them, they have every general stage."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def kept_bundle(tmp_path_factory):
    """As `full_bundle`, with settings, a log and checkpoints."""
    folder = tmp_path_factory.mktemp("kept")
    return tiny_bundle(folder, name="full", pipeline=with_upkeep(EVERY_STAGE))
