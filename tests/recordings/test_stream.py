import tracemalloc

import numpy as np
import pytest
import scipy.signal

from implantc.core import InputError
from implantc.recordings import Device, _stream, device_stream
from support.reading import microvolts, opened, stream
from support.recording_files import channel, sine, write_edf

RATES = [(256, 207), (500, 207), (125, 207), (512, 250), (5000, 400), (173.61, 250), (250.013, 207)]
SITES = {"Fp2": 1, "F8": 4, "T8": 16, "P8": 64}  # any sum of these shows its terms


def resampled(path, rate, device, **options):
    return microvolts(path, device, rate_hz=rate, unit="uV", **options)[0]


@pytest.fixture
def saved(tmp_path):
    def save(values):
        np.save(tmp_path / "a.npy", values)
        return tmp_path / "a.npy"

    return save


@pytest.mark.parametrize(("rate", "device"), RATES)
def test_a_wave_in_the_pass_band_keeps_its_size_and_its_time(saved, rate, device):
    hertz = 0.38 * min(rate, device)
    found = resampled(saved(sine(20, rate, hertz, 1000)), rate, device)
    assert len(found) in (20 * device - 1, 20 * device)
    assert np.abs(found - sine(20, device, hertz, 1000)[: len(found)])[60:-60].max() < 1.5


@pytest.mark.parametrize(("rate", "device"), [pair for pair in RATES if pair[0] > pair[1]])
def test_what_lies_above_the_devices_nyquist_frequency_is_down_66_db(saved, rate, device):
    for hertz in np.linspace(0.51 * device, 0.49 * rate, 5):
        found = resampled(saved(sine(4, rate, hertz, 3000)), rate, device)
        assert np.abs(found[60:-60]).max() <= 1.5


def test_resampling_agrees_with_scipy_on_noise_in_the_pass_band(saved):
    white = np.random.default_rng(0).normal(0, 200, 5000)
    noise = scipy.signal.sosfilt(scipy.signal.butter(12, 55, fs=500, output="sos"), white)
    expected = scipy.signal.resample_poly(noise, 207, 500, window=("kaiser", 9))
    assert np.abs(resampled(saved(noise), 500, 207) - expected)[40:-40].max() < 0.3


@pytest.mark.parametrize(("rate", "device"), RATES)
@pytest.mark.parametrize("level", [0, 0.05, -1234.55, 3000])
def test_a_flat_stretch_stays_exactly_flat_at_any_level(saved, rate, device, level):
    values = sine(6, rate)
    values[round(2 * rate) : round(4 * rate)] = values[round(5 * rate) :] = level
    found = resampled(saved(values), rate, device)
    assert np.ptp(found[round(2.2 * device) : round(3.8 * device)]) == 0
    assert np.ptp(found[round(5.2 * device) :]) == 0
    assert found[-1] == pytest.approx(level, abs=0.051)


@pytest.mark.parametrize(("rate", "device"), RATES)
def test_bits_depend_on_neither_the_chunks_nor_where_the_stream_stops(
    saved, monkeypatch, rate, device
):
    path = saved(np.random.default_rng(1).normal(0, 300, round(10 * rate)))
    whole = resampled(path, rate, device)
    monkeypatch.setattr(_stream, "_CHUNK_S", 0.37)
    monkeypatch.setattr(_stream, "_SAMPLES_AT_ONCE", 77)
    assert np.array_equal(resampled(path, rate, device), whole)
    assert np.array_equal(resampled(path, rate, device, max_seconds=3), whole[: 3 * device])


def test_samples_beyond_int16_are_clipped_counted_and_announced(saved, caplog):
    chunks = stream(saved([0, 3276.7, 3276.8, -3276.8, -1e9, 5]), 250, rate_hz=250)
    for _ in range(2):
        (chunk,) = chunks
        assert chunk.samples[:, 0].tolist() == [0, *[32767] * 2, *[-32768] * 2, 50]
        assert (chunks.frames, chunks.clipped) == (6, 2)
    assert "2 samples" in caplog.text


