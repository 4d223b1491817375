import datetime

import pytest

from implantc.core import InputError
from implantc.recordings import find_recordings
from support.reading import opened, stream
from support.recording_files import channel, write_edf

NAME = "sub-01/ieeg/sub-01_task-x_run-1_ieeg.edf"
CHANNELS = (
    "name\ttype\tunits\tstatus\n"
    "G1\tECOG\tuV\tgood\nG2\tECOG\tuV\tbad\nG3\tSEEG\tuV\tn/a\nX1\tECG\tuV\tgood\n"
)


@pytest.fixture
def root(tmp_path):
    write_edf(tmp_path / NAME, [channel(name) for name in ("G1", "G2", "G3", "X1")])
    (tmp_path / "dataset_description.json").write_text("{}")
    return tmp_path


@pytest.mark.parametrize(
    "table",
    [
        "sub-01/ieeg/sub-01_task-x_run-1_channels.tsv",
        "sub-01/ieeg/sub-01_task-x_channels.tsv",
        "sub-01/sub-01_channels.tsv",
        "task-x_channels.tsv",
    ],
)
def test_bad_channels_and_other_signals_are_left_out_of_the_defaults(root, table):
    (root / "task-y_channels.tsv").write_text(CHANNELS.replace("good", "bad"))
    (root / table).write_text(CHANNELS)
    assert opened(root).default_channels == stream(root, 256).channels == ("G1", "G3")
    bad, others = opened(root).warnings
    assert (bad[-3:], others[-3:]) == ("G2.", "X1.")
    assert root / table in find_recordings([root])[0].files()


def test_a_bad_channel_that_is_named_is_used_with_a_warning(root, caplog):
    (root / "task-x_channels.tsv").write_text(CHANNELS)
    assert stream(root, 256, channels=["G1-G2"]).derived_from == ("[G1] - [G2]",)
    assert "G2 is used, though it is marked bad" in caplog.text


def test_files_of_other_signals_are_no_recordings_unless_they_are_named(root):
    for kind in ("ecg", "emg", "motion", "mov"):
        write_edf(root / f"sub-01/{kind}/sub-01_task-x_{kind}.edf")
    for place in (root, root / "sub-01"):
        assert [source.path for source in find_recordings([place])] == [root / NAME]
    assert opened(root / "sub-01/ecg").name == "sub-01_task-x_ecg.edf"


def test_the_table_of_scans_gives_the_start(root):
    (root / "sub-01/sub-01_scans.tsv").write_text(
        f"filename\tacq_time\n{NAME.removeprefix('sub-01/')}\t2020-03-01T10:00:00\n"
    )
    start = datetime.datetime(2020, 3, 1, 10, tzinfo=datetime.UTC)
    assert opened(root)._signals.start_s == start.timestamp()


def test_inspect_goes_on_past_a_file_that_is_not_downloaded(cli, root):
    (root / NAME.replace("run-1", "run-0")).symlink_to("../../.git/annex/objects/none")
    outcome = cli("inspect", root)
    assert outcome.status == 2
    assert NAME in outcome.out
    assert "run-0_ieeg.edf is a link to nothing" in outcome.err


@pytest.mark.parametrize("kind", ["events", "channels"])
def test_a_table_that_is_not_downloaded_does_not_pass_for_none(root, kind):
    (root / NAME.replace("ieeg.edf", f"{kind}.tsv")).symlink_to("../../.git/annex/objects/none")
    with pytest.raises(InputError, match=f"{kind}.tsv is a link to nothing"):
        opened(root)
