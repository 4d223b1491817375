import csv

import edfio
import numpy as np
import pytest

from implantc.sim._feature_table import features

RATE_HZ = 250
SINE_UV, MAINS_UV = 40, 30


def write_recording(path, seconds=32, labels=("left", "right")):
    """A 10 Hz sine and 60 Hz mains on the first channel, twice that on the second, and so on."""
    time = np.arange(seconds * RATE_HZ) / RATE_HZ
    wave = SINE_UV * np.sin(2 * np.pi * 10 * time) + MAINS_UV * np.sin(2 * np.pi * 60 * time)
    wave += np.random.default_rng(0).normal(0, 2, len(time))
    signals = [
        edfio.EdfSignal(wave * gain, RATE_HZ, label=label, physical_dimension="uV")
        for gain, label in enumerate(labels, 1)
    ]
    edfio.Edf(signals).write(path)
    return path


@pytest.fixture
def recording(tmp_path):
    return write_recording(tmp_path / "sine.edf")


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("set_name", "windows", "hop_s"), [("dactrl17", 6, 5), ("subq14", 11, 2.5), ("ieeg", 63, 0.5)]
)
def test_every_engine_writes_physical_units(cli, recording, tmp_path, set_name, windows, hop_s):
    tables = {}
    for engine in ("float", "reference", "host"):
        path = tmp_path / f"{engine}.csv"
        outcome = cli("features", recording, "--set", set_name, "--engine", engine, "-o", path)
        assert outcome.status == 0, outcome.err
        tables[engine] = rows = read_rows(path)
        assert list(rows[0])[:2] == ["time_s", "channel"]
        assert [row["channel"] for row in rows] == ["left", "right"] * windows
        assert float(rows[8]["time_s"]) == 4 * hop_s
        assert float(rows[8]["alpha_power"]) == pytest.approx(SINE_UV**2 / 2, rel=0.15)
        assert float(rows[9]["alpha_power"]) == pytest.approx(2 * SINE_UV**2, rel=0.15)
    assert tables["host"] == tables["reference"]


def test_options_choose_features_channels_and_length(cli, recording, tmp_path):
    options = ["--only", "variance,rms", "--channels", "right-left", "--max-seconds", 10, "--json"]
    outcome = cli("features", recording, "--set", "dactrl17", "-o", tmp_path / "f.csv", *options)
    assert outcome.json == {
        "windows": 2,
        "channels": ["right-left"],
        "features": ["variance", "rms"],
    }
    row = read_rows(tmp_path / "f.csv")[1]
    assert float(row["variance"]) == pytest.approx((SINE_UV**2 + MAINS_UV**2) / 2, rel=0.02)


def test_the_notch_follows_the_mains_and_can_be_left_out(recording):
    def gamma(**options):
        table = features(recording, feature_set="ieeg", only=["gamma_power"], **options)
        return table.columns()["gamma_power"][20]

    assert gamma(mains_hz=60) < 5
    assert gamma(mains_hz=60, filtered=False) == pytest.approx(MAINS_UV**2 / 2, rel=0.05)


def test_the_subcutaneous_montage_is_derived_where_it_can_be(tmp_path):
    path = write_recording(tmp_path / "scalp.edf", labels=("EEG Fp2", "EEG F8", "EEG T4"))
    columns = features(path, feature_set="subq14").columns()
    assert columns["channel"][:4].tolist() == ["Fp2-F8", "T8-F8"] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "dactrl"], "did you mean 'dactrl17'"),
        (["--set", "ieeg", "--engine", "qemu"], "no engine 'qemu'"),
        (["--set", "ieeg", "--only", "rms"], "'ieeg' has no feature 'rms'"),
        (["--set", "ieeg", "--mains", "55"], "give 50 or 60"),
        (["--set", "subq14", "--max-seconds", "3"], "sine.edf has no 5 s without a gap"),
    ],
)
def test_bad_input_gets_a_sentence_and_no_file(cli, recording, tmp_path, options, message):
    outcome = cli("features", recording, "-o", tmp_path / "f.csv", *options)
    assert outcome.status == 2
    assert message in outcome.err
    assert list(tmp_path.iterdir()) == [recording]


def test_the_recording_is_never_overwritten(cli, recording):
    before = recording.read_bytes()
    assert cli("features", recording, "--set", "ieeg", "-o", recording).status == 2
    assert recording.read_bytes() == before


def test_a_channels_name_is_never_written_as_a_formula(cli, tmp_path):
    recording = write_recording(tmp_path / "a.edf", labels=("=1+1", "@SUM(A1)"))
    assert cli("features", recording, "--set", "dactrl17", "-o", tmp_path / "a.csv").status == 0
    assert {row["channel"] for row in read_rows(tmp_path / "a.csv")} == {"'=1+1", "'@SUM(A1)"}
