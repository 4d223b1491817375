import numpy as np
import pytest
from scipy import signal

from implantc.core import InputError
from implantc.pipeline._filters import OUTPUT_LIMIT, Cascade, Filter, IntegerFilter
from support.detectors import RATE_HZ, background, to_counts
from support.stages import SUBQ_FILTERS, subq_detector


def filtered(counts, filters=SUBQ_FILTERS):
    return IntegerFilter(Cascade(filters, RATE_HZ), 0)(counts.astype(np.int16)) / 256


def scipys(counts):
    band = signal.butter(4, [0.5, 45], "bandpass", fs=RATE_HZ, output="sos")
    return signal.lfilter(*signal.iirnotch(50, 30, fs=RATE_HZ), signal.sosfilt(band, counts))


@pytest.mark.parametrize("rms_uv", [2, 50, 800])
def test_the_integer_filter_is_within_a_fiftieth_of_a_count_of_scipy(rms_uv):
    counts = to_counts(background(60, rms_uv=rms_uv))[:, 0]
    assert np.abs(filtered(counts) - scipys(counts)).max() < 0.02


@pytest.mark.parametrize("level", [0, 1, -1, 12_345, 32_767, -32_768])
def test_a_constant_input_dies_away_to_exact_zeros(level):
    noise = np.random.default_rng(abs(level)).integers(-32_768, 32_768, 500)
    counts = np.concatenate([noise, np.full(120 * RATE_HZ, level)])
    assert not filtered(counts)[40 * RATE_HZ :].any()


def test_an_offset_at_the_start_causes_no_transient():
    counts = np.full(RATE_HZ, 20_000, np.int16)
    assert not IntegerFilter(Cascade(SUBQ_FILTERS, RATE_HZ), 20_000)(counts).any()


def test_a_narrow_low_pass_can_follow_a_high_pass():
    filters = (Filter(kind="highpass", low_hz=4), Filter(kind="lowpass", high_hz=0.5))
    counts = to_counts(background(60, rms_uv=800))[:, 0]
    sections = [signal.butter(4, *edge, fs=RATE_HZ, output="sos") for edge in ((4, "hp"), (0.5,))]
    expected = signal.sosfilt(np.concatenate(sections), counts)
    assert np.abs(filtered(counts, filters) - expected).max() < 0.01 * np.abs(expected).max()


def test_the_worst_possible_input_saturates_and_does_not_wrap():
    response = scipys(signal.unit_impulse(20 * RATE_HZ))
    counts = np.where(response[::-1] > 0, 32_767, -32_768)
    expected = np.clip(scipys(counts), -OUTPUT_LIMIT / 256, OUTPUT_LIMIT / 256)
    assert np.abs(filtered(counts) - expected).max() < 0.5


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"kind": "lowpass", "high_hz": 110}, "isn't below half the rate"),
        ({"kind": "highpass", "low_hz": 0.0001}, "ring too long"),
        # Only rounding its coefficients puts a pole at 0 Hz.
        ({"kind": "highpass", "low_hz": 0.00096, "order": 2}, "ring too long"),
        ({"kind": "highpass", "low_hz": 0.0012, "order": 2}, r"response \d+% out"),
    ],
)
def test_a_filter_that_cannot_be_built_is_refused(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        subq_detector(filters=(Filter(**settings),))


@pytest.mark.parametrize("rate_hz", [207, 250, 256])
@pytest.mark.parametrize("pulses_hz", [60, 103.5, 125, 130, 145, 160, 185, 207, 250])
def test_a_stimulator_is_removed_wherever_it_aliases(rate_hz, pulses_hz):
    cascade = Cascade([Filter(kind="stimulation", hz=pulses_hz)], rate_hz)
    times = np.arange(20 * rate_hz) / rate_hz
    # Its clock is never quite the sampler's.
    tones = sum(1000 / n * np.cos(2 * np.pi * n * (pulses_hz + 0.01) * times) for n in (1, 2, 3))
    left = IntegerFilter(cascade, 0)(np.round(tones).astype(np.int16)) / 256
    assert np.abs(left[10 * rate_hz :]).max() < 60
    _, response = signal.sosfreqz(cascade.sections, np.arange(6, 45), fs=rate_hz)
    assert np.median(np.abs(response)) == pytest.approx(1, abs=0.03)
