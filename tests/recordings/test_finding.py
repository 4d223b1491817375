import pickle

import pytest

from implantc.core import InputError
from implantc.recordings import ReadOptions, find_recordings
from support.reading import stretches
from support.recording_files import write_edf

EVENTS = "onset\tduration\ttrial_type\n2\t3\tseizure\n"


def summary(*data):
    return [(one.name, one.patient, one.group) for one in find_recordings(data)]


def test_an_index_gives_patients_groups_and_labels_however_it_was_saved(tmp_path, monkeypatch):
    write_edf(tmp_path / "raw/a.edf")
    write_edf(tmp_path / "b.edf")
    write_edf(tmp_path / "unlisted.edf")
    (tmp_path / "x.tsv").write_text(EVENTS)
    index = "Cohort;;;\n\nFile;Patient;Group;Events\nraw\\a.edf;Zoë;ANT;x.tsv\n;;;\nb.edf;007;;\n"
    (tmp_path / "index.csv").write_text(index, encoding="utf-16")
    expected = [("raw/a.edf", "Zoë", "ANT"), ("b.edf", "007", "")]
    assert summary(tmp_path) == summary(tmp_path / "index.csv") == expected
    assert summary(tmp_path / "b.edf") == expected[1:]
    monkeypatch.chdir(tmp_path)
    source = pickle.loads(pickle.dumps(find_recordings(["."])[0]))
    monkeypatch.chdir("/")
    assert stretches(source.open().events) == [(2, 3)]
    assert source.files() == [tmp_path / "raw/a.edf", tmp_path / "x.tsv"]


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        ("name,who\na.edf,p1\n", "lacks the headings"),
        ("file,patient\na.edf,\n", "line 2, has no patient"),
        ("file,patient\na.edf,p1\na.edf,p2\n", "two patients"),
        ("file,patient\na.edf,p1\nb.edf,P1\n", "only in case"),
        ("file,patient\n", "lists no recording"),
    ],
)
def test_a_bad_index_is_refused_with_the_cause(tmp_path, index, cause):
    (tmp_path / "index.csv").write_text(index)
    with pytest.raises(InputError, match=f"index.csv.*{cause}"):
        find_recordings([tmp_path])


def test_a_list_of_files_without_patients_is_told_what_it_lacks(tmp_path):
    (tmp_path / "list.csv").write_text("file,group\na.edf,ANT\n")
    with pytest.raises(InputError, match="lacks the headings 'file' and 'patient'"):
        find_recordings([tmp_path / "list.csv"])


def test_a_bids_root_gives_subjects_groups_and_events_without_derivatives(tmp_path):
    name = "sub-01/ses-1/eeg/sub-01_ses-1_task-x_eeg.edf"
    write_edf(tmp_path / name).with_name("sub-01_ses-1_task-x_events.tsv").write_text(EVENTS)
    (tmp_path / name).with_suffix(".json").write_text('{"SamplingFrequency": 256}')
    write_edf(tmp_path / "derivatives" / name)
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "participants.tsv").write_text("participant_id\tgroup\nsub-01\tN/A\n")
    assert summary(tmp_path) == [(name, "sub-01", "")]
    (tmp_path / "participants.tsv").write_text("participant_id\tgroup\nsub-01\tfocal\n")
    assert summary(tmp_path) == [(name, "sub-01", "focal")]
    assert stretches(find_recordings([tmp_path])[0].open().events) == [(2, 3)]


def test_a_plain_folder_takes_patients_from_paths_and_a_bad_file_fails_alone(tmp_path):
    for name in ("chb01_03.edf", "chb01_04.EDF", "p7/night.dat", "._chb01_03.edf"):
        write_edf(tmp_path / name)
    (tmp_path / "broken.edf").write_text("<html>")
    (tmp_path / "results.csv").write_text("a,b\n1,2\n3,4\n")
    (tmp_path / "p7/loop").symlink_to(tmp_path)
    broken, *others = find_recordings([tmp_path])
    assert [(one.patient, one.open().duration_s) for one in others] == [
        ("chb01", 10),
        ("chb01", 10),
        ("p7", 10),
    ]
    with pytest.raises(InputError, match="web page"):
        broken.open()


def test_names_are_unique_and_a_file_given_twice_counts_once(tmp_path):
    first, second = (write_edf(tmp_path / folder / "a.edf") for folder in "xy")
    assert [name for name, _, _ in summary(first, second, first.parent)] == ["x/a.edf", "y/a.edf"]


def test_one_file_of_labels_is_not_laid_over_several_recordings(tmp_path):
    paths = [write_edf(tmp_path / name) for name in ("a.edf", "b.edf")]
    options = ReadOptions(events=tmp_path / "x.tsv")
    options.events.write_text(EVENTS)
    with pytest.raises(InputError, match="add a column 'file'"):
        find_recordings(paths, options)[0].open()
    options.events.write_text("file,onset,duration,label\nb.edf,2,3,sz\n")
    assert [len(one.open().events) for one in find_recordings(paths, options)] == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere.edf"], "doesn't exist"),
        (["empty"], "holds no EDF"),
        (["a.edf", "--unit", "kg"], "isn't a voltage"),
        (["a.edf", "--rate", "nan"], "--rate is nan"),
        (["a.edf", "--events", "none.tsv"], "none.tsv doesn't exist"),
        (["a.edf", "--label-map", "seizure"], "TEXT=LABEL"),
    ],
)
def test_a_bad_path_or_option_gets_status_2(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(write_edf(tmp_path / "a.edf").parent)
    (tmp_path / "empty").mkdir()
    outcome = cli("inspect", *arguments)
    assert outcome.status == 2
    assert cause in outcome.err


def test_a_source_that_was_found_is_passed_through(tmp_path):
    write_edf(tmp_path / "p1/a.edf")
    write_edf(tmp_path / "p2/a.edf")
    found = find_recordings([tmp_path], ReadOptions(channels=["C3"]))
    again = find_recordings([*found, tmp_path / "p1/a.edf"], ReadOptions(unit="mV"))
    assert again == found == find_recordings(found[0]) + find_recordings(found[1])
