"""The float definitions, against antropy, scipy and worked examples."""

import itertools

import numpy as np
import pytest
from scipy import signal, stats

from implantc.pipeline._features.compression import count_substitutions
from support.feature_checks import USUAL, UV_PER_COUNT, eeg_like, hard_windows, make_bank
from support.tools import need_module

SUBQ_BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 40)}
DACTRL_BANDS = {**SUBQ_BANDS, "alpha": (8, 13), "beta": (13, 30), "gamma": (80, 150)}
IEEG_BANDS = {
    **SUBQ_BANDS,
    "delta": (2, 4),
    "beta": (12, 30),
    "gamma": (30, 80),
    "high_gamma": (80, 150),
}


def physical(set_name, microvolts, names=None, **changes):
    windows = np.atleast_2d(microvolts)
    bank = make_bank(set_name, names, length=windows.shape[1], **changes)
    return dict(zip(bank.names, bank.to_physical(bank.run_float(windows)).T, strict=True))


def windows_for(set_name, count=4):
    return eeg_like(count, USUAL[set_name][1]) * UV_PER_COUNT


def band_powers(windows, rate_hz, segment, overlap, bands):
    hz, density = signal.welch(windows, rate_hz, "hann", segment, overlap)
    return {
        name: density[:, (hz >= low) & (hz < high)].sum(axis=1) * hz[1]
        for name, (low, high) in bands.items()
    }


