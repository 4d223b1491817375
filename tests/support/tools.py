"""Tools and data that a test may need. A missing tool skips the test, or in CI fails it."""

import importlib.util
import os
import shutil
from pathlib import Path

import pytest


def need_program(name):
    if shutil.which(name) is None:
        _missing(f"{name} is not installed")


def need_module(name):
    if importlib.util.find_spec(name) is None:
        _missing(f"the Python package {name} is not installed")


def need_engine(engine, target):
    from implantc.sim._engines import why_unavailable

    if reason := why_unavailable(engine, target):
        _missing(reason)


def real_data(*parts):
    """A path under IMPLANTC_DATA, the folder of real recordings and models."""
    root = os.environ.get("IMPLANTC_DATA")
    if not root:
        pytest.skip("IMPLANTC_DATA is not set, so there is no real data")
    path = Path(root, *parts)
    if not path.exists():
        pytest.skip(f"IMPLANTC_DATA has no {Path(*parts)}")
    return path


def _missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)
