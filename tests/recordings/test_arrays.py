import pickle

import numpy as np
import pytest

from implantc.core import InputError
from implantc.recordings import find_recordings
from support.reading import microvolts, opened, rms, stretches
from support.recording_files import SINE_RMS, sine
from support.tools import need_module

VALUES = np.round([sine(1, 250, amplitude=1500), sine(1, 250, 7)], 1)


def table(heading="C3,C4", row="{a},{b}"):
    rows = (row.format(n=n, s=n / 250, ms=n * 4, a=a, b=b) for n, (a, b) in enumerate(VALUES.T))
    return "\n".join(filter(None, (heading, *rows))) + "\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "samples.csv"


@pytest.mark.parametrize(
    "content",
    [
        table().encode(),
        table("").encode("utf-8-sig"),
        table("C3 (µV),C4 [µV]").encode("cp1252"),
        table("C3\tC4", "{a}\t{b}").replace("\n", "\r\n").encode("utf-16"),
        table("C3;C4", "{a};{b}").replace(".", ",").encode(),
        table("Night 1;\n;\nC3;C4", "{a:,};{b}").translate({44: 46, 46: 44}).encode() + b";\n;\n",
        table(row='"{a}","{b}"').replace(".", ",").encode(),
        table("Exported, 2 channels\n\nC3,C4,", "{a},{b},\n").encode(),
        table("# C3 C4", " {a:e}  {b:e}").encode(),
        table(",C3,C4", "{n},{a},{b}").encode(),
        table("0,1").encode(),
        table("C3,C4,note", "{a},{b},awake").encode(),
        (table("C3,C4,marker", "{a},{b},")[:-1] + "7\n").encode(),
        table("Rate,250\nGain,2\nSite,3\ntime,1,2", "{s},{a},{b}").encode(),
        table("time,C3,C4", "{ms},{a},{b}").encode(),
        table("Time,C3,C4\ns,uV,uV", "{s},{a},{b}").encode(),
    ],
    ids=range(16),
)
def test_a_table_reads_alike_however_it_was_saved(path, content):
    path.write_bytes(content)
    assert microvolts(path, 250, rate_hz=250) == pytest.approx(VALUES)


def test_decimal_commas_are_known_after_a_long_start_of_whole_numbers(path):
    path.write_text("C3;C4\n" + "0;0\n" * 20_000 + "12,300;0,5\n")
    assert microvolts(path, 250, rate_hz=250, unit="uV")[:, -1].tolist() == [12.3, 0.5]


@pytest.mark.parametrize("ending", ["\n\n,\n", ',\n\n"",""\n \n,'])
def test_empty_rows_at_the_end_neither_add_nor_remove_samples(path, ending):
    path.write_text(table() + ending)
    assert opened(path, rate_hz=250).duration_s == 1


def test_one_column_with_decimal_commas_is_one_channel(path):
    path.write_text(table("C3\n-", "{a}\n  ").replace(".", ","))
    assert microvolts(path, 250, rate_hz=250) == pytest.approx(VALUES[:1])


@pytest.mark.parametrize(
    ("heading", "time"),
    [
        ("time", "{s}"),
        ("Time (ms)", "{ms}"),
        ("timestamp", "2000-01-01T10:00:{s:06.3f}"),
        ("time (min)", "0:{s:06.3f}"),
    ],
)
def test_a_column_of_times_gives_the_rate_and_the_gaps(path, heading, time):
    lines = table(f"{heading},C3_mV", time + ",{b}").splitlines()
    path.write_text("\n".join(lines[:101] + lines[151:]))
    recording = opened(path)
    assert [(one.name, one.rate_hz, one.unit) for one in recording.channels] == [("C3", 250, "mV")]
    assert stretches(recording.gaps) == [(0.4, 0.2)]


@pytest.mark.parametrize(
    ("unit", "in_a_second"),
    [
        ("ns", 1e9),
        ("µs", 1e6),
        ("usec", 1e6),
        ("Sekunden", 1),
        ("minutes", 1 / 60),
        ("h", 1 / 3600),
    ],
)
def test_times_are_read_in_the_unit_of_their_heading(path, unit, in_a_second):
    rows = (f"{n / 250 * in_a_second},{n}\n" for n in range(500))
    path.write_text(f"time ({unit}),C3\n" + "".join(rows), encoding="utf-8")
    assert (opened(path).channels[0].rate_hz, opened(path).duration_s) == (250, 2)


