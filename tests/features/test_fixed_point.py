"""The integer reference against the float definition, and the C against the reference."""

import numpy as np
import pytest

from implantc.core import InputError
from implantc.core._firmware import library_files
from implantc.recordings import DEVICES, device_stream, find_recordings
from implantc.sim._in_process.feature_runner import bank_definitions
from support.feature_checks import USUAL, UV_PER_COUNT, eeg_like, hard_windows, make_bank, run_in_c
from support.tools import real_data

SANITISED = ("-fsanitize=undefined,bounds", "-fsanitize-trap=all")


def errors_in_deviations(bank, counts):
    exact = bank.run_float(counts * UV_PER_COUNT)
    errors = np.abs(bank.run_integer(counts) / 2**16 - exact)
    # A feature that hardly varies is allowed two steps of rounding.
    return errors / np.maximum(exact.std(axis=0), 100 / 2**16)


def assert_within_tolerance(bank, errors):
    shares = dict(zip(bank.names, (errors <= 0.02).mean(axis=0), strict=True))
    assert {name: share for name, share in shares.items() if share < 0.99} == {}


def varied_windows(length, fraction_bits):
    """The hard ones at the most that a kernel takes and at a few counts, then some like EEG."""
    hard = [*hard_windows(length, 2 ** (16 + fraction_bits)).values()]
    hard += hard_windows(length, 5).values()
    return np.concatenate([hard, eeg_like(4, length, rms=20), eeg_like(4, length, rms=9000)])


def assert_same_in_c(bank, windows, **where):
    found = run_in_c(bank, windows, **where).arrays[-1]
    differing = np.argwhere(found != bank.run_integer(windows))
    assert [(int(row), bank.names[column]) for row, column in differing] == []


@pytest.mark.parametrize("rms_uv", [2, 1000])
@pytest.mark.parametrize("set_name", USUAL)
def test_fixed_point_is_within_two_percent_of_a_deviation(set_name, rms_uv):
    bank = make_bank(set_name)
    counts = eeg_like(100, bank.length, rms=rms_uv / UV_PER_COUNT)
    assert_within_tolerance(bank, errors_in_deviations(bank, counts))


@pytest.mark.parametrize(
    ("set_name", "device"), [("subq14", "subq"), ("dactrl17", "dbs"), ("ieeg", "ieeg")]
)
def test_fixed_point_is_as_close_on_real_windows(set_name, device):
    bank = make_bank(set_name)
    rows = []
    for source in find_recordings([real_data("chbmit-2ch")])[::12]:
        for chunk in device_stream(source.open(), DEVICES[device], montage=None):
            whole = len(chunk.samples) // bank.length * bank.length
            rows.append(chunk.samples[:whole].T.reshape(-1, bank.length))
    assert_within_tolerance(bank, errors_in_deviations(bank, np.concatenate(rows)))


@pytest.mark.parametrize("remove_mean", [False, True])
@pytest.mark.parametrize(
    ("set_name", "rate_hz", "length"),
    [("subq14", 207, 1035), ("subq14", 2000, 32767), ("dactrl17", 250, 1250), ("ieeg", 400, 2048)],
)
def test_nothing_overflows_at_full_scale(set_name, rate_hz, length, remove_mean):
    bank = make_bank(
        set_name, rate_hz=rate_hz, length=length, fraction_bits=8, remove_mean=remove_mean
    )
    counts = np.stack(list(hard_windows(length, 2**24).values()))
    exact = bank.run_float(counts * UV_PER_COUNT / 256)
    errors = np.abs(bank.run_integer(counts) / 2**16 - exact)
    # An empty band beside a full-scale tone is mostly rounding, but an overflow does far worse.
    assert errors.max() < 1
    assert np.median(errors) < 1e-4


@pytest.mark.parametrize(
    ("on", "toolchain"),
    [("m0plus", "clang"), ("m4", "clang"), ("m4", "gcc"), ("m55", "clang")],
)
@pytest.mark.parametrize("set_name", ["subq14", "dactrl17", "ieeg"])
def test_each_core_gives_the_references_bits(set_name, on, toolchain):
    bank = make_bank(set_name, fraction_bits=8)
    assert_same_in_c(bank, varied_windows(bank.length, 8), on=on, toolchain=toolchain)


