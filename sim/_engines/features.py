"""Runs a set of features alone, as C on this computer."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from implantc.core._arrays import Array
from implantc.core._ccode import Constants
from implantc.core._firmware import library_files
from implantc.pipeline._features import FeatureBank
from implantc.sim._harness.host import start_on_host
from implantc.sim._harness.protocol import Answer, Request
from implantc.sim._program import Program

# A window that takes longer has hung.
_MOST_INSTRUCTIONS = 2 * 10**9

_SERVER = """
#include "implantc_harness.h"

void implantc_obey(const implantc_request_t *request) {
    static int32_t window[WINDOW_SAMPLES], features[FEATURES];
    (void)implantc_read(window, request->bytes);
    implantc_enter();
    icc_bank_run(window, 1, features);
    (void)implantc_leave();
    implantc_reply(REPLY_RESULT, features, sizeof features);
}
"""


def bank_source(bank: FeatureBank) -> str:
    """C that defines `icc_bank_run(windows, count, out)`, which returns its bytes of scratch."""
    constants = Constants()
    code = bank.c_code(constants, "icc_bank")
    includes = "".join(f'#include "{header}"\n' for header in code.includes)
    return f"""{includes}
#define WINDOW_SAMPLES {bank.length}
#define FEATURES {len(bank.names)}

{constants.definitions()}

typedef {code.scratch_type} icc_bank_scratch_t;

{code.definitions}

uint32_t icc_bank_run(const int32_t *windows, uint32_t count, int32_t *out) {{
    static icc_bank_scratch_t scratch;
    for (uint32_t i = 0; i < count; i++) {{
        {code.function}(windows + i * WINDOW_SAMPLES, &scratch, out + i * FEATURES);
    }}
    return (uint32_t)sizeof scratch;
}}
"""


@contextlib.contextmanager
def running_on_host(bank: FeatureBank) -> Iterator[Callable[[Array], Array]]:
    """The bank's `run_integer`, done by its C."""
    source = bank_source(bank) + _SERVER
    program = Program("The features' C", {"src/features.c": source}, "clang", _MOST_INSTRUCTIONS)
    program = program.with_sources(library_files([source]))
    with contextlib.closing(start_on_host(program)) as harness:

        def run(windows: Array) -> Array:
            rows = windows.astype(np.int32, copy=False)
            answers = harness.exchange(Request.INVOKE.encode(0, row.tobytes()) for row in rows)
            return np.frombuffer(b"".join(answers[Answer.RESULT]), np.int32).reshape(len(rows), -1)

        yield run
