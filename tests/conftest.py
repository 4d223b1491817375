import json
import os
import random
import sys
from typing import NamedTuple

import pytest

# Test processes already fill the cores, and threads on top of them only slow things down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """Seed the global generators, so that no test depends on chance or on the tests before it."""
    import numpy as np  # only once the threads are limited

    random.seed(0)  # Keras takes its seeds from here
    np.random.seed(0)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(0)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run a command in this process: `cli("inspect", path, "--json").json`."""
    from implantc.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run
