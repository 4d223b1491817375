import os

import pytest

from implantc.core import InputError
from implantc.core._progress import log
from implantc.core._workers import map_in_processes


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_keep_the_order_of_their_items(jobs):
    assert map_in_processes(abs, range(-9, 0), jobs=jobs, description="") == [*range(9, 0, -1)]


def test_a_workers_notices_are_shown_here(caplog):
    map_in_processes(log.warning, ["one", "two"], jobs=2, description="")
    assert sorted(caplog.messages) == ["one", "two"]


def test_a_worker_that_dies_gets_a_sentence():
    with pytest.raises(InputError, match="fewer --jobs"):
        map_in_processes(os._exit, [1, 1], jobs=2, description="")
