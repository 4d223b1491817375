"""A patient's files as one timeline, and the tree of events that SzCORE scores."""

import datetime

import numpy as np
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from implantc.sim import replay
from support.detectors import CHANNELS, PIPELINE, background, tiny_bundle
from support.recording_files import channel, write_edf
from support.tools import need_module

RATE_HZ = 256  # not the device's, so that the join is resampled too
EVENING = datetime.datetime(2020, 2, 29, 23, 58, 0)


@pytest.fixture(scope="module")
def night():
    """Three minutes that cross midnight at 120 s, with a suppression from 50 s to 75 s."""
    values = background(230, seed=3)[: 180 * RATE_HZ].T
    values[:, 50 * RATE_HZ : 75 * RATE_HZ] /= 12
    return values


def write_part(path, night, start_s, end_s, *, at_s=None, names=CHANNELS, **quirks):
    moment = EVENING + datetime.timedelta(seconds=start_s if at_s is None else at_s)
    rows = night[:, start_s * RATE_HZ : end_s * RATE_HZ]
    quirks = {"date": f"{moment:%d.%m.%y}", "time": f"{moment:%H.%M.%S}", **quirks}
    channels = [channel(name, row) for name, row in zip(names, rows, strict=True)]
    return write_edf(path, channels, records=end_s - start_s, recording="Startdate X", **quirks)


def joined(bundle, data, **options):
    return replay(bundle, [data], engines=["reference", "host"], join=True, **options)


def test_joined_files_give_the_bits_and_events_of_one_long_file(tiny, night, tmp_path):
    write_part(tmp_path / "one/whole.edf", night, 0, 180, notes=[(50, 25, "PGES")])
    write_part(tmp_path / "p7/c.edf", night, 0, 61, notes=[(50, None, "PGES start")])
    write_part(tmp_path / "p7/b.edf", night, 61, 130, notes=[(14, None, "PGES end")])
    write_part(tmp_path / "p7/a.edf", night, 130, 180)
    whole = joined(tiny, tmp_path / "one", output=tmp_path / "whole")
    parts = joined(tiny, tmp_path / "p7", output=tmp_path / "parts")
    scores = (tmp_path / "parts/p7_scores.csv").read_text()
    assert scores == (tmp_path / "whole/one_scores.csv").read_text()
    assert parts["passed"] and parts["scores"] == whole["scores"]
    assert (parts["scores"]["pges"]["labelled"], parts["scores"]["pges"]["found"]) == (1, 1)
    (recording,) = parts["recordings"]
    files = [(file["name"], file["onset_s"]) for file in recording["files"]]
    assert (files, recording["gaps"]) == ([("c.edf", 0), ("b.edf", 61), ("a.edf", 130)], 0)
    assert sorted(path.name for path in (tmp_path / "parts/szcore").iterdir()) == [
        f"{name}_events.tsv" for name in "abc"
    ]


def test_pauses_are_gaps_and_events_are_counted_by_day(cli, tiny, night, tmp_path):
    write_part(tmp_path / "p7/a.edf", night, 100, 180)
    later_s = 3 * 86_400 + 600
    write_part(tmp_path / "p7/b.edf", night, 0, 100, at_s=later_s, notes=[(50, 25, "PGES")])
    command = "replay", tiny, tmp_path / "p7", "--join", "--engines", "reference,host"
    result = cli(*command, "--json", "-o", tmp_path / "out").json
    days = [(day["day"], day["signal_s"], day["labelled"]["pges"]) for day in result["days"]]
    assert days == [(1, 20, 0), (2, 60, 0), (3, 0, 0), (4, 0, 0), (5, 100, 1)]
    assert (result["seconds"], result["recordings"][0]["gaps"]) == (180, 1)
    (event,) = (e for e in result["events"] if e["file"] == "b.edf" and 45 < e["file_onset_s"] < 70)
    assert event["day"] == 5
    assert event["onset_s"] == pytest.approx(later_s - 100 + event["file_onset_s"])
    assert sum(day["detected"]["pges"] for day in result["days"]) == len(result["events"])
    page = (tmp_path / "out/report.html").read_text()
    assert "Events by day" in page and "3 to 4" in page and "2020" not in page
    assert "joined from 2 files" in cli(*command).out


def test_a_file_that_cannot_be_joined_is_named_and_the_rest_are_played(cli, tiny, night, tmp_path):
    write_part(tmp_path / "a.edf", night, 0, 40)
    write_part(tmp_path / "copy.edf", night, 10, 30)
    write_part(tmp_path / "overlap.edf", night, 35, 80)
    write_part(tmp_path / "undated.edf", night, 80, 100, date="01.01.85")
    write_part(tmp_path / "other.edf", night[:1], 100, 120, names=["ECG"])
    (tmp_path / "broken.edf").write_text("<html>")
    outcome = cli("replay", tiny, tmp_path, "--join", "--engines", "reference", "--json")
    played, *others = outcome.json["recordings"]
    errors = {item["name"]: item["error"] for item in others}
    assert outcome.status == 2
    assert "within the time of a.edf" in errors.pop("copy.edf")
    assert "without --join" in errors.pop("undated.edf")
    assert errors.keys() == {"other.edf", "broken.edf"}
    assert "overlap.edf begins 5 s before a.edf ends" in outcome.err
    assert (played["duration_s"], played["gaps"]) == (80, 1)
    assert outcome.json["seconds"] == pytest.approx(80 - 1 / 207)


def test_patients_are_joined_apart_and_max_seconds_limits_each(tiny, night, tmp_path):
    for patient in ("p1", "p2"):
        for start_s in (0, 20, 40):
            write_part(tmp_path / f"{patient}/{start_s}.edf", night, start_s, start_s + 20)
    result = joined(tiny, tmp_path, max_seconds=30)
    found = [(one["name"], len(one["files"]), one["windows"]) for one in result["recordings"]]
    assert found == [("p1", 2, 11), ("p2", 2, 11)]


@pytest.mark.parametrize(("label", "sensitivity"), [("seizure", 1), ("pges", 0)])
def test_szcores_tools_find_and_score_the_tree(night, tmp_path, label, sensitivity):
    need_module("epilepsy2bids")
    from epilepsy2bids.annotations import Annotations

    bundle = tiny_bundle(tmp_path, pipeline=PIPELINE.replace('"pges"', f'"{label}"'))
    stem = "sub-01/ses-01/eeg/sub-01_ses-01_task-szMonitoring_run-00"
    write_part(tmp_path / f"bids/{stem}_eeg.edf", night, 0, 100)
    truth = Annotations.loadEvents([(50, 75)], 100)
    truth.saveTsv(tmp_path / f"bids/{stem}_events.tsv")
    options = {"engines": ["reference"], "max_seconds": 90, "output": tmp_path / "out"}
    replay(bundle, [tmp_path / "bids/sub-01/ses-01"], **options)
    ours = Annotations.loadTsv(tmp_path / f"out/szcore/{stem}_events.tsv")
    masks = [Annotation(np.asarray(one.getMask(1)), 1) for one in (truth, ours)]
    scoring = EventScoring(*masks)
    assert (scoring.sensitivity, scoring.fp) == (sensitivity, 0)
    assert label in (tmp_path / f"out/szcore/{stem}_events.tsv").read_text()