@pytest.mark.parametrize(
    ("set_name", "rate_hz", "length", "fraction_bits", "remove_mean"),
    [
        ("subq14", 207, 1035, 8, False),
        ("subq14", 256, 512, 0, False),
        ("subq14", 32, 16, 8, True),
        ("subq14", 5000, 32767, 8, True),
        ("dactrl17", 250, 1250, 0, True),
        ("dactrl17", 200, 97, 8, False),
        ("dactrl17", 512, 4096, 0, True),
        ("ieeg", 400, 400, 8, True),
        ("ieeg", 500, 999, 0, False),
        ("welch", 400, 400, 8, True),
        ("welch", 100, 31, 0, False),
    ],
)
def test_the_c_has_no_undefined_behaviour_at_any_length_or_rate(
    set_name, rate_hz, length, fraction_bits, remove_mean
):
    bank = make_bank(
        set_name,
        rate_hz=rate_hz,
        length=length,
        fraction_bits=fraction_bits,
        remove_mean=remove_mean,
    )
    assert_same_in_c(bank, varied_windows(length, fraction_bits), flags=SANITISED)


@pytest.mark.parametrize("length", [16, 17, 64, 65])
def test_the_counting_kernels_agree_on_many_short_windows_full_of_ties(length):
    rng = np.random.default_rng(length)
    steps = rng.integers(-2, 3, (1500, length)) * (
        rng.random((1500, length)) < rng.random((1500, 1))
    )
    windows = np.concatenate([steps, steps.cumsum(axis=1), steps.cumsum(axis=1) % 2])
    names = ["approx_entropy", "sample_entropy", "perm_entropy", "lzc", "etc", "shannon_entropy"]
    assert_same_in_c(make_bank("dactrl17", names, length=length), windows, flags=SANITISED)
    assert_same_in_c(make_bank("subq14", ["abs_median"], length=length), windows, flags=SANITISED)


@pytest.mark.parametrize("set_name", ["subq14", "dactrl17", "ieeg"])
def test_a_feature_alone_has_the_bits_that_it_has_in_its_set(set_name):
    whole = make_bank(set_name)
    windows = eeg_like(3, whole.length)
    for name, column in zip(whole.names, whole.run_integer(windows).T, strict=True):
        assert make_bank(set_name, [name]).run_integer(windows)[:, 0].tolist() == column.tolist()


@pytest.mark.parametrize(
    ("set_name", "names", "modules"),
    [
        ("subq14", ["petrosian_fd"], {"shape"}),
        ("dactrl17", ["lzc"], {"samples", "ranks", "lempel_ziv"}),
        ("dactrl17", ["lzc", "rms"], {"samples", "magnitudes", "ranks", "lempel_ziv"}),
        (
            "ieeg",
            ["theta_power", "benford_samples"],
            {"samples", "magnitudes", "fft", "spectrum", "benford"},
        ),
    ],
)
def test_the_firmware_of_a_subset_holds_only_its_kernels(set_name, names, modules):
    bank = make_bank(set_name, names, fraction_bits=8)
    sources = {name for name in library_files([bank_definitions(bank)]) if name.endswith(".c")}
    assert sources == {f"src/icc_{module}.c" for module in {*modules, "fixed", "compiler"}}
    assert bank.names == tuple(names)
    assert_same_in_c(bank, eeg_like(3, bank.length, rms=5000))


def test_no_windows_give_no_features():
    bank = make_bank("dactrl17")
    assert bank.run_integer(np.zeros((0, bank.length), np.int32)).shape == (0, 17)


@pytest.mark.parametrize(
    ("set_name", "names", "changes", "message"),
    [
        ("dactrl17", ["rsm"], {}, "did you mean 'rms'"),
        ("dactrl17", ["rms", "rms"], {}, "twice"),
        ("dactrl17", [], {}, "names no feature"),
        ("dactrl17", None, {"rate_hz": 125}, "'gamma_power' can't .* no bin from 80 to 150 Hz"),
        ("ieeg", None, {"length": 4000}, "'benford_spectrum' can't .* 2,048 samples"),
        ("subq14", None, {"length": 40_000}, "16 to 32,767 samples"),
    ],
)
def test_what_cannot_be_computed_is_refused_with_the_reason(set_name, names, changes, message):
    with pytest.raises(InputError, match=message):
        make_bank(set_name, names, **changes)
