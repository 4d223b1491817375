"""Files that other people's machines wrote."""

import json

import numpy as np
import pytest

from implantc.core import InputError
from support.reading import described, opened, rms, stretches
from support.recording_files import channel, write_edf
from support.tools import need_module, real_data


def test_every_input_case_reads_as_expected(cli):
    folder = real_data("input-cases")
    for name, case in json.loads((folder / "expected.json").read_text()).items():
        labels = ["--events", folder / name] if "events_for" in case else []
        outcome = cli("inspect", folder / case.get("events_for", name), *labels, "--json")
        assert outcome.status == (2 if case.get("refused") else 0), name
        if case.get("refused"):
            continue
        found = outcome.json
        seizures = [event for event in found["events"] if event["label"] == "seizure"]
        for key, rows in (("seizures", seizures), ("gaps", found["gaps"])):
            times = np.array([[row["onset_s"], row["duration_s"]] for row in rows])
            assert times == pytest.approx(np.array(case.get(key, [])), abs=0.05), name
        if not labels:
            assert found["duration_s"] == pytest.approx(case["duration_s"], abs=0.05), name
            assert rms(folder / name) == pytest.approx(case["rms_uv"], abs=1), name
        assert found["warnings"] or not case.get("warns"), name


def test_every_case_after_an_archives_layout_reads_as_expected(cli):
    folder = real_data("input-cases-2")
    for name, case in json.loads((folder / "expected.json").read_text()).items():
        labels = ["--events", folder / name] if "events_for" in case else []
        path = folder / case.get("events_for", name)
        outcome = cli("inspect", path, *labels, *case.get("args", []), "--json")
        assert outcome.status == (2 if case.get("refused") else 0), (name, outcome.err)
        if case.get("refused"):
            assert any(word in outcome.err for word in case["message"]), name
            continue
        found = outcome.json
        lists = {
            "seizures": [event for event in found["events"] if event["label"] == "seizure"],
            "pges": [event for event in found["events"] if event["label"] == "pges"],
            "gaps": found["gaps"],
        }
        for key in lists.keys() & case.keys():
            times = np.array([[row["onset_s"], row["duration_s"]] for row in lists[key]])
            assert times == pytest.approx(np.array(case[key]), abs=0.05), name
        sizes = {row["name"]: row["rms_uv"] for row in found["channels"]}
        assert sizes == pytest.approx(case.get("rms_uv", sizes), abs=1), name
        assert list(sizes) == case.get("channels", list(sizes)), name
        assert found["duration_s"] == case.get("duration_s", found["duration_s"]), name
        assert "recordings" not in found, name
        assert found["warnings"] or not case.get("warns"), name


def test_other_readers_files_open_and_agree_with_pyedflib_where_it_can_read_them():
    need_module("pyedflib")
    import pyedflib

    compared = 0
    for path in sorted(real_data("edf-format").glob("*/*.?df")):
        ours = rms(path)
        try:
            reader = pyedflib.EdfReader(str(path))
        except OSError:
            continue
        with reader:
            for index, value in enumerate(ours.values()):
                if reader.getPhysicalDimension(index) == "uV":
                    expected = np.sqrt(np.mean(reader.readSignal(index) ** 2))
                    assert value == pytest.approx(expected, rel=1e-6), path
                    compared += 1
    assert compared > 100


@pytest.mark.parametrize(
    ("labels", "name", "seizures"),
    [
        ("chbmit/chb01-summary.txt", "chb01_03", [(2996, 40)]),
        ("chbmit/chb01-summary.txt", "chb01_01", []),
        ("chbmit/chb06-summary.txt", "chb06_01", [(1724, 14), (7461, 15), (13525, 15)]),
        ("siena/Seizures-list-PN00.txt", "PN00-1", [(1143, 70)]),
        ("siena/Seizures-list-PN01.txt", "PN01-1", [(10218, 54), (46353, 74)]),
        ("siena/Seizures-list-PN16.txt", "PN16-2", [(8574, 107)]),
        ("bids-ds004100/*run-01_events.tsv", "a", [(120, 197.998)]),
        ("bids-ds003029/*run-03_events.tsv", "a", [(58.95, 20.925)]),
        ("bids-ds005873/sub-016*", "a", [(3076, 301)]),
    ],
)
def test_published_labels_give_their_seizures(tmp_path, labels, name, seizures):
    (events,) = real_data("annotations").glob(labels)
    day = write_edf(tmp_path / f"{name}.edf", [channel("C3", np.zeros(10))], record_s=8640)
    assert stretches(opened(day, events=events).events, "seizure") == seizures


def test_scrambled_percept_reports_get_a_warning_or_a_refusal():
    report = real_data("percept-mock", "Report_Json_Session_Report_MOCK3.json")
    assert "don't add up" in described(report)["warnings"][0]
    with pytest.raises(InputError, match="no samples"):
        opened(report.with_stem(report.stem.replace("MOCK3", "MOCK13")))