@pytest.mark.parametrize("heading", ["time,C3\n[ms],mV", "time (ms),C3 [mV]\nms,mV"])
def test_a_row_of_units_may_give_or_repeat_those_of_the_headings(path, heading):
    path.write_text(table(heading, "{ms},{b}"))
    (channel,) = opened(path).channels
    assert (channel.name, channel.rate_hz) == ("C3", 250)
    assert rms(path) == pytest.approx({"C3": 1000 * SINE_RMS}, rel=0.01)


@pytest.mark.parametrize("heading", ["time (samples)", "t (samples)", "sample"])
def test_sample_numbers_need_a_rate_and_show_the_gaps(path, heading):
    lines = table(f"{heading},C3", "{n},{b}").splitlines()
    path.write_text("\n".join(lines[:101] + lines[151:]))
    assert stretches(opened(path, rate_hz=250).gaps) == [(0.4, 0.2)]
    with pytest.raises(InputError, match="--rate"):
        opened(path)


def test_a_channel_whose_name_starts_with_t_is_not_taken_for_times(path):
    path.write_text(table("t (s),T left,T 4", "{s},{a},{b}"))
    assert microvolts(path, 250, ["T left", "T 4"]) == pytest.approx(VALUES)


def test_rounded_times_still_give_the_whole_rate(path):
    path.write_text("t,C3\n" + "".join(f"{n / 512:.3f},{n}\n" for n in range(2000)))
    assert (opened(path).channels[0].rate_hz, opened(path).gaps) == (512, ())


@pytest.mark.parametrize("missing", [",", "NaN,NaN", "1.0,"])
def test_missing_samples_are_a_gap(path, missing):
    lines = table().splitlines()
    path.write_text("\n".join(lines[:101] + [missing] * 50 + lines[151:]))
    assert stretches(opened(path, rate_hz=250).gaps) == [(0.4, 0.2)]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (table(), {}, "give it with --rate"),
        (table("time (s),C3", "{s},{a}"), {"rate_hz": 200}, "times for 250 Hz"),
        (table("time,C3", "{ms},{a}"), {}, "doesn't say of what"),
        (table() + "1,oops\n", {"rate_hz": 250}, "line 252: 'oops' isn't a number"),
        (table().replace(".", ","), {"rate_hz": 250}, "decimal commas"),
        (table("C3,C4\n#REF!,1"), {"rate_hz": 250}, "line 2: '#REF!'"),
        ("Dear all,\nsee you soon\n", {}, "no table of samples"),
        ("onset,duration,label\n1,2,seizure\n", {}, "--events"),
    ],
    ids=range(8),
)
def test_a_table_that_could_be_misread_is_refused(path, text, options, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        opened(path, **options)


@pytest.mark.parametrize("array", [VALUES, VALUES.T, VALUES[None].astype(">f4")], ids=range(3))
def test_an_array_may_have_time_on_either_axis(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    np.savez(tmp_path / "a.npz", eeg=array / 1000, fs=250)
    assert microvolts(tmp_path / "a.npy", 250, rate_hz=250) == pytest.approx(VALUES)
    assert microvolts(tmp_path / "a.npz", 250, unit="mV") == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}], object), "plain numbers"),
        (np.zeros((3, 4, 5)), "has the shape"),
        (np.full(9, np.nan), "no sample that is a number"),
    ],
)
def test_an_array_that_is_no_recording_is_refused(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        opened(tmp_path / "a.npy", rate_hz=250)


def test_an_mne_raw_brings_its_volts_labels_and_pauses():
    need_module("mne")
    import mne

    info = mne.create_info(["C3", "STI"], 250, ["eeg", "stim"])
    raw = mne.io.RawArray([sine(12, 250) * 1e-6, np.ones(3000)], info, verbose=False)
    raw.set_annotations(mne.Annotations([3, 8], [2, 1], ["Seizure", "BAD_ACQ_SKIP"]))
    raw.crop(tmin=2)
    (source,) = pickle.loads(pickle.dumps(find_recordings(raw)))
    recording = source.open()
    assert (stretches(recording.events), stretches(recording.gaps)) == ([(1, 2)], [(6, 1)])
    assert rms(raw) == {"C3": pytest.approx(SINE_RMS), "STI": None}
