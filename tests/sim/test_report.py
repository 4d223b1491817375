import csv
import json
from html.parser import HTMLParser

import edfio
import pytest

from implantc.core import InputError
from implantc.pipeline._events import DetectedEvent
from implantc.sim import replay
from implantc.sim._replay.report.figures import draw
from implantc.sim._replay.task import Outcome
from implantc.sim._replay.traces import Trace
from support.bundles import contents, with_code
from support.detectors import PIPELINE, tiny_bundle, write_recording

LABEL = "=<script>alert(1)</script>"
FILE = "=<img src=x onerror=y>.edf"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def rows(path, delimiter=","):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


@pytest.fixture(scope="module")
def report(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    patient = edfio.Patient(code="MRN-0042", name="Secret_Name")
    notes = [(20, 30, "seizure"), (60, 20, "PGES"), (100, 5, "Secret_Name wakes")]
    recording = write_recording(folder / "night.edf", events=notes, seed=3, patient=patient)
    replay(tiny, [recording], engines=["reference", "host"], output=folder / "out")
    return folder / "out"


def test_the_page_opens_with_the_verdict_and_stands_alone(report):
    page = Page(report / "report.html")
    places = [
        page.text.index(words)
        for words in (
            "Passed",
            "Signal and score",
            "Parity",
            "Cycles by stage",
            "What int8 changed",
        )
    ]
    assert places == sorted(places)
    assert page.tags.count("svg") == 3
    assert not {"src", "href"} & page.attributes


def test_the_tables_agree_with_the_json(report):
    result = json.loads((report / "report.json").read_text())
    scores = rows(report / "night_scores.csv")
    assert len(scores) == result["windows"]
    assert [row["time_s"] for row in scores[:2]] == ["0.000", "2.498"]
    assert sum(row["labelled_pges"] == "1" for row in scores) == 8
    events = rows(report / "night_events.tsv", "\t")
    onsets = [event["onset_s"] for event in result["events"]]
    assert [float(row["onset"]) for row in events] == pytest.approx(onsets, abs=0.01)
    assert {(row["eventType"], row["recordingDuration"]) for row in events} == {("pges", "120.00")}
    assert result["float"]["scores"]["pges"]["found"] == 1
    assert result["float"]["stages"]["features"]["snr_db"] > 40


def test_no_output_names_the_patient(report):
    for content in contents(report).values():
        assert b"Secret" not in content and b"MRN" not in content


def test_labels_and_file_names_stay_text(tmp_path):
    bundle = tiny_bundle(tmp_path, pipeline=PIPELINE.replace('"pges"', f'"{LABEL}"'))
    recording = write_recording(tmp_path / FILE, seed=3)
    replay(bundle, [recording], engines=["reference"], output=tmp_path / "out")
    page = Page(tmp_path / "out/report.html")
    assert not {"script", "img"} & set(page.tags)
    assert LABEL in page.text and FILE in page.text
    (events,) = (tmp_path / "out").glob("*.tsv")
    assert rows(events, "\t")[0]["eventType"] == f"'{LABEL}"


def test_a_page_of_one_engine_claims_no_parity(tiny, report, tmp_path):
    replay(tiny, [report.parent / "night.edf"], engines=["host"], output=tmp_path / "out")
    text = Page(tmp_path / "out/report.html").text
    assert "Parity not checked" in text and "Nothing was compared" in text
    assert "Passed" not in text


def test_a_page_of_firmware_that_faulted_claims_no_parity(tiny, report, tmp_path):
    broken = with_code(tiny, tmp_path, "tiny_stage_vote", "__builtin_trap();")
    recordings = [report.parent / "night.edf"]
    replay(broken, recordings, engines=["reference", "host"], output=tmp_path / "out")
    text = Page(tmp_path / "out/report.html").text
    assert "Failed" in text and "Nothing was compared" in text
    assert "Nothing was detected" not in text


def test_a_brief_fault_does_not_hide_a_long_one_that_began_with_it():
    events = [DetectedEvent(100, 500, "dead_lead", (105,)), DetectedEvent(100, 5, "mains", (105,))]
    outcome = Outcome("night", seconds=1000, events=events)
    (bar,) = draw(Trace(0, 1000, [], None), outcome, ["pges"], None).rows["no signal"]
    assert (bar.left, bar.width) == (10, 50)


def test_a_report_is_never_written_over_other_files(tiny, report, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="didn't make"):
        replay(tiny, [report.parent / "night.edf"], output=tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["thesis.txt"]
