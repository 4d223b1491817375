import datetime
import random

import pytest

from implantc.core import InputError
from implantc.recordings import ReadOptions, find_recordings
from support.reading import opened, stretches
from support.recording_files import channel, sine, write_edf

START = datetime.datetime(2020, 3, 1, 10)


def hour(folder, number):
    start = START + datetime.timedelta(hours=number)
    return write_edf(
        folder / f"{number:03}.edf",
        [channel("C3", sine(3600, 1, 0.1))],
        record_s=360,
        date=f"{start:%d.%m.%y}",
        time=f"{start:%H.%M.%S}",
        recording=f"Startdate {start:%d-%b-%Y} X X X".upper(),
    )


def seizures(folder, text, hours=1):
    paths = [hour(folder, number) for number in range(hours)]
    (folder / "list.csv").write_text(text)
    sources = find_recordings(paths, ReadOptions(events=folder / "list.csv"))
    return [stretches(source.open().events, "seizure") for source in sources]


@pytest.mark.parametrize(
    "text",
    [
        "start,duration,label\n2020-03-01T10:01:00Z,60,sz\n2020-04-17T10:03:00Z,60,sz",
        "date,start,end,type\n01.03.2020,10:01:00,10:02:00,sz\n17.04.2020,10:03:00,10:04:00,sz",
        "start,duration,label\n03/01/2020 10:01:00 AM,60,sz\n04/17/2020 10:03:00 AM,60,sz",
        "Seizure date;Seizure time;duration\n1 Mar 2020;10:01:00;60\n2 Mar 2020;10:03:00;60",
        "Patient ID: X\nSeizure_Start\t2020-03-01 10:01:00\t2020-03-01 10:01:00\n"
        "Seizure_End\t2020-03-01 10:02:00\t2020-03-01 10:02:00\tnote\n"
        "Seizure\t2020-04-17 10:03:00\t2020-04-17 10:04:00",
    ],
)
def test_a_seizure_of_another_day_is_left_out_with_a_warning(tmp_path, text):
    assert seizures(tmp_path, text) == [[(60, 60)]]
    (warning,) = opened(tmp_path / "000.edf", events=tmp_path / "list.csv").warnings
    assert "dated before or after this recording: 1 row" in warning


@pytest.mark.parametrize("as_marks", [False, True])
def test_one_list_gives_each_hourly_file_the_seizures_that_touch_it(tmp_path, as_marks):
    chance = random.Random(0)
    # One at each change of the hour, midnight included, and most of them cross it.
    spans = [(3600 * n - chance.randint(1, 99), chance.randint(20, 200)) for n in range(17)]
    rows = ["onset,duration,label"]
    for onset_s, duration_s in spans:
        onset, end = (START + datetime.timedelta(seconds=onset_s + s) for s in (0, duration_s))
        marks = [f"{onset},0,sz start", f"{end},0,sz end"]
        rows += marks if as_marks else [f"{onset},{duration_s},sz"]
    assert seizures(tmp_path, "\n".join(rows), hours=16) == [
        [(s - first, length) for s, length in spans if s + length > first and s < first + 3600]
        for first in range(0, 16 * 3600, 3600)
    ]


def test_a_list_of_several_patients_gives_each_only_their_own(tmp_path):
    paths = [hour(tmp_path / patient, 0) for patient in ("p1", "p2")]
    labels = tmp_path / "list.csv"
    labels.write_text("patient,onset,duration,label\np2,2020-03-01 10:01:00,60,sz\n")
    sources = find_recordings([tmp_path], ReadOptions(events=labels))
    assert [source.path for source in sources] == paths
    assert [stretches(source.open().events) for source in sources] == [[], [(60, 60)]]


def test_mnes_dates_in_1970_are_times_from_the_start(tmp_path):
    text = "onset,duration,description\n1970-01-01 00:00:20.500,30,seizure"
    assert seizures(tmp_path, text) == [[(20.5, 30)]]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("01/03/2020 10:01:00,60,sz", "the day or the month may come first"),
        ("2020-03-01 10:01:00,60,sz\n10:05:00,60,sz", "line 3, has no date"),
        ("2020-02-30 10:01:00,60,sz", "no date that can be read"),
    ],
)
def test_dates_with_two_readings_or_none_are_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        seizures(tmp_path, f"onset,duration,label\n{rows}", hours=2)
