"""Files that MNE reads, written by MNE, pybv and eeglabio or by hand, and formats that we don't."""

import datetime
import struct
import sys
import tracemalloc

import numpy as np
import pytest

from implantc.core import InputError
from implantc.recordings import find_recordings
from support.reading import microvolts, opened, stream, stretches
from support.recording_files import sine, write_edf
from support.tools import need_module

RATE = 200
NAMES = ["Fp1", "Fp2", "F3"]
START = datetime.datetime(2020, 3, 1, 10, tzinfo=datetime.UTC)


def waves(seconds):
    return np.array([sine(seconds, RATE, hertz, 20 * hertz) for hertz in (3, 5, 7)])


def write_with_mne(path, seconds=10):
    for module in ("mne", "pybv", "eeglabio"):
        need_module(module)
    import mne

    raw = mne.io.RawArray(waves(seconds) / 1e6, mne.create_info(NAMES, RATE, "eeg"), verbose=False)
    raw.set_meas_date(START)
    raw.set_annotations(mne.Annotations([2], [3], ["seizure"]))
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".fif":
        raw.save(path, verbose="error")
    else:
        raw.export(path, verbose="error")
    return path


def write_persyst(path):
    need_module("mne")
    np.rint(waves(10).T * 10).astype("<i2").tofile(path.with_suffix(".dat"))
    path.write_text(
        f"[FileInfo]\nFile={path.stem}.dat\nFileType=Interleaved\nSamplingRate={RATE}\n"
        "HeaderLength=0\nCalibration=0.1\nWaveformCount=3\nDataType=0\n"
        "[Patient]\nFirst=\nLast=\nSex=\nHand=\nID=\nBirthDate=01/01/90\n"
        "TestDate=03/01/2020\nTestTime=10:00:00\n"
        "[ChannelMap]\nFp1-Ref=1\nFp2-Ref=2\nF3-Ref=3\n[Comments]\n2,3,0,65536,seizure\n"
    )
    return path


def write_nihon_kohden(path):
    """One block of samples. A count is 3200/32768 µV, and the last column holds the marker."""
    need_module("mne")
    header = bytearray(0x1825 + 10 * len(NAMES))
    header[:16] = header[0x81:0x91] = b"EEG-1100A V01.00"
    header[0x91] = header[0x400 + 17] = header[0x17FE] = 1
    struct.pack_into("<I", header, 0x92, 0x400)
    struct.pack_into("<I", header, 0x400 + 18, 0x17FE)
    struct.pack_into("<HI", header, 0x17FE + 0x1A, RATE, 100)
    header[0x17FE + 0x26] = len(NAMES)
    header[0x17FE + 0x27 :: 10] = bytes(range(len(NAMES)))
    counts = np.vstack([np.rint(waves(10) * 32768 / 3200) + 32768, np.zeros(10 * RATE)])
    path.write_bytes(header + counts.T.astype("<u2").tobytes())
    path.with_name("a_events.tsv").write_text("onset\tduration\ttrial_type\n2\t3\tseizure\n")
    return path


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.vhdr", write_with_mne),
        ("a.set", write_with_mne),
        ("a_raw.fif", write_with_mne),
        ("a.lay", write_persyst),
        ("a.EEG", write_nihon_kohden),
    ],
)
def test_each_format_is_one_recording_with_its_samples_and_events(cli, tmp_path, name, write):
    path = write(tmp_path / name)
    found = cli("inspect", tmp_path, "--json").json
    assert (found["name"], found["duration_s"], "recordings" in found) == (name, 10, False)
    assert stretches(opened(path).events, "seizure") == [(2, 3)]
    expected = waves(10)[[1]] - waves(10)[[2]]
    assert microvolts(path, RATE, ["Fp2-F3"]) == pytest.approx(expected, abs=0.21)


def test_a_long_file_is_read_in_pieces(tmp_path, monkeypatch):
    path = write_with_mne(tmp_path / "a.vhdr", seconds=7200)
    opened(write_with_mne(tmp_path / "loads-the-reader.vhdr"))
    monkeypatch.setattr("implantc.recordings._formats.arrays._SAMPLES_AT_ONCE", 2**18)
    tracemalloc.start()
    frames = sum(len(chunk.samples) for chunk in stream(path, RATE))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frames == 7200 * RATE
    assert peak < waves(7200).nbytes / 2


def test_any_part_stands_for_the_recording_and_a_missing_one_is_named(tmp_path):
    path = write_with_mne(tmp_path / "a.vhdr")
    parts = [path.with_suffix(suffix) for suffix in (".eeg", ".vmrk")]
    (source,) = find_recordings([*parts, path])
    assert source.files() == [path, *parts]
    assert source.open()._signals.start_s == START.timestamp()
    parts[0].unlink()
    with pytest.raises(InputError, match=r"a\.eeg"):
        source.open()
    parts[0].symlink_to("../.git/annex/objects/none")
    with pytest.raises(InputError, match="datalad get"):
        source.open()


def test_without_the_extra_the_format_and_the_extra_are_named(cli, tmp_path, monkeypatch):
    (tmp_path / "a.vhdr").write_text("Brain Vision Data Exchange Header File Version 1.0\n")
    monkeypatch.setitem(sys.modules, "mne", None)
    for path in (tmp_path, tmp_path / "a.vhdr"):
        outcome = cli("inspect", path)
        assert outcome.status == 2
        assert "BrainVision" in outcome.err
        assert "'mne' extra" in outcome.err


@pytest.mark.parametrize(
    ("name", "words"),
    [("a.nwb", "NWB format.*pynwb"), ("a.TRC", "Micromed.*Neo"), ("a.mat", "MATLAB.*loadmat")],
)
def test_a_format_that_is_not_read_is_named_with_a_route(tmp_path, name, words):
    (tmp_path / name).write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match=words):
        opened(tmp_path / name)


def test_a_folder_says_which_recordings_it_cannot_read(cli, tmp_path):
    write_edf(tmp_path / "a.edf")
    (tmp_path / "b.nwb").write_bytes(bytes(range(256)))
    assert "b.nwb is in the NWB format" in cli("inspect", tmp_path).err
