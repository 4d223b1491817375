from fractions import Fraction

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import signal

from implantc.core._ccode import Constants
from implantc.pipeline._stage import Context, Site, StageError
from implantc.pipeline._stages.spectrogram import Spectrogram
from support.cprogram import WARNINGS, CProgram
from support.feature_checks import UV_PER_COUNT, eeg_like, hard_windows

PUBLISHED = {"frame": 256, "hop": 128, "bins": 200}
SMALL = {"frame": 100, "hop": 37}


def bind(settings, length, fraction_bits=0):
    context = Context(2, 5000, UV_PER_COUNT, fraction_bits, length, Fraction(length))
    return Spectrogram(**settings).bind(context, [])


def run(step, form, windows):
    (values,) = getattr(step, form)(None, [windows.reshape(len(windows) // 2, 2, -1)])
    return values.reshape(-1, *step.outputs[""].shape)


def test_three_seconds_at_five_kilohertz_give_the_published_shape():
    assert bind(PUBLISHED, 15_000).outputs[""].shape == (2, 200, 116)


@pytest.mark.parametrize(("settings", "size", "bins"), [(PUBLISHED, 512, 200), (SMALL, 128, 65)])
def test_the_definition_is_scipys_spectrogram(settings, size, bins):
    microvolts = eeg_like(4, 1500) * UV_PER_COUNT
    frame, hop = settings["frame"], settings["hop"]
    hz, _, density = signal.spectrogram(microvolts, 5000, "hann", frame, frame - hop, size)
    expected = np.log2(density[:, :bins] * hz[1] + 2.0**-8 * UV_PER_COUNT**2) / 2
    found = run(bind(settings, 1500), "run_float", microvolts)
    np.testing.assert_allclose(found.reshape(expected.shape), expected, atol=1e-6)


@pytest.mark.parametrize("rms_uv", [2, 1000])
def test_fixed_point_is_within_two_percent_of_a_deviation(rms_uv):
    step, counts = bind(PUBLISHED, 3000), eeg_like(20, 3000, rms=rms_uv / UV_PER_COUNT)
    exact = run(step, "run_float", counts * UV_PER_COUNT)
    errors = np.abs(run(step, "run_integer", counts) / 2**16 - exact)
    assert np.all(errors < 0.02 * exact.std(axis=(0, 1, 3), keepdims=True))


@pytest.mark.parametrize(
    ("settings", "fraction_bits", "on"),
    [(PUBLISHED, 0, "host"), (SMALL, 8, "host"), ({"frame": 16}, 8, "host"), (SMALL, 8, "m4")],
)
def test_the_c_gives_the_references_bits(settings, fraction_bits, on):
    length, constants = 700, Constants()
    step = bind(settings, length, fraction_bits)
    code = step.c_code(Site("stage", ("in",), ("out",), constants))
    source = f"""
        {"".join(f'#include "{header}"{chr(10)}' for header in code.includes)}
        #define ICC_CHANNELS 2
        #define ICC_WINDOW_FRAMES {length}
        {constants.definitions()}
        typedef {code.scratch_type} icc_stage_scratch_t;
        static icc_stage_scratch_t scratch[1];
        {code.definitions}
        int32_t run(const int32_t *in, int32_t *out, int32_t count) {{
            for (; count > 0; count--, in += {2 * length}, out += {step.outputs[""].size}) {{
                {code.run}
            }}
            return 0;
        }}
    """
    hard = list(hard_windows(length, 2 ** (16 + fraction_bits)).values())
    windows = np.concatenate([hard, eeg_like(2 + len(hard) % 2, length)])
    expected = run(step, "run_integer", windows)
    sanitised = ("-fsanitize=undefined", "-fsanitize-trap=all") if on == "host" else ()
    program = CProgram(source, flags=(*WARNINGS, *sanitised))
    call = program.call("run", windows, np.zeros(expected.shape, np.int32), len(expected), on=on)
    np.testing.assert_array_equal(call.arrays[1], expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fft": 300}, "power of two"),
        ({"fft": 128}, "at least the frame"),
        ({"fft": 256, "bins": 200}, "only 129 bins"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        Spectrogram(**settings)


def test_a_frame_longer_than_the_window_is_refused():
    with pytest.raises(StageError, match="longer than the window"):
        bind(PUBLISHED, 200)