def test_samples_are_clipped_to_a_narrower_converter(saved, caplog):
    recording = opened(saved([0, 204.7, 204.8, -204.8, -300]), rate_hz=250, unit="uV")
    chunks = device_stream(recording, Device("test", 250, 0.1, (), adc_bits=12), montage=None)
    (chunk,) = chunks
    assert chunk.samples[:, 0].tolist() == [0, 2047, 2047, -2048, -2048]
    assert chunks.clipped == 2 and "±205 µV" in caplog.text


def test_nothing_leaks_across_a_gap_however_short(saved):
    values = np.r_[np.full(1000, 100.0), np.nan, np.full(1000, -100.0)]
    before, after = stream(saved(values), 207, rate_hz=1000)
    assert after.start > before.start + len(before.samples)
    assert (set(before.samples[:, 0]), set(after.samples[:, 0])) == ({1000}, {-1000})


def test_memory_does_not_grow_with_the_recordings_length(tmp_path):
    def peak(seconds):
        path = write_edf(tmp_path / "a.edf", [channel("C3", sine(seconds, 256))], records=seconds)
        tracemalloc.start()
        assert sum(len(chunk.samples) for chunk in stream(path, 207)) == 207 * seconds
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(7200) < 1.5 * peak(900)


def with_channels(tmp_path, levels):
    channels = [channel(name, np.full(100, level)) for name, level in levels.items()]
    return write_edf(tmp_path / "a.edf", channels)


@pytest.mark.parametrize(
    "style",
    ["{}", "EEG {}", "EEG {}-REF", "{}-LE", "{}-Avg", "{}.", "eeg_{}_ref", "{}:A1", "{}-Cz"],
)
@pytest.mark.parametrize("case", [str, str.upper])
def test_pairs_are_derived_from_referential_channels_in_any_style(tmp_path, style, case):
    levels = {case(style.format(site.replace("T8", "T4"))): level for site, level in SITES.items()}
    found = microvolts(with_channels(tmp_path, levels), 10, ["Fp2-F8", "t8-f8", "T6-T4", "F8"])
    assert found[:, 0].tolist() == [1 - 4, 16 - 4, 64 - 16, 4]


def test_pairs_are_derived_along_a_bipolar_chain_with_the_right_sign(tmp_path):
    path = with_channels(tmp_path, {"FP2-F8": 1 - 4, "F8-T8": 4 - 16, "T8-P8-0": 16 - 64})
    assert microvolts(path, 10, ["Fp2-F8", "T4-F8", "P8-Fp2"])[:, 0].tolist() == [-3, 12, 63]
    with pytest.raises(InputError, match="has no F8"):
        stream(path, 10, ["F8"])


def test_t4_is_not_t8_where_a_recording_has_both(tmp_path):
    path = with_channels(tmp_path, {"POL T3": 1, "POL T4": 4, "POL T7": 16, "POL T8": 64})
    assert microvolts(path, 10, ["T8-T7", "T4-T3"])[:, 0].tolist() == [48, 3]


def test_channels_with_different_references_are_not_subtracted(tmp_path):
    path = with_channels(tmp_path, {"C3-A2": 1, "C4-A1": 2})
    with pytest.raises(InputError, match="has no C3-C4"):
        stream(path, 10, ["C3-C4"])


def test_a_missing_channel_is_reported_with_those_there_are_and_the_nearest(tmp_path):
    path = with_channels(tmp_path, {"EEG Fp1": 1, "EEG F8": 2, "EEG T4": 3})
    message = r"a.edf has no Fp2-F8.* EEG Fp1, EEG F8, EEG T4 \(nearest: .*EEG Fp1.*--channels"
    with pytest.raises(InputError, match=message):
        stream(path, 10, ["Fp2-F8", "T8-F8"])


def test_as_many_channels_are_used_as_they_are_unless_the_user_chooses(tmp_path, caplog):
    caplog.set_level("INFO", "implantc")
    path, montage = with_channels(tmp_path, {"A": 1, "B": 4}), ["Fp2-F8", "T8-F8"]
    assert stream(path, 10, montage).channels == ("A", "B")
    assert "used as it is" in caplog.text
    assert microvolts(path, 10, montage, channels="b,A-B")[:, 0].tolist() == [4, -3]
    with pytest.raises(InputError, match="has no C"):
        stream(path, 10, montage, channels="A,C")
    with pytest.raises(InputError, match="names 1, but the model takes 2"):
        stream(path, 10, montage, channels="A")
