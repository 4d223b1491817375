"""braindecode's models."""

import sys
import types
import warnings


def library():
    """The module braindecode.models."""
    try:
        import torchaudio  # noqa: F401
    except OSError:
        # PyPI's torchaudio is built for CUDA, but has Python for all that braindecode asks of it.
        stand_in = types.ModuleType("torchaudio._extension")
        stand_in._IS_TORCHAUDIO_EXT_AVAILABLE = False
        stand_in.fail_if_no_align = lambda function: function
        sys.modules[stand_in.__name__] = stand_in
    with warnings.catch_warnings(action="ignore"):
        import braindecode.models

    return braindecode.models
