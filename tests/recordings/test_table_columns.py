"""Columns that are no channels, and pauses that a file has filled."""

import numpy as np
import pytest

from support.reading import described, opened, stretches
from support.recording_files import sine, write_edf

ROWS = np.r_[0:1000, 1250:2750]  # at 250 Hz, with a second lost
WAVE = sine(11, 250)[ROWS]


def table(tmp_path, **columns):
    path = tmp_path / "a.csv"
    np.savetxt(path, np.array([*columns.values()]).T, "%.15g", ",", header=",".join(columns))
    return path


def names(recording):
    return [channel.name for channel in recording.channels]


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("DerivedTime", 1.6e12 + 4 * ROWS),
        ("unix_ms", 1.6e12 + 4 * ROWS),
        ("offset", ROWS / 250),
        ("sample", ROWS),
    ],
)
def test_times_under_any_name_give_the_gaps_and_are_no_channel(tmp_path, heading, times):
    recording = opened(table(tmp_path, **{heading: times}, EEG=WAVE), rate_hz=250, unit="uV")
    assert (names(recording), stretches(recording.gaps)) == (["EEG"], [(4, 1)])


@pytest.mark.parametrize("heading", ["seizure", "label", "y", "is_bad"])
def test_a_column_of_zeros_and_ones_gives_events_and_is_no_channel(tmp_path, heading):
    flags = (ROWS >= 1500) & (ROWS < 2000)
    recording = opened(table(tmp_path, time=ROWS / 250, EEG=WAVE, **{heading: flags}), unit="uV")
    assert (names(recording), stretches(recording.events, heading)) == (["EEG"], [(6, 2)])
    assert f"'{heading}'" in recording.warnings[0]


def test_a_dead_electrode_is_still_a_channel_and_a_counter_is_mentioned(tmp_path):
    path = table(tmp_path, index=np.arange(len(ROWS)), C3=WAVE, C4=0 * WAVE)
    found = described(path, rate_hz=250, unit="uV")
    assert [row["name"] for row in found["channels"]] == ["C3", "C4"]
    assert "'index'" in found["notes"][0]


def test_a_table_with_a_row_for_each_channel_is_turned(tmp_path):
    np.savetxt(tmp_path / "a.csv", [WAVE, -WAVE], delimiter=",")
    recording = opened(tmp_path / "a.csv", rate_hz=250, unit="uV")
    assert (names(recording), recording.duration_s) == (["ch1", "ch2"], 10)
    assert "each row is taken as a channel" in recording.warnings[0]


def test_a_pause_that_mne_filled_is_a_gap_whatever_the_labels_are(tmp_path):
    path = write_edf(tmp_path / "a.edf", notes=[(4, 3, "BAD_ACQ_SKIP")])
    (tmp_path / "x.csv").write_text("onset,duration,label\n1,1,sz\n")
    for recording in (opened(path), opened(path, events=tmp_path / "x.csv")):
        assert (recording.duration_s, stretches(recording.gaps)) == (10, [(4, 3)])
    assert not opened(path).events


def test_only_evenly_timed_rows_under_time_and_label_are_samples(tmp_path):
    rows = [f"{number / 250},{value:.2f},0" for number, value in enumerate(WAVE[:50])]
    (tmp_path / "a.csv").write_text("\n".join(["time,EEG,label", *rows[:9], "", *rows[12:]]))
    assert stretches(opened(tmp_path / "a.csv", unit="uV").gaps) == [(0.036, 0.012)]
    rows = [f"{number**2 / 250},0.9,spike" for number in range(50)]
    (tmp_path / "b.csv").write_text("\n".join(["time,confidence,label", *rows]))
    assert len(opened(write_edf(tmp_path / "b.edf")).events) == 50
