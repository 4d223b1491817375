import numpy as np
import pytest

from implantc.core import InputError
from implantc.recordings import find_recordings
from support.reading import opened, stream, stretches
from support.recording_files import percept_entry, write_percept


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.json"


def assert_every_sample_is_at_its_own_time(path):
    for chunk in stream(path, 250):
        frames = chunk.start + np.arange(len(chunk.samples))
        assert np.abs(chunk.samples / 10 - frames[:, None]).max() <= 1


@pytest.mark.parametrize("first_tick", [0, 3_272_300, 3_275_000])
@pytest.mark.parametrize(
    ("sizes", "lost", "gaps"),
    [
        ((62, 63) * 20, (), []),
        ((62, 63) * 20, range(16, 20), [(4, 1)]),
        ((62, 63) * 20, (2, 38), [(0.5, 0.25), (9.5, 0.25)]),
        ((125,) * 20, (6,), [(3, 0.5)]),
        ((25, 38, 25, 37) * 20, (), []),
        ((25, 38, 25, 37) * 20, range(8, 12), [(1, 0.5)]),
    ],
)
def test_lost_packets_are_gaps_whatever_their_size_and_the_tick(
    path, sizes, lost, gaps, first_tick
):
    entry = percept_entry(sizes=sizes, lost=lost, first_tick=first_tick)
    recording = opened(write_percept(path, [entry]))
    assert np.array(stretches(recording.gaps)) == pytest.approx(np.array(gaps), abs=0.005)
    assert recording.duration_s == pytest.approx(10, abs=0.01)
    assert not recording.warnings
    assert_every_sample_is_at_its_own_time(path)


def test_a_packet_that_is_only_late_is_no_gap(path):
    ticks = 250 * np.arange(40) + 200 * (np.arange(40) == 9)
    assert not opened(write_percept(path, [percept_entry(TicksInMses=ticks.tolist())])).gaps


def test_packets_out_of_order_are_put_back(path):
    entry = percept_entry(sizes=(125,) * 4, TicksInMses="[0,1000,500,1500]")
    entry["TimeDomainData"] = np.arange(500).reshape(4, -1)[[0, 2, 1, 3]].ravel().tolist()
    assert "out of order" in opened(write_percept(path, entry, "IndefiniteStreaming")).warnings[0]
    assert_every_sample_is_at_its_own_time(path)


def test_channels_that_lost_different_packets_stay_in_step(path):
    write_percept(path, [percept_entry(lost=(4, 5)), percept_entry("RIGHT", lost=(20, 21))])
    assert stretches(opened(path).gaps) == [(1, 0.5), (5, 0.5)]
    assert_every_sample_is_at_its_own_time(path)


def test_each_stream_is_a_recording_and_inspect_lists_them(cli, path):
    later = percept_entry("ONE_TWO_LEFT", sizes=(125,) * 4, FirstPacketDateTime="2000-01-02")
    write_percept(path, [percept_entry(), later, percept_entry("RIGHT")])
    sources = find_recordings([path])
    assert [(one.name, one.patient, len(one.open().channels)) for one in sources] == [
        ("report.json#1", "report", 2),
        ("report.json#2", "report", 1),
    ]
    assert opened(f"{path}#2").duration_s == 2
    shown = cli("inspect", path).out + cli("inspect", path, "--json").out
    assert shown.count("ONE_TWO_LEFT") >= 2
    assert "Secret" not in shown
    assert "2000-01" not in shown


@pytest.fixture
def two_streams(path):
    path.with_name("review.csv").write_text("onset,duration,label\n1,2,sz\n")
    return write_percept(path, [percept_entry(), percept_entry(FirstPacketDateTime="2000-01-02")])


def test_an_index_does_not_lay_one_file_of_labels_over_every_stream(two_streams):
    two_streams.with_name("index.csv").write_text("file,patient,events\nreport.json,p1,review.csv")
    for data in (two_streams, two_streams.parent):
        with pytest.raises(InputError, match="add a column 'file'"):
            find_recordings(data)[0].open()


@pytest.mark.parametrize("index", ["index.csv", "Index.CSV"])
def test_a_report_given_by_name_has_what_the_index_says_of_its_streams(two_streams, index):
    two_streams.with_name(index).write_text("file,patient,events\nreport.json#2,p1,review.csv")
    found = [(s.name, s.patient, stretches(s.open().events)) for s in find_recordings(two_streams)]
    assert found == [("report.json#1", "p1", []), ("report.json#2", "p1", [(1, 2)])]


def test_sizes_that_do_not_add_up_are_a_warning_or_with_gaps_an_error(path):
    write_percept(path, [percept_entry(TimeDomainData=[1] * 2000)])
    assert "don't add up" in opened(path).warnings[0]
    other = write_percept(path.with_stem("b"), [percept_entry(lost=[5], TimeDomainData=[1] * 2000)])
    with pytest.raises(InputError, match="don't add up"):
        opened(other)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"SessionDate": "x"}', "no samples under BrainSenseTimeDomain"),
        ('{"BrainSenseTimeDomain": [{"Time', "isn't whole JSON"),
        ("// mine\n{}", "isn't whole JSON"),
        ('{"a":' * 100_000, "deeper than the limit"),
        ('{"IndefiniteStreaming": {"TimeDomainData": [1]}}', "without its SampleRateInHz"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_report_is_refused_when_it_is_opened(path, text, cause):
    path.write_text(text)
    (source,) = find_recordings([path])
    with pytest.raises(InputError, match=cause):
        source.open()


def test_a_report_beyond_the_size_limit_is_refused_unread(path):
    with path.open("wb") as file:
        file.write(b'{"a": "' + b"x" * 2**16)
        file.truncate(2**30)
    with pytest.raises(InputError, match="larger than 512 MiB"):
        opened(path)