def assert_close(found, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


def test_entropies_and_complexities_are_antropys():
    need_module("antropy")
    import antropy

    oracles = {
        "approx_entropy": antropy.app_entropy,
        "sample_entropy": antropy.sample_entropy,
        "perm_entropy": lambda x: antropy.perm_entropy(x, order=3, normalize=True),
        "lzc": lambda x: antropy.lziv_complexity(x > np.median(x), normalize=True),
        "zero_crossings": lambda x: antropy.num_zerocross(x - x.mean()),
        "petrosian_fd": antropy.petrosian_fd,
    }
    for length in (1250, 333):
        hard = [window for window in hard_windows(length).values() if window.std() > 0]
        counts = np.concatenate([eeg_like(3, length), eeg_like(3, length, rms=20), hard]) * 1.0
        found = physical("subq14", counts, uv_per_count=1) | physical("dactrl17", counts * 0.1)
        assert_close(found, {name: list(map(oracle, counts)) for name, oracle in oracles.items()})


@pytest.mark.parametrize(
    ("set_name", "segment", "overlap", "bands"),
    [
        ("subq14", 512, 251, SUBQ_BANDS),
        ("dactrl17", 512, 266, DACTRL_BANDS),
        ("ieeg", 256, 112, IEEG_BANDS),
    ],
)
def test_band_powers_are_scipys(set_name, segment, overlap, bands):
    windows = windows_for(set_name)
    found = physical(set_name, windows)
    powers = band_powers(windows, USUAL[set_name][0], segment, overlap, bands)
    expected = {f"{name}_power": power for name, power in powers.items()}
    if set_name == "dactrl17":
        expected["spectral_ratio"] = powers["delta"] / powers["alpha"]
    else:
        total = sum(powers.values())
        expected |= {f"{name}_relative": power / total for name, power in powers.items()}
    if set_name == "ieeg":
        fast = powers["beta"] + powers["gamma"] + powers["high_gamma"]
        expected["epileptogenicity_index"] = fast / (powers["theta"] + powers["alpha"])
    assert_close(found, expected)


def test_an_offset_stays_out_of_a_band_that_starts_at_the_first_bin():
    windows = eeg_like(3, 500) * UV_PER_COUNT + 500
    found = physical("subq14", windows, rate_hz=250)
    assert_close(found, {"delta_power": band_powers(windows, 250, 256, 134, SUBQ_BANDS)["delta"]})


def test_the_welch_set_is_scipys_spectrum_as_shares():
    windows = windows_for("welch")
    density = signal.welch(windows, 400, "hann", 256, 112)[1][:, 1:]
    shares = density / density.sum(axis=1, keepdims=True)
    assert_close(physical("welch", windows), {f"bin_{at + 1}": shares[:, at] for at in range(128)})


def test_subq_amplitudes_are_of_the_absolute_value():
    windows = windows_for("subq14")
    measures = (np.mean, np.std, np.median, np.max, np.min)
    expected = {f"abs_{each.__name__}": each(np.abs(windows), axis=1) for each in measures}
    assert_close(physical("subq14", windows), expected)


def test_dactrl_amplitudes_are_of_the_centred_window():
    windows = windows_for("dactrl17")
    centred = windows - windows.mean(axis=1, keepdims=True)
    counts = np.rint(windows / UV_PER_COUNT)
    expected = {
        "rms": windows.std(axis=1),
        "variance": windows.var(axis=1),
        "line_length": np.abs(np.diff(windows)).sum(axis=1),
        "suppression_ratio": (np.abs(centred) < 5).mean(axis=1),
        "shannon_entropy": [stats.entropy(np.histogram(row, 32)[0], base=2) for row in counts],
    }
    assert_close(physical("dactrl17", windows), expected)


def effort_by_hand(text):
    steps = 0
    while len(set(text)) > 1:
        # str.count and str.replace go from the left without overlap, and max takes the first.
        pairs = dict.fromkeys(a + b for a, b in itertools.pairwise(text))
        text = text.replace(max(pairs, key=text.count), chr(0x100 + steps))
        steps += 1
    return steps


def test_effort_to_compress_follows_a_worked_example():
    # 11010010, 12202, 3202, 402, 52, 6
    assert count_substitutions(np.array([[1, 1, 0, 1, 0, 0, 1, 0]])).tolist() == [5]


def test_effort_to_compress_is_plain_pair_substitution():
    short = np.array(list(itertools.product([0, 1], repeat=10)))
    for bits in (short, (eeg_like(12, 700) > 0).astype(int)):
        expected = [effort_by_hand("".join(map(str, row))) for row in bits]
        assert count_substitutions(bits).tolist() == expected


def benford_by_hand(numbers):
    digits = [int(str(int(abs(number)))[0]) for number in numbers if abs(number) >= 1]
    errors = [digits.count(d) / len(digits) - np.log10(1 + 1 / d) for d in range(1, 10)]
    return np.sqrt(len(digits) * np.sum(np.square(errors)))


def test_benford_distances_count_leading_digits():
    counts = eeg_like(4, 400)
    expected = {
        "benford_samples": [benford_by_hand(np.rint(row - row.mean())) for row in counts],
        "benford_spectrum": [benford_by_hand(np.fft.fft(row)[1:200]) for row in counts],
    }
    assert_close(physical("ieeg", counts * UV_PER_COUNT), expected)


def test_phase_locked_high_gamma_is_the_amplitude_of_gamma_that_follows_a_slow_wave():
    time = np.arange(2048) / 400

    def locked(modulation_hz):
        gamma = 20 * (1 + 0.8 * np.sin(2 * np.pi * modulation_hz * time + 1))
        window = 100 * np.sin(2 * np.pi * 8 * time) + gamma * np.sin(2 * np.pi * 90 * time)
        return physical("ieeg", window)["phase_locked_high_gamma"][0]

    # The taper keeps seven eighths of the amplitude.
    assert locked(8) == pytest.approx(20 * 7 / 8, rel=0.01)
    assert locked(13) < 0.1


@pytest.mark.parametrize("level", [0, -3276.8])
def test_a_flat_window_has_the_documented_values(level):
    found = physical("dactrl17", np.full(1250, level))
    expected = dict.fromkeys(found, 0.0)
    expected |= {"suppression_ratio": 1, "spectral_ratio": 1, "lzc": 2 * np.log2(1250) / 1250}
    assert_close(found, expected)
    found = physical("subq14", np.full(1035, level))
    assert_close(found, {"abs_median": -level, "delta_relative": 0.25, "petrosian_fd": 1})


def test_sample_entropy_without_a_match_is_the_most_that_the_length_allows():
    window = np.array([0, 5, 1, 7, 2, 9, 3, 0, 8, 4, 9, 0, 3, 7, 7, 1]) * 100.0
    found = physical("dactrl17", window, ["sample_entropy"])
    assert_close(found, {"sample_entropy": np.log(14 * 13 / 2)})
