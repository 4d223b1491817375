"""The stress command, on a detector whose weaknesses are known."""

import pytest

from implantc.core import InputError
from implantc.recordings._disturbances.catalogue import DISTURBANCES
from implantc.sim import replay, stress
from support.detectors import NAIVE_ALARM, tiny_bundle, write_recording

EVENTS = '[[stage]]\nkind = "events"\nlabel = "pges"\nmin_seconds = 5\n'


@pytest.fixture(scope="module")
def naive(tmp_path_factory):
    return tiny_bundle(tmp_path_factory.mktemp("naive"), pipeline=NAIVE_ALARM + EVENTS)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("data") / "night.edf")


def rows(result, name):
    return [row for row in result["results"] if row["disturbance"] == name]


def test_every_disturbance_is_tried_and_the_first_row_is_a_plain_replay(cli, naive, recording):
    outcome = cli("stress", naive, recording, "--json")
    assert outcome.status == 0
    clean, *others = outcome.json["results"]
    score = replay(naive, [recording], engines=["host"])["scores"]["pges"]
    for key in ("labelled", "found", "false_alarms", "mean_duration_error_s"):
        assert clean[key] == score[key]
    assert clean["found"] == 1
    tried = [(row["disturbance"], row["level"]) for row in others]
    assert tried == [(name, level) for name, item in DISTURBANCES.items() for level in item.levels]
    breaks_at = outcome.json["breaks_at"]
    assert (breaks_at["amplifier_noise"], breaks_at["narrow_adc"]) == (10, None)
    assert [row["missed_in_silence"] for row in rows(outcome.json, "amplifier_noise")] == [
        0,
        0,
        1,
        1,
    ]
    # Without a bridge, frequent losses leave it no whole window.
    assert rows(outcome.json, "lost_frames")[-1]["lost_window_share"] == 1


def test_the_result_depends_on_the_seed_and_not_on_the_jobs(naive, recording):
    def result(**options):
        return stress(naive, [recording], only=["lost_packets"], **options)["results"]

    assert result(jobs=2) == result() != result(seed=1)


def test_the_table_and_the_page_say_where_it_breaks(cli, naive, recording, tmp_path):
    options = "--only", "noise", "--levels", "20,2", "-o", tmp_path / "page"
    outcome = cli("stress", naive, recording, *options)
    assert "Breaks under amplifier_noise at 20 µV RMS: it loses 1 event." in outcome.out
    page = (tmp_path / "page/stress.html").read_text(encoding="utf-8")
    assert "breaks under 1 of 1 disturbance" in page
    assert "<img" in page


def test_a_detector_without_events_is_judged_by_its_changed_results(recording, tmp_path):
    result = stress(tiny_bundle(tmp_path, pipeline=NAIVE_ALARM), [recording], only=["low_gain"])
    shares = [row["changed_window_share"] for row in result["results"]]
    assert shares[0] == 0
    assert shares[-1] > 0.7
    assert result["breaks_at"]["low_gain"] == 0.25


def test_an_unreadable_file_is_named_and_the_others_still_count(cli, naive, recording, tmp_path):
    (tmp_path / "torn.edf").write_bytes(recording.read_bytes()[:100])
    outcome = cli("stress", naive, recording, tmp_path / "torn.edf", "--only", "hum_50", "--json")
    assert (outcome.status, outcome.json["recordings"]) == (2, 1)
    assert "torn.edf" in outcome.err


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"only": ["hartbeat"]}, "did you mean 'heartbeat'"),
        ({"levels": [5]}, "share a unit"),
        ({"only": ["clock"], "levels": [90]}, "at most 50%"),
        ({"only": ["hum"], "levels": [-1]}, "levels"),
        ({"max_seconds": 2}, "no whole window"),
    ],
)
def test_bad_options_get_a_sentence(naive, recording, options, complaint):
    with pytest.raises(InputError, match=complaint):
        stress(naive, [recording], **options)
