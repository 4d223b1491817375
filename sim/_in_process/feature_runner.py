"""Runs a set of features alone, as C in this process."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from implantc.core._face import Array, Constants, builder, library_files
from implantc.pipeline._face import FeatureBank
from implantc.sim._in_process.binding import aligned_zeros, load, pointer_to

_ENTRY = """
const size_t implantc_scratch_bytes = sizeof(icc_bank_scratch_t);

void implantc_features(const int32_t *windows, size_t count, void *scratch, int32_t *out) {
    for (size_t i = 0; i < count; i++) {
        icc_bank_of_channel(windows + i * ICC_WINDOW_FRAMES, scratch, out + i * FEATURES);
    }
}
"""


def bank_definitions(bank: FeatureBank) -> str:
    """C that defines `icc_bank_of_channel(window, scratch, out)` and `icc_bank_scratch_t`."""
    constants = Constants()
    code = bank.c_code(constants, "bank")
    includes = "".join(f'#include "{header}"\n' for header in code.includes)
    return f"""{includes}
#define ICC_WINDOW_FRAMES {bank.length}
#define FEATURES {len(bank.names)}

{constants.definitions()}

typedef {code.scratch_type} icc_bank_scratch_t;

{code.definitions}
"""


class FeaturesInC:
    def __init__(self, bank: FeatureBank) -> None:
        self.bank = bank
        self._c = load(features_library(bank))

    def run(self, windows: Array) -> NDArray[np.int32]:
        """The bank's `run_integer`. Each call has its own memory, so threads may share this."""
        rows = np.require(windows, np.int32, ["C_CONTIGUOUS", "ALIGNED"])
        assert rows.shape[1:] == (self.bank.length,)
        out = np.empty((len(rows), len(self.bank.names)), np.int32)
        scratch = aligned_zeros(self._c.implantc_scratch_bytes)
        self._c.implantc_features(pointer_to(rows), len(rows), pointer_to(scratch), pointer_to(out))
        return out


def features_library(bank: FeatureBank, computer: str | None = None) -> Path:
    source = bank_definitions(bank) + _ENTRY
    sources = {"src/features.c": source, **library_files([source])}
    return builder.build_library(sources, owner="The features' C", computer=computer)
